package haltest

import (
	"os"
	"testing"

	"github.com/buskeeper/buskeeper/hal"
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

// Namespace makes a private network that lasts as long as the test. See [Need] for one without the privilege.
func Namespace(t testing.TB) *hal.Namespace {
	t.Helper()
	n, err := hal.NewNamespace()
	Need(t, err)
	t.Cleanup(func() {
		if err := n.Close(); err != nil {
			t.Error(err)
		}
	})
	return n
}

// Cable makes two networks as [Namespace] does, and joins them. Each has an
// interface called name, which is up and has no address.
func Cable(t testing.TB, name string) (a, b *hal.Namespace) {
	t.Helper()
	a, b = Namespace(t), Namespace(t)
	if err := a.Connect(name, b, name); err != nil {
		t.Fatal(err)
	}
	return a, b
}
