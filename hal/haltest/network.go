package haltest

import (
	"os"
	"testing"

	"github.com/buskeeper/buskeeper/hal"
)

// Namespace makes a private network that lasts as long as the test. Without the
// privilege it skips the test, or fails it if BUSKEEPER_REQUIRE_ALL is 1.
func Namespace(t testing.TB) *hal.Namespace {
	t.Helper()
	n, err := hal.NewNamespace()
	if err != nil {
		if os.Getenv("BUSKEEPER_REQUIRE_ALL") == "1" {
			t.Fatal(err)
		}
		t.Skip(err)
	}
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
