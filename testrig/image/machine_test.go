//go:build image

package image

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/testrig"
)

// The emulated GPIO chip's lines, and the names that they are given.
const enableLine, relayLine, greenLine, redLine = 0, 1, 4, 5

var lineNames = []string{"GPIO11", "GPIO26", "b", "c", "GPIO20", "GPIO21", "d", "e"}

// valves is the DP slave on the guest's PL011. It returns its output as its input.
type valves struct {
	port   string
	output atomic.Uint32
}

func newValves(t *testing.T) *valves {
	t.Helper()
	pty, err := hal.OpenPty()
	must(t, err)
	v := &valves{port: pty.Path()}
	slave, err := testrig.NewSlave(dp.SlaveConfig{Address: 8, Rates: []fdl.Baud{187500}, Ident: 0x000B, Cfg: []byte{0x20, 0x10}},
		func(now time.Duration, s *dp.Slave) {
			testrig.Loopback(now, s)
			if out := s.Outputs(); len(out) > 0 {
				v.output.Store(uint32(out[0]))
			}
		})
	must(t, err)
	ctx, stop := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() { ended <- testrig.Serve(ctx, pty, slave) }()
	t.Cleanup(func() {
		stop()
		if err := <-ended; err != nil {
			t.Error(err)
		}
		pty.Close()
	})
	return v
}

func (v *valves) awaitOutput(t *testing.T, want uint32) {
	t.Helper()
	await(t, fmt.Sprintf("the slave's output to be %d", want), 50*time.Millisecond, func() (any, bool) {
		return v.output.Load(), v.output.Load() == want
	})
}

// wiring is what a machine starts from, and what is plugged into it.
type wiring struct {
	kernel, initramfs, cmdline string
	tryboot                    bool
	disk, stick, bus           string
}

// machine is one boot of the guest. It has no network, and a reboot ends it.
type machine struct {
	console, probe *line
	monitor        io.Writer
	process        *os.Process
	ended          chan struct{}
	probed         bool
}

// forEmulation spares the host two of the four cores, and the page table switch that
// address randomisation adds to every system call.
func forEmulation(cmdline string) string {
	return strings.Replace(cmdline, "isolcpus=3 irqaffinity=0-2", "isolcpus=1 irqaffinity=0", 1) +
		" nokaslr mitigations=off init_on_alloc=0 cryptomgr.notests audit=0"
}

func startMachine(t *testing.T, w wiring) *machine {
	t.Helper()
	hardware := []string{"-cpu", "cortex-a72", "-smp", "2", "-m", "1024", "-nodefaults", "-nic", "none", "-display", "none"}
	tree := in("virt.dtb")
	run(t, "qemu-system-aarch64", append(hardware, "-M", "virt,dumpdtb="+tree)...)
	run(t, "fdtput", append([]string{"-t", "s", tree, "/pl061@9030000", "gpio-line-names"}, lineNames...)...)
	run(t, "fdtput", "-p", "-t", "u", tree, "/chosen/bootloader", "tryboot", map[bool]string{false: "0", true: "1"}[w.tryboot])
	_ = os.Remove(in("trace")) // the first boot has none

	args := slices.Concat(hardware, []string{
		"-M", "virt", "-no-reboot", "-monitor", "stdio", "-dtb", tree, "-kernel", w.kernel, "-initrd", w.initramfs, "-append", forEmulation(w.cmdline),
		"-drive", "if=virtio,format=raw,file=" + w.disk,
		"-drive", "if=none,id=stick,format=raw,file=" + w.stick, "-device", "qemu-xhci", "-device", "usb-storage,drive=stick",
		"-chardev", "serial,id=bus,path=" + w.bus, "-serial", "chardev:bus",
		// A busy host would trip it, so it bites only when a test asks for that.
		"-device", "i6300esb", "-action", "watchdog=none",
		"-trace", "pl011_write", "-trace", "pl061_set_output", "-D", in("trace"),
	})
	var listeners []*net.UnixListener
	for _, name := range []string{"console", "probe"} {
		l, err := net.ListenUnix("unix", &net.UnixAddr{Name: in(name)})
		must(t, err)
		defer l.Close()
		listeners = append(listeners, l)
		args = append(args, "-chardev", "socket,id="+name+",path="+in(name), "-device", "pci-serial,chardev="+name)
	}
	cmd := exec.Command("qemu-system-aarch64", args...)
	cmd.Stderr, cmd.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	monitor, err := cmd.StdinPipe()
	must(t, err)
	must(t, cmd.Start())
	m := &machine{monitor: monitor, process: cmd.Process, ended: make(chan struct{})}
	go func() {
		_ = cmd.Wait() // what the console said tells how it ended
		close(m.ended)
	}()
	for i, l := range []**line{&m.console, &m.probe} {
		must(t, listeners[i].SetDeadline(time.Now().Add(time.Minute)))
		conn, err := listeners[i].Accept()
		if err != nil {
			m.cutPower()
			t.Fatalf("waited for QEMU to open its serial ports: %v", err)
		}
		*l = newLine([]string{"console", "probe"}[i], conn)
	}
	return m
}

func (m *machine) cutPower() {
	_ = m.process.Kill() // it may have ended already
	<-m.ended
}

// end shows the journal of a test that has failed, if the guest still answers.
func (m *machine) end(t *testing.T) {
	if t.Failed() {
		_, _ = io.WriteString(m.probe.conn, "\njournalctl -n 80 -o short-monotonic; systemctl --failed; echo the''end\n")
		journal, _ := m.probe.look("theend", time.Minute)
		t.Logf("the guest's journal:\n%s\nits console:\n%s", journal, m.console.tail())
	}
	m.cutPower()
}

// awaitReboot gives whether the firmware is asked to try the other slot.
func (m *machine) awaitReboot(t *testing.T) (tryboot bool) {
	t.Helper()
	_, match := m.console.expect(t, `reboot: Restarting system(.*)\n`)
	m.awaitEnd(t)
	return strings.Contains(match[1], "'0 tryboot'")
}

func (m *machine) awaitEnd(t *testing.T) {
	t.Helper()
	select {
	case <-m.ended:
	case <-time.After(patience):
		t.Fatalf("waited %v for the guest to reset", patience)
	}
}

// try runs a command as root in the guest.
func (m *machine) try(t *testing.T, command string) (output string, ok bool) {
	t.Helper()
	if !m.probed {
		m.probe.expect(t, "probe is ready\n")
		m.probed = true
	}
	m.probe.send(t, "("+command+") </dev/null; echo \"<exit $?>\"\n")
	output, match := m.probe.expect(t, `<exit (\d+)>\n`)
	return strings.TrimSpace(output), match[1] == "0"
}

func (m *machine) sh(t *testing.T, command string) string {
	t.Helper()
	output, ok := m.try(t, command)
	if !ok {
		t.Fatalf("in the guest, %s failed:\n%s", command, output)
	}
	return output
}

func (m *machine) until(t *testing.T, command string) {
	t.Helper()
	await(t, "this to succeed in the guest: "+command, time.Second, func() (any, bool) { return m.try(t, command) })
}

// pins is what the emulated hardware has seen in this boot.
type pins struct {
	rises         [8]int
	level         [8]bool
	sent, unheard int // bytes written to the PL011; of those, with the driver off
}

func readPins(t *testing.T) (p pins) {
	t.Helper()
	trace, err := os.ReadFile(in("trace"))
	must(t, err)
	for event := range strings.Lines(string(trace)) {
		var line, level int
		if _, rest, ok := strings.Cut(event, "setting output "); ok {
			if _, err := fmt.Sscanf(rest, "%d to %d\n", &line, &level); err == nil {
				if level == 1 && !p.level[line] {
					p.rises[line]++
				}
				p.level[line] = level == 1
			}
		} else if strings.Contains(event, "pl011_write addr 0x00000000 ") {
			if p.sent++; !p.level[enableLine] {
				p.unheard++
			}
		}
	}
	return p
}
