package update

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestProvisioningFiles(t *testing.T) {
	b := newBench(t)
	expect := func(config string, names ...string) {
		t.Helper()
		b.powerCycle()
		got := filesIn(b.path(systemDir, FilesName), ".toml", ".gsd", ".xml", ".pdf")
		if !slices.Equal(got, names) || b.read(systemDir, FilesName, ConfigName) != config {
			t.Errorf("the daemon gets %v, with %q", got, b.read(systemDir, FilesName, ConfigName))
		}
	}
	b.write(b.path(selectorDir, "CARD.GSD"), "gsd")
	expect("")
	b.write(b.path(selectorDir, ConfigName), "from the card")
	expect("from the card", "CARD.GSD", ConfigName)

	for _, name := range []string{"BUSKEEPER.TOML", "GSDML-a.xml", "huge.xml", "manual.pdf"} {
		b.write(filepath.Join(b.stick, name), "from the stick")
	}
	b.must(os.Truncate(filepath.Join(b.stick, "huge.xml"), maxProvision))
	expect("from the stick", "GSDML-a.xml", ConfigName)
	if notices := b.read(systemDir, NoticesName); !strings.Contains(notices, "huge.xml on the USB stick cannot be read") {
		t.Errorf("the boot says %q", notices)
	}
}

func TestPasswordResetIsUsedOnce(t *testing.T) {
	b := newBench(t)
	asked := func() bool { return os.Remove(b.path(dataDir, resetFile)) == nil }
	for _, file := range []string{b.path(selectorDir, "reset-passwords"), filepath.Join(b.stick, "Reset-Passwords.TXT")} {
		b.write(file, "")
		b.readOnly = true
		if b.powerCycle(); asked() || !strings.Contains(b.read(systemDir, NoticesName), "the passwords stay") {
			t.Errorf("%s counts although it cannot be removed", file)
		}
		b.readOnly = false
		if b.powerCycle(); !asked() {
			t.Errorf("%s is ignored", file)
		}
		if b.powerCycle(); asked() {
			t.Errorf("%s counts twice", file)
		}
	}
}

func TestPasswordResetFollowsNoLink(t *testing.T) {
	b := newBench(t)
	target := filepath.Join(t.TempDir(), "target")
	b.must(os.Symlink(target, b.path(dataDir, resetFile)))
	b.write(b.path(selectorDir, resetFile), "")
	b.powerCycle()
	if _, err := os.Stat(target); err == nil {
		t.Error("a file was made outside the data folder")
	}
}

func TestUSBVolumes(t *testing.T) {
	b, sys := newBench(t), t.TempDir()
	b.must(os.Mkdir(sys+"/block", 0o755))
	disk := func(bus, name string, partitions ...string) {
		b.write(filepath.Join(sys, "devices", bus, name, "uevent"), "")
		for i, label := range partitions {
			b.write(filepath.Join(sys, "devices", bus, name, name+string(rune('1'+i)), "uevent"), "PARTNAME="+label)
		}
		b.must(os.Symlink(filepath.Join(sys, "devices", bus, name), filepath.Join(sys, "block", name)))
	}
	disk("usb1", "sda", "EFI", "files")
	disk("usb2", "sdb")
	disk("usb2", "sdc", "buskeeper-select", "buskeeper-data")
	disk("ata1", "sdd", "files")
	if got, want := usbVolumes(sys), []string{"/dev/sda1", "/dev/sda2", "/dev/sdb"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestProgramsLastComplaintIsTheError(t *testing.T) {
	var lines []string
	err := linux{}.run(func(line string) { lines = append(lines, line) }, "sh", "-c", "echo a; echo b; echo chatter >&2; echo cause >&2; exit 1")
	if err == nil || err.Error() != "sh: cause" || !slices.Equal(lines, []string{"a", "b"}) {
		t.Errorf("got %q, %v", lines, err)
	}
}
