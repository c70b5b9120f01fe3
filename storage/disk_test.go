package storage

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// writeForever prints each number once both files have acknowledged it.
func writeForever(dir string) int {
	s, _, err := OpenSettings(dir, Options{})
	check(err)
	h, _, err := OpenHistory(dir, Options{LogEntries: 5})
	check(err)
	for n := must(h.Apply(Change{})) + 1; ; n++ {
		text := []byte(strconv.FormatUint(n, 10))
		must(s.Commit(Revision{Text: text}, Value{"n", text}))
		must(h.Apply(Change{Entries: entries(int(n), 1), Values: []Value{{"n", text}}}))
		must(fmt.Println(n))
	}
}

func TestKillLosesNothingAcknowledged(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for round := range 15 {
		cmd := exec.Command(os.Args[0], "write", dir)
		cmd.Stderr = os.Stderr
		lines := bufio.NewScanner(must(cmd.StdoutPipe()))
		check(cmd.Start())
		equal(t, "child writes", lines.Scan(), true)
		time.Sleep(time.Duration(round) * 700 * time.Microsecond)
		check(cmd.Process.Kill())
		acked := must(strconv.Atoi(lines.Text()))
		for lines.Scan() {
			acked = must(strconv.Atoi(lines.Text()))
		}
		mentions(t, cmd.Wait(), "killed")

		// The copy alone must hold all that was acknowledged, too.
		spare := cloneFolder(t, dir)
		check(os.Remove(filepath.Join(spare, settingsName)))
		fromCopy, _ := recovered(t, OpenSettings, spare, Options{})
		s, h := sound(t, OpenSettings, dir, Options{}), sound(t, OpenHistory, dir, Options{})
		for _, got := range []string{get(s, "n"), get(fromCopy, "n"), get(h, "n")} {
			if n := must(strconv.Atoi(got)); n < acked {
				t.Fatalf("round %d: %d is stored, but %d was acknowledged", round, n, acked)
			}
		}
		equal(t, "revision and value", string(current(s).Text), get(s, "n"))
		log := must(h.VerifyLog())
		equal(t, "fault", log.Fault, "")
		equal(t, "entry and value", fmt.Sprint(log.Last), get(h, "n"))
		check(errors.Join(s.Close(), h.Close()))
	}
}

// smallDisk reruns the test in a mount namespace of its own. There it returns a
// sample folder on a small file system; in the first process it returns "".
func smallDisk(t *testing.T) string {
	const inside, refused = "STORAGE_TEST_NAMESPACE", "mount refused"
	if os.Getenv(inside) == "" {
		t.Parallel()
		cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$", "-test.v", "-test.timeout=2m")
		cmd.Env = append(os.Environ(), inside+"=1")
		cmd.SysProcAttr = &syscall.SysProcAttr{
			Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS,
			UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
			GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
		}
		out, err := cmd.CombinedOutput()
		if cmd.ProcessState == nil || strings.Contains(string(out), refused) {
			lacking(t, fmt.Sprintf("a user namespace in which to mount a tmpfs: %v %s", err, out))
		}
		if err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		mentions(t, string(out), "--- PASS: "+t.Name())
		return ""
	}
	dir := t.TempDir()
	if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=2m"); err != nil {
		t.Fatal(refused, err)
	}
	t.Cleanup(func() { check(syscall.Unmount(dir, syscall.MNT_DETACH)) })
	check(os.CopyFS(dir, os.DirFS(sampleFolder(t))))
	return dir
}

func TestFullDisk(t *testing.T) {
	dir := smallDisk(t)
	if dir == "" {
		return
	}
	filler := filepath.Join(dir, "filler")
	fill := func() { mentions(t, os.WriteFile(filler, make([]byte, 2<<20), fileMode), "no space") }
	fill()
	s, h := sound(t, OpenSettings, dir, inChild), sound(t, OpenHistory, dir, inChild)
	change := Change{Entries: entries(1, 2000), Values: []Value{{"total", []byte("43")}}}
	_, err := h.Apply(change)
	mentions(t, err, "the disk is full")
	equal(t, "errno", errors.Is(err, syscall.ENOSPC), true)
	mentions(t, s.Put(Value{"address", []byte("18")}), "the disk is full")
	equal(t, "values after the refusals", get(s, "address")+get(h, "total"), "MARK-17MARK-42")
	equal(t, "leftovers", names(dir, "*"+tempSuffix), nil)

	check(os.Remove(filler))
	equal(t, "last entry", must(h.Apply(change)), 2200)
	check(s.Put(Value{"address", []byte("18")}))
	equal(t, "fault", must(h.VerifyLog()).Fault, "")
	check(errors.Join(s.Close(), h.Close(), Verify(filepath.Join(dir, historyName))))

	rewrite(filepath.Join(dir, settingsName), zeros)
	fill()
	s, r := recovered(t, OpenSettings, dir, inChild)
	mentions(t, r, "the disk is full")
	equal(t, "value from the copy", get(s, "address"), "18")
}

func TestReadOnlyDisk(t *testing.T) {
	dir := smallDisk(t)
	if dir == "" {
		return
	}
	remount := func(flags uintptr) { check(syscall.Mount("", dir, "", syscall.MS_REMOUNT|flags, "")) }
	remount(syscall.MS_RDONLY)
	s, h := sound(t, OpenSettings, dir, inChild), sound(t, OpenHistory, dir, inChild)
	equal(t, "revision", current(s), sampleRevision)
	equal(t, "total", get(h, "total"), "MARK-42")
	mentions(t, s.Put(Value{"address", []byte("18")}), "the disk is read-only")
	_, err := h.Apply(Change{Entries: entries(1, 1)})
	mentions(t, err, "the disk is read-only")

	remount(0)
	check(s.Put(Value{"name", []byte("rack")}))
	equal(t, "last entry", must(h.Apply(Change{Entries: entries(1, 1)})), 201)
	check(errors.Join(s.Close(), h.Close()))
	rewrite(filepath.Join(dir, settingsName), zeros)
	rewrite(filepath.Join(dir, historyName), zeros)
	remount(syscall.MS_RDONLY)
	s, r := recovered(t, OpenSettings, dir, inChild)
	mentions(t, r, "read from the last-good copy")
	equal(t, "revision from the copy", current(s), sampleRevision)
	mentions(t, s.Put(Value{"address", []byte("18")}), "the disk is read-only")
	_, _, err = OpenHistory(dir, inChild)
	mentions(t, err, "the disk is read-only")
	mentions(t, err, "the file is damaged")
}
