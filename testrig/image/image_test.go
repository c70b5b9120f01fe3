//go:build image

package image

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"
)

// life is one card, from flashing through its updates.
type life struct {
	*machine
	card    card
	stick   string
	valves  *valves
	tryboot bool // as the last reboot asked
}

// A version that starts, opens the data and writes to the logbook, and then dies.
const crashing = "[Service]\nExecStartPost=/bin/sh -c 'sleep 5; kill -KILL $$MAINPID'\n"

func TestImage(t *testing.T) {
	need(t, "rauc", "genimage", "openssl")
	debian(t)
	newKey(t, "builder")
	l := &life{card: card(release(t, "1.0.0", "card", "") + ".img"), valves: newValves(t)}
	good, broken, later := release(t, "2.0.0", "bundle", ""), release(t, "3.0.0", "bundle", crashing), release(t, "4.0.0", "bundle", "")
	l.stick = newStick(t, "stick", append(badBundles(t, good+".raucb"), good+".raucb", broken+".raucb", later+".raucb")...)
	must(t, os.Truncate(string(l.card), 8<<30))
	run(t, "mcopy", "-i", l.card.files(t, selectorPartition), "testdata/buskeeper.toml", "testdata/VALVES.GSD", "::")
	defer func() {
		if l.machine != nil {
			l.end(t)
		}
	}()

	for _, step := range []struct {
		name string
		run  func(*testing.T)
	}{
		{"first boot and login", l.firstBoot},
		{"DP slave through the PL011", l.pollSlave},
		{"the system is locked down", l.lockedDown},
		{"bad bundles are refused", l.refuseBundles},
		{"a hung daemon is restarted", l.hang},
		{"power cut during an install", l.cutInstall},
		{"a good update is committed", l.goodUpdate},
		{"a broken update goes back", l.brokenUpdate},
		{"power cut during a commit", l.cutCommit},
		{"rollback by hand", l.rollBack},
		{"the hardware watchdog resets a dead kernel", l.hardwareWatchdog},
	} {
		if !t.Run(step.name, step.run) {
			return // each builds on those before
		}
	}
}

func (l *life) boot(t *testing.T) {
	t.Helper()
	w := l.card.firmware(t, l.tryboot)
	w.stick, w.bus, l.tryboot = l.stick, l.valves.port, false
	l.machine = startMachine(t, w)
}

// restart gives a command that ends in a trial of the other slot.
func (l *life) restart(t *testing.T, command string) {
	t.Helper()
	l.console.send(t, command+"\r")
	l.console.expect(t, `Type "yes" to go on: `)
	l.console.send(t, "yes\r")
	if said, match := l.console.expect(t, "Restarting into version|"+prompt); match[0] == prompt {
		t.Fatalf("%s did not restart:\n%s", command, said)
	}
	if l.tryboot = l.awaitReboot(t); !l.tryboot {
		t.Fatal("the reboot does not ask the firmware for a trial")
	}
}

// intact checks that nothing stored has been lost, and that the bus runs from it.
func (l *life) intact(t *testing.T) (logbook string) {
	t.Helper()
	contains(t, l.command(t, "config history"), "provisioned from buskeeper.toml", "by the first version")
	logbook = l.logbook(t)
	contains(t, logbook, "noted by the first version")
	l.drive(t, l.valves, 77)
	return logbook
}

func (l *life) firstBoot(t *testing.T) {
	l.boot(t)
	contains(t, l.login(t, true), "Buskeeper 1.0.0")
	l.awaitAnswer(t, "config history", "provisioned from buskeeper.toml")
	contains(t, l.command(t, "file list"), "VALVES.GSD")
	l.slots(t, "A 1.0.0 committed", "B empty")
	l.command(t, "config set profibus.field.retries 4")
	l.command(t, "config commit by the first version")
	l.command(t, "log add noted by the first version")
	if _, size := l.card.extent(t, dataPartition); size != 4<<30 {
		t.Errorf("the data partition has %d bytes, not 4 GiB", size)
	}
}

func (l *life) pollSlave(t *testing.T) {
	l.drive(t, l.valves, 90)
	l.drive(t, l.valves, 165)
	p := readPins(t)
	if p.sent == 0 || p.unheard > 0 || p.rises[enableLine] < p.sent/40 {
		t.Errorf("of %d bytes, %d were sent with the driver off; it was switched on %d times", p.sent, p.unheard, p.rises[enableLine])
	}
	l.awaitAnswer(t, "health", "Healthy.")

	// The engine has a core to itself and the bus interrupt, with all that real time needs.
	contains(t, l.command(t, "status --json"), `"lacks":[]`)
	engine := l.sh(t, "busybox pidof appliance-rt")
	if cores := l.sh(t, "cat /proc/"+engine+"/task/*/status | awk '/Cpus_allowed_list/ { print $2 }' | sort -u"); cores != "1" {
		t.Errorf("the engine's threads may run on %q, not on the isolated core alone", cores)
	}
	contains(t, l.sh(t, "chrt -p "+engine), "SCHED_FIFO", "priority: 49")
	if cores := l.sh(t, "cat /proc/irq/$(cat /sys/class/tty/ttyAMA0/irq)/effective_affinity_list"); cores != "1" {
		t.Errorf("the PL011 interrupts %q, not the isolated core", cores)
	}
}

func (l *life) lockedDown(t *testing.T) {
	contains(t, l.sh(t, "systemctl is-system-running --wait"), "running")
	contains(t, l.sh(t, "uname -v"), "PREEMPT_RT")
	contains(t, l.sh(t, "cat /proc/mounts"), " / squashfs ro", " /boot/selector vfat ro", " /var/lib/buskeeper ext4 rw")
	if found := regexp.MustCompile(`\S*(getty|ssh|networkd)\S*\.(service|socket)`).FindString(l.sh(t, "ls /usr/lib/systemd/system /etc/systemd/system /run/systemd/generator")); found != "" {
		t.Errorf("the image has %s", found)
	}
	contains(t, l.sh(t, "cat /proc/$(systemctl show --value -p MainPID buskeeper)/status"), "Uid: 400 400 400 400", "CapEff: 0000000002003400", "Seccomp: 2")
	contains(t, l.sh(t, "stat -c '%U %G %a' /run/buskeeper-system/update.sock"), "root buskeeper 660")
	contains(t, l.sh(t, "journalctl -o cat BUSKEEPER_KIND=note BUSKEEPER_USER=engineer"), "noted by the first version")
}

func (l *life) refuseBundles(t *testing.T) {
	contains(t, l.command(t, "update install --yes"), "several bundles")
	for bundle, cause := range map[string]string{
		"unsigned.raucb":             "it is not signed",
		"short.raucb":                "it is cut short",
		"buskeeper-qemu-6.6.6.raucb": "it is not signed with a key that this appliance trusts",
		"buskeeper-cm4-2.0.0.raucb":  "it is for another board: buskeeper-cm4, and this is buskeeper-qemu",
	} {
		contains(t, l.command(t, "update install --yes "+bundle), "is refused, and nothing has changed: "+cause)
	}
	contains(t, l.command(t, "update rollback --yes"), "no version to go back to")
	l.slots(t, "A 1.0.0 committed", "B empty")
	if start, _ := l.card.extent(t, rootB); strings.Trim(string(l.card.read(t, start, 4096)), "\x00") != "" {
		t.Error("slot B has been written to")
	}
}

func (l *life) hang(t *testing.T) {
	// So far the watchdog has been fed, with one device and one port missing.
	if restarts := l.sh(t, "systemctl show --value -p NRestarts buskeeper"); restarts != "0" {
		t.Fatalf("the daemon has been restarted %s times without a cause", restarts)
	}
	l.drive(t, l.valves, 33)
	relay := func(on bool) {
		t.Helper()
		await(t, fmt.Sprint("the relay's line to be high: ", on), 100*time.Millisecond, func() (any, bool) {
			p := readPins(t)
			return p, p.level[relayLine] == on
		})
	}
	// A new daemon would leave the relay off, so that it comes on again shows who switched it off.
	l.command(t, "set relay1 true")
	relay(true)
	l.sh(t, "systemctl kill --kill-whom=main --signal=STOP buskeeper")
	relay(false)
	l.sh(t, "systemctl kill --kill-whom=main --signal=CONT buskeeper")
	relay(true)

	l.drive(t, l.valves, 34)
	l.sh(t, "systemctl kill --kill-whom=main --signal=STOP buskeeper")
	l.valves.awaitOutput(t, 0)
	l.login(t, false)
	contains(t, l.sh(t, "journalctl -o cat -u buskeeper | grep -i watchdog"), "Failed with result 'watchdog'")
	l.intact(t)
}

func (l *life) cutInstall(t *testing.T) {
	start, _ := l.card.extent(t, rootB)
	written := l.card.watch(t, "slot B", start)
	l.console.send(t, "update install --yes buskeeper-qemu-2.0.0.raucb\r")
	written()
	l.cutPower()

	l.boot(t)
	contains(t, l.login(t, false), "Buskeeper 1.0.0")
	l.slots(t, "A 1.0.0 committed", "B incomplete")
	contains(t, l.command(t, "update rollback --yes"), "no version to go back to")
	l.intact(t)
}

func (l *life) goodUpdate(t *testing.T) {
	before := readPins(t)
	l.restart(t, "update install buskeeper-qemu-2.0.0.raucb")
	if steps := regexp.MustCompile(`[1-9]\d% \w`).FindAllString(l.console.all(), -1); len(steps) < 3 {
		t.Errorf("the install showed no progress:\n%s", l.console.tail())
	}
	after := readPins(t)
	for _, colour := range []int{greenLine, redLine} {
		if after.rises[colour] < before.rises[colour]+2 || after.level[colour] {
			t.Errorf("line %d of the module LED lit %d times, and is on at the end: %v", colour, after.rises[colour]-before.rises[colour], after.level[colour])
		}
	}
	// The slave's own watchdog is far too long to have done this.
	if output := l.valves.output.Load(); output != 0 || after.level[enableLine] {
		t.Errorf("after the shutdown the output is %d, and the driver is on: %v", output, after.level[enableLine])
	}

	l.boot(t)
	contains(t, l.login(t, false), "Buskeeper 2.0.0")
	l.awaitAnswer(t, "log --last 5 --text healthy", "version 2.0.0 is healthy, and was committed")
	l.slots(t, "B 2.0.0 committed", "A 1.0.0 previous")
	contains(t, l.intact(t), "version 2.0.0 was installed into slot B")
	contains(t, l.command(t, "log verify"), "The chain is sound")
	contains(t, l.card.firmware(t, false).cmdline, "buskeeper-root-b", "rauc.slot=B")
}

// brokenUpdate also uses the boot after it for a damaged data partition and a forgotten password.
func (l *life) brokenUpdate(t *testing.T) {
	l.restart(t, "update install buskeeper-qemu-3.0.0.raucb")
	l.boot(t)
	if l.awaitReboot(t) {
		t.Fatal("the broken version asks for another trial")
	}

	start, _ := l.card.extent(t, dataPartition)
	l.card.wipe(t, start, 4096)
	write(t, in("reset-passwords.txt"), "")
	run(t, "mcopy", "-i", l.stick+stickFiles, in("reset-passwords.txt"), "::")
	l.boot(t)
	contains(t, l.login(t, true), "Buskeeper 2.0.0", "version 3.0.0 was not kept, so 2.0.0 runs again: the daemon failed", "the data partition was damaged, and has been repaired")
	l.slots(t, "B 2.0.0 committed", "A 3.0.0 failed")
	contains(t, l.intact(t), "Buskeeper 3.0.0 started", "all passwords were cleared")
	if files := run(t, "mdir", "-b", "-i", l.stick+stickFiles); strings.Contains(files, "reset-passwords") {
		t.Errorf("the stick would clear the passwords again:\n%s", files)
	}
}

// cutCommit cuts the power as the selector is written, and amid commits of the configuration.
func (l *life) cutCommit(t *testing.T) {
	contains(t, l.command(t, "update install --no-restart buskeeper-qemu-4.0.0.raucb"), "Version 4.0.0 is installed")
	l.slots(t, "B 2.0.0 committed", "A 4.0.0 waiting")
	l.restart(t, "update restart")
	written := l.card.watch(t, "the selector", l.card.selectorSector(t))
	l.boot(t)
	l.sh(t, `ctl="appliance ctl --data /var/lib/buskeeper"; n=0; while n=$((n + 1)); do `+
		`$ctl config set device.valves.points.level.unit u$n >/dev/null 2>&1 && $ctl config commit count-$n- >/dev/null 2>&1 && echo count-$n- || sleep 2; done &`)
	written()
	l.cutPower()
	counts := regexp.MustCompile(`count-\d+-\n`).FindAllString(l.probe.all(), -1)

	l.boot(t)
	contains(t, l.login(t, false), "Buskeeper 4.0.0")
	l.slots(t, "A 4.0.0 committed", "B 2.0.0 previous")
	if len(counts) == 0 {
		t.Fatal("no configuration was committed before the cut")
	}
	contains(t, l.command(t, "config history"), strings.TrimSpace(counts[len(counts)-1]))
	l.intact(t)
}

func (l *life) rollBack(t *testing.T) {
	l.restart(t, "update rollback")
	l.boot(t)
	contains(t, l.login(t, false), "Buskeeper 2.0.0")
	l.awaitAnswer(t, "update status", "B 2.0.0 committed, running A 4.0.0 previous")
	contains(t, l.intact(t), "Buskeeper 4.0.0 started")
	contains(t, l.command(t, "log verify"), "The chain is sound")
}

func (l *life) hardwareWatchdog(t *testing.T) {
	contains(t, l.sh(t, "systemctl show -p RuntimeWatchdogUSec"), "=14s")
	l.sh(t, "echo 0 >/proc/sys/kernel/panic")
	_, err := l.monitor.Write([]byte("watchdog_action reset\n"))
	must(t, err)
	l.probe.send(t, "echo c >/proc/sysrq-trigger\n")
	l.console.expect(t, "Kernel panic")
	start := time.Now()
	l.awaitEnd(t)
	t.Logf("reset %v after the panic", time.Since(start).Round(time.Second))
}
