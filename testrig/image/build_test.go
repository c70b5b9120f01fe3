//go:build image

// Package image boots the appliance's image in QEMU. Debian's arm64 packages stand in
// for what Buildroot would compile, and the test for the Pi's firmware. The binary, the
// units, the partitions and the RAUC backend are the real ones.
package image

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/buskeeper/buskeeper/hal/haltest"
)

const (
	repo  = "../.."
	board = repo + "/buildroot/board"
)

// work holds all that is built.
var work string

func TestMain(m *testing.M) {
	var err error
	if work, err = os.MkdirTemp("", "image"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(work)
	m.Run()
}

func in(elem ...string) string { return filepath.Join(work, filepath.Join(elem...)) }

func need(t *testing.T, tools ...string) {
	t.Helper()
	haltest.NeedTools(t, tools...)
	if os.Geteuid() != 0 {
		haltest.Need(t, errors.New("only root can unpack a root file system with its owners"))
	}
}

// run gives a program's standard output.
func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	cmd := exec.Command(program, args...)
	var complaints strings.Builder
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", cmd, err, out, &complaints)
	}
	return string(out)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, path, content string) {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(t, os.WriteFile(path, []byte(content), 0o644))
}

var (
	debianOnce sync.Once
	haveDebian bool
)

// debian makes base/root, base/Image and base/initramfs.
func debian(t *testing.T) {
	t.Helper()
	need(t, "apt-get", "dpkg-deb", "depmod", "cpio", "systemd-sysusers", "mksquashfs", "mkfs.vfat", "mcopy", "sfdisk", "fdtput", "qemu-system-aarch64")
	debianOnce.Do(func() {
		cache, err := os.UserCacheDir()
		must(t, err)
		run(t, "./debian-root.sh", filepath.Join(cache, "buskeeper-image"), in("base"))
		haveDebian = true
	})
	if !haveDebian {
		t.Fatal("Debian's packages could not be unpacked; see the first test")
	}
}

func squash(t *testing.T, root, file string) {
	t.Helper()
	run(t, "mksquashfs", root, file, "-noappend", "-quiet", "-no-progress", "-no-xattrs", "-comp", "zstd", "-Xcompression-level", "3")
}

// newKey makes NAME.pem and NAME.key.
func newKey(t *testing.T, name string) {
	t.Helper()
	run(t, "openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "1", "-subj", "/CN="+name, "-keyout", in(name+".key"), "-out", in(name+".pem"))
}

// release builds a version the way that Buildroot's package and scripts do, and gives
// its files' path without the ending. A drop-in, if given, changes the daemon's unit.
func release(t *testing.T, version, what, dropIn string) string {
	t.Helper()
	root, boot := in("root"), in("boot")
	run(t, "cp", "-a", in("base", "root"), root)
	defer os.RemoveAll(root)
	run(t, "env", "CGO_ENABLED=0", "GOARCH=arm64", "go", "build", "-C", repo, "-buildvcs=false", "-trimpath",
		"-ldflags", "-s -w -X main.version="+version, "-o", in("appliance"), "./cmd/appliance")
	run(t, repo+"/systemd/install", "image", in("appliance"), root)
	run(t, "systemd-sysusers", "--root", root, "--inline", "u buskeeper 400", "g gpio 401")
	run(t, board+"/finish-root", root, "qemu", in("builder.pem"))
	if dropIn != "" {
		write(t, root+"/etc/systemd/system/buskeeper.service.d/fault.conf", dropIn)
	}
	squash(t, root, in("rootfs.squashfs"))
	must(t, os.MkdirAll(boot, 0o755))
	run(t, "cp", in("base", "Image"), in("base", "initramfs"), boot)
	run(t, board+"/assemble", "qemu", version, boot, in("rootfs.squashfs"), in("builder.pem"), in("builder.key"), in("out"), what)
	return in("out", "buskeeper-qemu-"+version)
}

// badBundles makes those that must be refused, and gives their paths.
func badBundles(t *testing.T, good string) []string {
	t.Helper()
	must(t, os.MkdirAll(in("small"), 0o755))
	run(t, "cp", in("base", "initramfs"), in("small")) // RAUC makes no bundle of next to nothing
	unsigned, short := in("out", "unsigned.raucb"), in("out", "short.raucb")
	squash(t, in("small"), unsigned)
	run(t, "dd", "if="+good, "of="+short, "bs=1M", "count=5")
	newKey(t, "stranger")
	run(t, board+"/assemble", "qemu", "6.6.6", in("small"), unsigned, in("stranger.pem"), in("stranger.key"), in("out"), "bundle")
	run(t, board+"/assemble", "cm4", "2.0.0", in("small"), unsigned, in("builder.pem"), in("builder.key"), in("out"), "bundle")
	return []string{unsigned, short, in("out", "buskeeper-qemu-6.6.6.raucb"), in("out", "buskeeper-cm4-2.0.0.raucb")}
}

// stickFiles is the stick's one partition, to mtools.
const stickFiles = "@@1M"

// newStick makes a USB stick as they are sold: one partition, with FAT32.
func newStick(t *testing.T, name string, files ...string) string {
	t.Helper()
	stick := in(name)
	run(t, "truncate", "--size=512M", stick)
	run(t, "sh", "-c", `echo 2048,,c | sfdisk --quiet "$0"`, stick)
	run(t, "mkfs.vfat", "-F", "32", "--offset", "2048", stick)
	for _, file := range files {
		run(t, "mcopy", "-i", stick+stickFiles, file, "::")
	}
	return stick
}
