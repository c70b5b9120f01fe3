package haltest

import (
	"testing"

	"github.com/buskeeper/buskeeper/hal"
)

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
