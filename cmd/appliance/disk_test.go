package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/buskeeper/buskeeper/hal/haltest"
)

// card is an ext4 file system in a file of the test's own. Its mount has a nameless
// namespace to itself, so nothing else sees it, and it ends with the test's process at the latest.
type card struct {
	t     testing.TB
	loop  *os.File
	mount *os.File
	root  string // a link to the mount, for any process
}

func newCard(t testing.TB, size int64) *card {
	t.Helper()
	dir := t.TempDir()
	c := &card{t: t, root: filepath.Join(dir, "card")}
	image := must(os.Create(filepath.Join(dir, "card.img")))
	defer image.Close()
	check(image.Truncate(size))
	out, err := exec.Command("mkfs.ext4", "-q", "-b", "4096", "-m", "0", image.Name()).CombinedOutput()
	if err == nil {
		c.loop, err = attachLoop(image)
	}
	if err == nil {
		t.Cleanup(func() { c.loop.Close() })
		err = c.tryMount()
	}
	if err != nil {
		haltest.Need(t, fmt.Errorf("needs mkfs.ext4, and the privilege to mount a loop device: %w %s", err, out))
	}
	t.Cleanup(func() { c.mount.Close() })
	return c
}

// attachLoop gives a loop device that is free again once nothing has it open.
func attachLoop(image *os.File) (*os.File, error) {
	control, err := os.Open("/dev/loop-control")
	if err != nil {
		return nil, err
	}
	defer control.Close()
	for {
		n, err := unix.IoctlRetInt(int(control.Fd()), unix.LOOP_CTL_GET_FREE)
		if err != nil {
			return nil, err
		}
		loop, err := os.OpenFile(fmt.Sprint("/dev/loop", n), os.O_RDWR, 0)
		if err != nil {
			return nil, err
		}
		err = unix.IoctlLoopConfigure(int(loop.Fd()), &unix.LoopConfig{Fd: uint32(image.Fd()), Info: unix.LoopInfo64{Flags: unix.LO_FLAGS_AUTOCLEAR}})
		if runtime.KeepAlive(image); err == nil {
			return loop, nil
		}
		if loop.Close(); !errors.Is(err, unix.EBUSY) { // else another test was quicker
			return nil, err
		}
	}
}

func (c *card) tryMount() error {
	fs, err := unix.Fsopen("ext4", unix.FSOPEN_CLOEXEC)
	if err != nil {
		return err
	}
	defer unix.Close(fs)
	if err := errors.Join(unix.FsconfigSetString(fs, "source", c.loop.Name()), unix.FsconfigCreate(fs)); err != nil {
		return err
	}
	fd, err := unix.Fsmount(fs, unix.FSMOUNT_CLOEXEC, 0)
	if err != nil {
		return err
	}
	c.mount = os.NewFile(uintptr(fd), "card")
	_ = os.Remove(c.root) // it may not be there
	return os.Symlink(fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), fd), c.root)
}

// daemon has its data folder on the card.
func (c *card) daemon() *daemon {
	d := newDaemon(c.t)
	d.data = filepath.Join(c.root, "data")
	return d
}

// reboot mounts the card afresh, with nothing cached. No process may be using it.
func (c *card) reboot() {
	c.t.Helper()
	check(c.mount.Close())
	// A child that another test is just starting keeps the old mount for a moment.
	eventually(c.t, func() error {
		unused, err := os.OpenFile(c.loop.Name(), os.O_RDONLY|os.O_EXCL, 0)
		if err != nil {
			return err
		}
		return errors.Join(unused.Close(), c.tryMount())
	})
}

// option changes the mount: "ro", "rw", or "abort" for what ext4 does by itself when a
// card fails, which is to refuse every write until the next boot.
func (c *card) option(name string) {
	fs := must(unix.Fspick(int(c.mount.Fd()), "", unix.FSPICK_CLOEXEC|unix.FSPICK_EMPTY_PATH))
	defer unix.Close(fs)
	check(errors.Join(unix.FsconfigSetFlag(fs, name), unix.FsconfigReconfigure(fs)))
}

// cutPower stops the file system dead. What has not reached the card never will, be it
// data or journal.
func (c *card) cutPower() {
	const shutdown, withoutFlush = 0x8004587D, 2 // EXT4_IOC_SHUTDOWN, EXT4_GOING_FLAGS_NOLOGFLUSH
	root := must(os.Open(c.root))
	defer root.Close()
	check(unix.IoctlSetPointerInt(int(root.Fd()), shutdown, withoutFlush))
}

// fill takes every free block.
func (c *card) fill() (free func()) {
	filler := must(os.Create(filepath.Join(c.root, "filler")))
	defer filler.Close()
	var end int64
	for size := int64(1 << 20); size >= 4096; size /= 16 {
		for unix.Fallocate(int(filler.Fd()), 0, end, size) == nil {
			end += size
		}
	}
	return func() { check(os.Remove(filler.Name())) }
}
