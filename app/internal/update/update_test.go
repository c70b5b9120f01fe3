package update

import (
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestUpdateIsTriedOnceAndThenCommitted(t *testing.T) {
	b := newBench(t)
	b.expect("A 1.0 committed; B empty")
	b.must(b.installVersion("2.0"))
	b.expect("A 1.0 committed; B 2.0 waiting")
	b.reboot()
	b.expect("B 2.0 on trial; A 1.0 committed")
	b.refused(b.installVersion("3.0"), "still on trial")
	if b.unlocked != 0 {
		t.Error("the selector was written before the commit")
	}
	before, _ := os.Stat(b.path(selectorDir, selectorFile))
	b.must(b.backend("set-state", "B", "good"))
	if after, _ := os.Stat(b.path(selectorDir, selectorFile)); !os.SameFile(before, after) || before.Size() != after.Size() {
		t.Error("the selector was not overwritten where it lies")
	}
	b.expect("B 2.0 committed; A 1.0 previous")
	b.powerCycle()
	b.expect("B 2.0 committed; A 1.0 previous")
	if notices := b.read(systemDir, NoticesName); notices != "" || b.unlocked != 1 {
		t.Errorf("the selector was unlocked %d times, and the boot says %q", b.unlocked, notices)
	}
}

func TestPowerCutAtEachStage(t *testing.T) {
	for stage, c := range map[string]struct {
		reach        func(b *bench)
		want, notice string
	}{
		"writing": {func(b *bench) {
			b.midway = func() error { return errors.New("the card has failed") }
			b.refused(b.installVersion("2.0"), "version 1.0 stays in force: the card has failed")
		}, "A 1.0 committed; B incomplete", ""},
		"waiting":  {func(b *bench) { b.must(b.installVersion("2.0")) }, "A 1.0 committed; B 2.0 failed", "version 2.0 was not kept"},
		"on trial": {func(b *bench) { b.must(b.installVersion("2.0")); b.reboot() }, "A 1.0 committed; B 2.0 failed", "version 2.0 was not kept"},
		"between the selector and the record": {func(b *bench) {
			b.must(b.installVersion("2.0"))
			b.reboot()
			b.must(b.selectSlot(B))
		}, "B 2.0 committed; A 1.0 previous", ""},
	} {
		t.Run(stage, func(t *testing.T) {
			b := newBench(t)
			c.reach(b)
			for _, notice := range []string{c.notice, ""} { // it is said once
				b.powerCycle()
				b.expect(c.want)
				if got := b.read(systemDir, NoticesName); !strings.HasPrefix(got, notice) || notice == "" && got != "" {
					t.Errorf("the boot says %q, want %q", got, notice)
				}
			}
		})
	}
}

func TestRollback(t *testing.T) {
	b := newBench(t)
	b.refused(b.rollBack(), "no version to go back to")
	b.update("2.0")

	b.must(b.rollBack())
	b.reboot()
	b.expect("A 1.0 on trial; B 2.0 committed")
	b.powerCycle() // the old version may be asked for again
	b.expect("B 2.0 committed; A 1.0 previous")
	b.must(b.rollBack())
	b.reboot()
	b.must(b.backend("set-state", "A", "good"))
	b.expect("A 1.0 committed; B 2.0 previous")

	b.must(b.installVersion("3.0"))
	b.refused(b.rollBack(), "version 3.0 has replaced the previous one")
	b.reboot()
	b.must(b.rollBack()) // on trial
	b.reboot()
	b.expect("A 1.0 committed; B 3.0 failed")
	if notices := b.read(systemDir, NoticesName); !strings.Contains(notices, "rolled back by hand") {
		t.Errorf("the boot says %q", notices)
	}
	b.refused(b.rollBack(), "slot B is marked failed")
}

func TestFailedInstallDropsTheOneThatWaited(t *testing.T) {
	b := newBench(t)
	b.must(b.installVersion("2.0"))
	b.midway = func() error { return errors.New("no") }
	b.refused(b.installVersion("3.0"), "could not be installed")
	b.reboot()
	b.expect("A 1.0 committed; B incomplete")
}

func TestBackend(t *testing.T) {
	b := newBench(t)
	ask := func(request, want string) {
		t.Helper()
		if got, err := b.Backend(strings.Fields(request)); got != want || err != nil {
			t.Errorf("%s gives %q, %v; want %q", request, got, err, want)
		}
	}
	ask("get-current", "A")
	ask("get-primary", "A")
	ask("get-state A", "good")
	ask("get-state B", "bad")
	b.must(b.installVersion("2.0"))
	ask("get-primary", "B")
	ask("get-state B", "good")
	ask("set-primary A", "")
	ask("get-primary", "A")
	for request, cause := range map[string]string{
		"set-state A bad": "must stay whole", "set-state B good": "is not running", "get-state C": "no slot", "set-state A": "no request", "": "no request",
	} {
		b.refused(b.backend(strings.Fields(request)...), cause)
	}
}

func TestDamageOnTheCard(t *testing.T) {
	b := newBench(t)
	b.write(b.path(selectorDir, selectorFile), strings.Repeat("\xff", 300))
	b.write(b.path(recordDir, recordFile), "null")
	b.powerCycle()
	b.expect("A 1.0 committed; B empty")
	if b.read(selectorDir, selectorFile) != selectorFor(A) || !strings.Contains(b.read(systemDir, NoticesName), "written anew") {
		t.Errorf("the selector is %q", b.read(selectorDir, selectorFile))
	}
}

func TestBadBundlesChangeNothing(t *testing.T) {
	good := bundle("builder", "buskeeper-pi4", "3.0")
	for _, c := range []struct{ content, cause string }{
		{"", "cut short"},
		{good[:20], "cut short"},
		{good[:blockSize], "cut short"},
		{good[:3*blockSize], "cut short"},
		{good[:len(good)-1], "cut short"},
		{good[:2*blockSize], "it is not signed"},
		{"PK\x03\x04" + good, "not an update bundle"},
		{bundle("stranger", "buskeeper-pi4", "3.0"), "not signed with a key that this appliance trusts"},
		{bundle("builder", "buskeeper-cm4", "3.0"), "for another board: buskeeper-cm4, and this is buskeeper-pi4"},
	} {
		b := newBench(t)
		b.update("2.0")
		b.write(filepath.Join(b.stick, "update.raucb"), c.content)
		b.refused(b.do(request{Verb: doInstall}, func(Progress) {}), c.cause)
		b.expect("B 2.0 committed; A 1.0 previous")
		if left, _ := os.ReadDir(b.path(scratchDir)); len(left) > 0 {
			t.Errorf("%s is left in memory", left[0].Name())
		}
	}
}

func TestOnlyFilesOnTheStickCanBeNamed(t *testing.T) {
	b := newBench(t)
	install := func(name string) error { return b.do(request{doInstall, name}, func(Progress) {}) }
	elsewhere := filepath.Join(t.TempDir(), "elsewhere.raucb")
	b.write(elsewhere, bundle("builder", "buskeeper-pi4", "9.0"))
	b.must(os.Symlink(elsewhere, filepath.Join(b.stick, "link.raucb")))
	b.write(filepath.Join(b.stick, "._two.raucb"), "")
	b.refused(install(""), "no .raucb file")
	b.write(filepath.Join(b.stick, "two.raucb"), bundle("builder", "buskeeper-pi4", "2.0"))
	b.write(filepath.Join(b.stick, "THREE.RAUCB"), bundle("builder", "buskeeper-pi4", "3.0"))
	b.refused(install(""), "several bundles")
	for _, name := range []string{elsewhere, "link.raucb", "./two.raucb", "--help"} {
		b.refused(install(name), "the stick has no bundle")
	}
	b.must(install("THREE.RAUCB"))
	b.expect("A 1.0 committed; B 3.0 waiting")
	b.stick = ""
	b.refused(install(""), "no USB stick")
}

func (b *bench) client() Client {
	dir, err := os.MkdirTemp("", "update") // short enough for a socket
	b.must(err)
	l, err := net.Listen("unix", filepath.Join(dir, socketName))
	b.must(err)
	b.t.Cleanup(func() { l.Close(); os.RemoveAll(dir) })
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			go func() { defer conn.Close(); b.Serve(conn) }()
		}
	}()
	return Client{dir}
}

func TestClient(t *testing.T) {
	b, ctx := newBench(t), context.Background()
	c := b.client()
	b.write(filepath.Join(b.stick, "u.raucb"), bundle("builder", "buskeeper-pi4", "2.0"))
	meanwhile := make(chan error, 2)
	b.midway = func() error {
		_, err := c.Restart(ctx)
		meanwhile <- err
		_, err = c.Install(ctx, "", nil)
		meanwhile <- err
		return nil
	}
	var steps []Progress
	status, err := c.Install(ctx, "", func(p Progress) { steps = append(steps, p) })
	b.must(err)
	b.refused(<-meanwhile, "an install is under way")
	b.refused(<-meanwhile, "an install is under way")
	if !slices.Contains(steps, Progress{40, "Copying image"}) || status.Other != (SlotStatus{Slot: B, Version: "2.0", State: Waiting}) {
		t.Errorf("after %v the status is %+v", steps, status)
	}
	_, err = c.Restart(ctx)
	if b.must(err); !b.rebooting {
		t.Error("no reboot was asked for")
	}
	_, err = c.call(ctx, request{Verb: "mark-good"}, nil)
	b.refused(err, "has no request")
	_, err = Client{}.Status(ctx)
	b.refused(err, "only the Buskeeper image")
	_, err = Client{t.TempDir()}.Status(ctx)
	b.refused(err, "cannot reach the update service")
}
