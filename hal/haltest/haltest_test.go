package haltest_test

import (
	"errors"
	"io"
	"os"
	"slices"
	"testing"

	"github.com/buskeeper/buskeeper/hal/haltest"
)

func TestOutputRecordsWhatSucceeded(t *testing.T) {
	var out haltest.Output
	for _, step := range []struct {
		level bool
		fault error
	}{{false, nil}, {false, io.EOF}, {true, nil}} {
		out.Fail(step.fault)
		if err := out.Set(step.level); !errors.Is(err, step.fault) {
			t.Errorf("got %v, want %v", err, step.fault)
		}
	}
	if err := errors.Join(out.Close(), out.Set(false)); !errors.Is(err, os.ErrClosed) || !out.Closed() {
		t.Errorf("after Close: %v", err)
	}
	if got := out.Levels(); !slices.Equal(got, []bool{false, true}) || !out.Level() {
		t.Errorf("got %v, now %v", got, out.Level())
	}
}

func TestInputCountsRises(t *testing.T) {
	var in haltest.Input
	for _, level := range []bool{true, true, false, true} {
		in.Set(level)
	}
	if level, err := in.Get(); !level || err != nil || in.Rises() != 2 {
		t.Errorf("got %v, %v and %d rises", level, err, in.Rises())
	}
	in.Fail(io.EOF)
	if _, err := in.Get(); !errors.Is(err, io.EOF) {
		t.Errorf("got %v", err)
	}
}
