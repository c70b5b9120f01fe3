package haltest

import (
	"os"
	"os/exec"
	"testing"
)

// Need takes the error of looking for a tool, a privilege or a sample. If there
// is one it skips the test, or fails it if BUSKEEPER_REQUIRE_ALL is 1.
func Need(t testing.TB, lack error) {
	t.Helper()
	if lack != nil && os.Getenv("BUSKEEPER_REQUIRE_ALL") == "1" {
		t.Fatal(lack)
	} else if lack != nil {
		t.Skip(lack)
	}
}

// NeedTools is [Need] for programs on the PATH.
func NeedTools(t testing.TB, tools ...string) {
	t.Helper()
	for _, tool := range tools {
		_, err := exec.LookPath(tool)
		Need(t, err)
	}
}
