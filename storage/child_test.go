package storage

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"
)

// crashInCheck dies as bbolt does: by reading a map past the end of its file.
func crashInCheck(path string) int {
	fmt.Print(startLine)
	f := must(os.Open(path))
	const far = 64 << 20
	return int(must(syscall.Mmap(int(f.Fd()), 0, far, syscall.PROT_READ, syscall.MAP_SHARED))[far-1])
}

func TestCrashingChildMeansDamage(t *testing.T) {
	t.Parallel()
	_, r := recovered(t, OpenHistory, sampleFolder(t), Options{Verify: VerifyCommand(os.Args[0], "crash")})
	mentions(t, r, "it crashes the check")
}

func TestChildWithoutAVerdictSetsNothingAside(t *testing.T) {
	t.Parallel()
	dir := sampleFolder(t)
	shell := func(script string) []string { return []string{"sh", "-c", script} }
	const begin = "echo checking the file; "
	for name, argv := range map[string][]string{
		"no command":      nil,
		"no such program": {filepath.Join(dir, "absent")},
		"wrong program":   {"true"},
		"usage error":     shell("echo unknown command; exit 2"),
		"early panic":     shell("echo 'panic: at start'; exit 2"),
		"killed":          shell(begin + "kill -9 $$"),
		"out of memory":   shell(begin + "echo 'fatal error: runtime: out of memory SIGSEGV'; exit 2"),
		"unreadable":      shell("exec '" + os.Args[0] + `' verify "$0/below-a-file"`),
	} {
		_, _, err := OpenSettings(dir, Options{Verify: VerifyCommand(argv...)})
		mentions(t, err, "could not be checked")
		equal(t, name+": damaged", errors.Is(err, ErrDamaged), false)
	}
	equal(t, "set aside", names(dir, "*damaged*"), nil)
}

func TestTimeLimit(t *testing.T) {
	t.Parallel()
	err := runChild([]string{"sh", "-c", "echo checking the file; exec sleep 600"}, "path", 200*time.Millisecond)
	mentions(t, err, "no verdict after 200ms")
	equal(t, "waiting is damage", errors.Is(err, ErrDamaged), false)
	mentions(t, childEnd{code: -1, output: startLine, looped: true}.verdict(), "damaged: the check never ends")
}
