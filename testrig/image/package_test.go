//go:build image

package image

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

func TestUnitIsRatedSafe(t *testing.T) {
	need(t, "systemd-analyze")
	report := run(t, "systemd-analyze", "security", "--offline=true", repo+"/systemd/buskeeper.service")
	match := regexp.MustCompile(`exposure level for \S+ ([\d.]+)`).FindStringSubmatch(report)
	if match == nil {
		t.Fatalf("there is no rating in:\n%s", report)
	}
	t.Log("exposure", match[1])
	if rating, err := strconv.ParseFloat(match[1], 64); err != nil || rating > 3 {
		t.Errorf("the rating is worse than 3.0:\n%s", report)
	}
}

func TestUnitsVerify(t *testing.T) {
	need(t, "systemd-analyze", "openssl")
	debian(t)
	newKey(t, "verify")
	root := in("verify")
	run(t, "cp", "-a", in("base", "root"), root)
	defer os.RemoveAll(root)
	run(t, repo+"/systemd/install", "image", "/bin/true", root)
	run(t, board+"/finish-root", root, "qemu", in("verify.pem"))
	units, err := filepath.Glob(root + "/usr/lib/systemd/system/buskeeper*")
	must(t, err)
	verify := exec.Command("systemd-analyze", "verify", "--man=no", "--root="+root)
	for _, unit := range units {
		verify.Args = append(verify.Args, filepath.Base(unit))
	}
	// Most findings leave the exit code at 0.
	if said, err := verify.CombinedOutput(); err != nil || len(said) > 0 {
		t.Errorf("%s: %v\n%s", verify, err, said)
	}
}

// TestPackage installs the package on a plain Debian system.
func TestPackage(t *testing.T) {
	debian(t)
	run(t, repo+"/systemd/debian/build", "1.0.0", in("debs"))
	contains(t, run(t, "dpkg-deb", "--field", in("debs", "buskeeper_1.0.0_amd64.deb")), "Architecture: amd64")
	squash(t, in("base", "root"), in("plain.squashfs"))
	var config string
	for _, part := range []string{"testdata/buskeeper.toml", "testdata/profinet.toml"} {
		text, err := os.ReadFile(part)
		must(t, err)
		config += string(text)
	}
	write(t, in("plant.toml"), config)
	v := newValves(t)
	m := startMachine(t, wiring{
		kernel: in("base", "Image"), initramfs: in("base", "initramfs"), disk: in("plain.squashfs"), bus: v.port,
		stick:   newStick(t, "package-stick", in("debs", "buskeeper_1.0.0_arm64.deb"), in("plant.toml"), "testdata/VALVES.GSD"),
		cmdline: "console=ttyS0 quiet panic=1 systemd.show_status=false systemd.mask=getty.target systemd.mask=serial-getty@ttyS0.service",
	})
	defer m.end(t)
	const (
		ctl     = "appliance ctl --data /var/lib/buskeeper "
		install = "dpkg -i /media/buskeeper_1.0.0_arm64.deb >/run/dpkg.log 2>&1 || { tail /run/dpkg.log; false; }"
	)
	m.until(t, "systemctl is-active multi-user.target && mkdir -p /media && mount -t vfat /dev/sda1 /media")
	m.sh(t, install)
	contains(t, m.sh(t, "systemctl is-enabled buskeeper && systemctl is-active buskeeper"), "enabled active")
	if said, ok := m.try(t, ctl+"update status"); ok || !strings.Contains(said, "only the Buskeeper image") {
		t.Errorf("update status says: %s", said)
	}

	// The sandbox leaves enough for both buses, SNMP and the clock.
	m.sh(t, "for n in 1 2; do busybox ip link add type veth; done; for n in 1 3; do busybox ip link set veth$n up; done")
	m.sh(t, ctl+"config import --commit /media/plant.toml")
	m.until(t, "busybox ip address show pn0 | grep 192.0.2.10/24")
	m.until(t, "grep ':00A1 ' /proc/net/udp && grep -E ' (8892|0003) ' /proc/net/packet")
	m.sh(t, ctl+"config delete profinet.plc && "+ctl+"config commit") // its loop takes all that the emulator has
	m.sh(t, ctl+"clock set 2031-03-12 14:30")
	contains(t, m.sh(t, "date -u +%F; cat /sys/class/rtc/rtc0/date"), "2031-03-12 2031-03-12")
	contains(t, m.sh(t, ctl+"--json status"), `"lacks":[]`)

	// An upgrade keeps the data, and takes the administrator's options.
	m.sh(t, `echo 'BUSKEEPER_OPTIONS="--console /dev/ttyS0"' >>/etc/default/buskeeper`)
	m.sh(t, `mkdir /run/systemd/system/buskeeper.service.d && printf '[Service]\nRestart=no\n' >/run/systemd/system/buskeeper.service.d/once.conf`)
	m.sh(t, install)
	m.login(t, true)
	m.drive(t, v, 90)

	// After a crash of the supervisor, systemd leaves the engine the time to make the outputs safe.
	m.sh(t, "systemctl kill --kill-whom=main --signal=KILL buskeeper")
	m.until(t, "systemctl is-failed buskeeper")
	v.awaitOutput(t, 0)

	m.sh(t, "systemctl start buskeeper && dpkg --purge buskeeper 2>/dev/null")
	m.sh(t, "! busybox pidof appliance appliance-rt && test ! -e /usr/bin/appliance -a -s /var/lib/buskeeper/config.db")
	m.sh(t, "test ! -L /etc/systemd/system/multi-user.target.wants/buskeeper.service")
}
