package hal

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"
)

// patience bounds a wait that should end at once, on a machine that may stall.
const patience = time.Minute

const nobody = 65534

// lacks skips a test that needs what this machine does not grant.
func lacks(t *testing.T, reason string) {
	t.Helper()
	if os.Getenv("BUSKEEPER_REQUIRE_ALL") == "1" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

// childArg is what child passed, and empty in the main test process.
func childArg() string { return os.Getenv("HAL_TEST_CHILD") }

// child prepares to run the calling test again in a process of its own.
func child(t *testing.T, arg string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), "/proc/self/exe", "-test.v", "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), "HAL_TEST_CHILD="+arg, "GORACE=atexit_sleep_ms=0")
	cmd.Dir = "/"
	return cmd
}

func unprivileged(cmd *exec.Cmd) *exec.Cmd {
	if os.Geteuid() == 0 {
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	return cmd
}

// run gives the test the outcome of its child.
func run(t *testing.T, cmd *exec.Cmd) {
	t.Helper()
	out, err := cmd.CombinedOutput()
	switch {
	case cmd.Process == nil && cmd.SysProcAttr != nil:
		lacks(t, fmt.Sprintf("cannot change to an ordinary user: %v", err))
	case strings.Contains(string(out), "--- SKIP"):
		t.Skipf("%s", out)
	case err != nil || !strings.Contains(string(out), "--- PASS"):
		t.Fatalf("child: %v\n%s", err, out)
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, words ...string) {
	t.Helper()
	for _, w := range words {
		if err == nil || !strings.Contains(err.Error(), w) {
			t.Errorf("got error %v, want one that says %q", err, w)
		}
	}
}

func openDescriptors(t *testing.T) []string {
	t.Helper()
	entries, err := os.ReadDir("/proc/self/fd")
	check(t, err)
	var targets []string
	for _, e := range entries {
		if target, err := os.Readlink("/proc/self/fd/" + e.Name()); err == nil {
			targets = append(targets, target)
		}
	}
	return targets
}

var profibusRates = []int{9600, 19200, 45450, 93750, 187500, 500000, 1500000, 3000000, 6000000, 12000000}
