package update

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestMain(m *testing.M) {
	log.SetOutput(io.Discard)
	m.Run()
}

// bench is a card in a folder. It plays the firmware, RAUC and systemd.
type bench struct {
	*System
	t         *testing.T
	versions  map[Slot]string
	stick     string // "" when pulled out
	readOnly  bool   // every medium
	unlocked  int    // times that one was made writable
	restarts  int    // of the daemon
	rebooting bool
	midway    func() error // runs in the middle of an install
}

func newBench(t *testing.T) *bench {
	b := &bench{t: t, versions: map[Slot]string{A: "1.0"}, stick: t.TempDir()}
	b.System = &System{root: t.TempDir(), host: b}
	for _, dir := range []string{recordDir, dataDir, systemDir, filepath.Dir(rebootParam)} {
		b.must(os.MkdirAll(b.path(dir), 0o755))
	}
	b.write(b.path(raucConfig), "[system]\ncompatible=buskeeper-pi4\n")
	flashed, err := os.ReadFile("../../../buildroot/board/autoboot.txt")
	b.must(err)
	b.write(b.path(selectorDir, selectorFile), string(flashed))
	b.powerCycle()
	return b
}

func (b *bench) must(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

func (b *bench) refused(err error, cause string) {
	b.t.Helper()
	if err == nil || !strings.Contains(err.Error(), cause) {
		b.t.Fatalf("got %v, want an error with %q", err, cause)
	}
}

func (b *bench) write(path, content string) {
	b.t.Helper()
	b.must(errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(content), 0o644)))
}

func (b *bench) read(elem ...string) string {
	data, _ := os.ReadFile(b.path(elem...))
	return string(data)
}

func (b *bench) powerCycle() { b.boot(false) }

func (b *bench) reboot() { b.boot(b.read(rebootParam) == "0 tryboot\n") }

func (b *bench) boot(tryboot bool) {
	b.t.Helper()
	normal, once, _ := strings.Cut(b.read(selectorDir, selectorFile), "[tryboot]")
	section, flag, slot := normal, "\x00\x00\x00\x00", A
	if tryboot {
		section, flag = once, "\x00\x00\x00\x01"
	}
	if strings.Contains(section, "boot_partition=3") {
		slot = B
	}
	b.must(errors.Join(b.disarm(), os.RemoveAll(b.path(systemDir)), os.Mkdir(b.path(systemDir), 0o755)))
	b.write(b.path("/proc/cmdline"), "ro rauc.slot="+string(slot)+" panic=1\n")
	b.write(b.path(trybootFlag), flag)
	b.version, b.rebooting = b.versions[slot], false
	b.must(b.Boot())
}

func (b *bench) expect(want string) {
	b.t.Helper()
	s, err := b.Status()
	b.must(err)
	got := fmt.Sprint(s.Running.Slot, " ", s.Running.Version, " ", s.Running.State, "; ", s.Other.Slot, " ", s.Other.Version, " ", s.Other.State)
	if got = strings.Join(strings.Fields(got), " "); got != want {
		b.t.Fatalf("the slots are %q, want %q", got, want)
	}
}

// bundle has the shape of a real one. Its signature is a text for the fake RAUC.
func bundle(signer, board, version string) string {
	data := make([]byte, 3*blockSize)
	copy(data, squashfsMagic)
	binary.LittleEndian.PutUint64(data[squashfsUsedAt:], blockSize+100)
	signature := signer + " " + board + " " + version
	return string(binary.BigEndian.AppendUint64(append(data, signature...), uint64(len(signature))))
}

func (b *bench) installVersion(version string) error {
	b.write(filepath.Join(b.stick, "update.raucb"), bundle("builder", "buskeeper-pi4", version))
	return b.do(request{Verb: doInstall}, func(Progress) {})
}

// update takes a version through to its commit.
func (b *bench) update(version string) {
	b.t.Helper()
	b.must(b.installVersion(version))
	b.reboot()
	b.must(b.run(nil, "rauc", "status", "mark-good"))
}

func (b *bench) backend(words ...string) error {
	_, err := b.Backend(words)
	return err
}

func (b *bench) run(see func(string), program string, args ...string) error {
	booted, _ := b.booted()
	switch program + " " + args[0] {
	case "systemctl --no-block":
		b.rebooting = true
		return nil
	case "systemctl show":
		see(fmt.Sprint(b.restarts))
		return nil
	case "rauc status":
		return b.backend("set-state", string(booted), "good")
	}
	data, err := os.ReadFile(args[len(args)-1])
	if err != nil {
		return err
	}
	signature := strings.Fields(string(data[3*blockSize : len(data)-8]))
	if signature[0] != "builder" {
		return errors.New("rauc: signature verification failed: self-signed certificate")
	}
	if args[0] == "info" {
		see("RAUC_MF_COMPATIBLE='" + signature[1] + "'")
		see("RAUC_MF_VERSION='" + signature[2] + "'")
		return nil
	}
	if err := b.backend("set-state", string(booted.other()), "bad"); err != nil {
		return err
	}
	see(" 40% Copying image")
	if b.midway != nil {
		if err := b.midway(); err != nil {
			see("LastError: " + err.Error())
			return errors.New("rauc: Installing failed")
		}
	}
	b.versions[booted.other()] = signature[2]
	see("100% Installing done.")
	return b.backend("set-primary", string(booted.other()))
}

func (b *bench) writable(_ string, f func() error) error {
	if b.unlocked++; b.readOnly {
		return errors.New("it is write-protected")
	}
	return f()
}

func (b *bench) sticks(visit func(string) bool) int {
	if b.stick == "" {
		return 0
	}
	visit(b.stick)
	return 1
}

func (*bench) awaitSticks() {}
