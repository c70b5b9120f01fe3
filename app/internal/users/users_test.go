package users

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/storage"
)

type memory map[string][]byte

func (m memory) Get(key string) ([]byte, bool, error) { return m[key], m[key] != nil, nil }

func (m memory) Put(values ...storage.Value) error {
	for _, v := range values {
		m[v.Key] = v.Data
	}
	return nil
}

func TestFailuresSlowDown(t *testing.T) {
	stored := memory{}
	a := New(stored)
	var pauses []time.Duration
	a.sleep = func(_ context.Context, d time.Duration) { pauses = append(pauses, d/time.Second) }
	expect := func(r Role, password string, want error) {
		t.Helper()
		if err := a.Check(t.Context(), r, password); !errors.Is(err, want) {
			t.Errorf("%v with %q: %v", r, password, err)
		}
	}
	for range 7 {
		expect(Operator, "", ErrWrong) // no password is not an empty one
	}
	longest := strings.Repeat("p", maxBytes)
	if err := a.SetPassword(Operator, longest); err != nil || bytes.Contains(stored[Operator.key()], []byte("pppp")) {
		t.Fatalf("%v; stored is %q", err, stored)
	}
	expect(Viewer, longest, ErrWrong)
	expect(Operator, longest, nil)
	expect(Operator, longest+"x", ErrWrong)
	if want := []time.Duration{1, 2, 4, 8, 16, 30, 30, 1, 1}; !slices.Equal(pauses, want) {
		t.Errorf("the pauses are %d s, want %d", pauses, want)
	}
	for _, bad := range []string{"", "äöüäöüä", longest + "x"} {
		if a.SetPassword(Viewer, bad) == nil {
			t.Errorf("%q was taken", bad)
		}
	}
}
