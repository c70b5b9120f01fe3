package update

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// Where the image keeps things.
const (
	selectorDir = "/boot/selector"
	recordDir   = "/data/update"
	dataDir     = "/var/lib/buskeeper"
	systemDir   = "/run/buskeeper-system"
	scratchDir  = "/run/buskeeper-update"
	raucConfig  = "/etc/rauc/system.conf"
	// systemd gives this file's text to the kernel as it reboots, and that to the firmware.
	rebootParam = "/run/systemd/reboot-param"
	trybootFlag = "/proc/device-tree/chosen/bootloader/tryboot"
)

// System is the running image.
type System struct {
	version string
	root    string
	host    host
}

// host is what takes privileges or hardware.
type host interface {
	// run gives each line of a program's output to see, which may be nil.
	run(see func(line string), program string, args ...string) error
	// writable lets f write to a folder that is mounted read-only.
	writable(dir string, f func() error) error
	// sticks mounts each file system on a USB stick in turn, read-only, until visit has had enough.
	sticks(visit func(dir string) (enough bool)) (mounted int)
	// awaitSticks returns once a stick that was there at power-on can be mounted.
	awaitSticks()
}

// NewSystem describes this machine, which runs that version.
func NewSystem(version string) *System { return &System{version: version, root: "/", host: linux{}} }

func (s *System) path(elem ...string) string { return filepath.Join(s.root, filepath.Join(elem...)) }

// setting finds key=value among the words of a file.
func (s *System) setting(file, key string) (string, error) {
	data, err := os.ReadFile(s.path(file))
	for word := range strings.FieldsSeq(string(data)) {
		if value, ok := strings.CutPrefix(word, key+"="); ok {
			return value, nil
		}
	}
	return "", cmp.Or(err, fmt.Errorf("%s does not set %s", file, key))
}

func (s *System) booted() (Slot, error) {
	name, err := s.setting("/proc/cmdline", "rauc.slot")
	if err != nil {
		return "", fmt.Errorf("this is not the Buskeeper image: %w", err)
	}
	return parseSlot(name)
}

// committed is the slot that the next ordinary boot starts. Unless the firmware says
// that this boot is a trial, that is the running one, whatever became of the selector.
func (s *System) committed(booted Slot) Slot {
	flag, _ := os.ReadFile(s.path(trybootFlag)) // old firmware has none
	if len(bytes.Trim(flag, "\x00")) == 0 {
		return booted
	}
	if selected, err := s.selected(); err == nil {
		return selected
	}
	return booted.other()
}

func (s *System) armed() bool {
	param, _ := os.ReadFile(s.path(rebootParam)) // there is none on most days
	return strings.Contains(string(param), "tryboot")
}

func (s *System) arm() error { return os.WriteFile(s.path(rebootParam), []byte("0 tryboot\n"), 0o644) }

func (s *System) disarm() error {
	if err := os.Remove(s.path(rebootParam)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// Status describes the slots.
func (s *System) Status() (Status, error) {
	booted, err := s.booted()
	if err != nil {
		return Status{}, err
	}
	board, err := s.setting(raucConfig, "compatible")
	r := s.records()[booted.other()]
	status := Status{
		Board:   board,
		Running: SlotStatus{Slot: booted, Version: s.version, State: Committed},
		Other:   SlotStatus{Slot: booted.other(), Version: r.Version, State: Empty, Reason: r.Reason},
	}
	switch {
	case s.committed(booted) != booted:
		status.Running.State, status.Other.State = OnTrial, Committed
	case r.Incomplete:
		status.Other.State = Incomplete
	case s.armed():
		status.Other.State = Waiting
	case r.Proven:
		status.Other.State = Previous
	case r.Reason != "":
		status.Other.State = Failed
	}
	return status, err
}

var errOnTrial = errors.New(`this version is still on trial; wait until "update status" shows it as committed`)

// rollBack has the next restart go to the other slot. That too is a trial, so a
// version that cannot read what a later one has stored does not stay.
func (s *System) rollBack() error {
	status, err := s.Status()
	switch other := status.Other; {
	case err != nil:
		return err
	case status.Running.State == OnTrial:
		return s.note(status.Running.Slot, func(r *record) { r.Reason = "it was rolled back by hand" })
	case other.State == Waiting && !s.records()[other.Slot].Proven:
		return fmt.Errorf("version %s has replaced the previous one, and waits for a restart; a power cycle drops it", other.Version)
	case other.State != Previous && other.State != Waiting:
		return fmt.Errorf("there is no version to go back to, as slot %s is marked %s; install the bundle that you want", other.Slot, other.State)
	}
	return s.setPrimary(status.Other.Slot)
}

func (s *System) restart() error { return s.host.run(nil, "systemctl", "--no-block", "reboot") }
