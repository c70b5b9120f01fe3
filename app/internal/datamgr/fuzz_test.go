package datamgr_test

import (
	"encoding/json"
	"errors"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/datamgr/managertest"
)

// FuzzRetained demands that a stored state, which an import can bring, leaves a manager that scans and answers.
func FuzzRetained(f *testing.F) {
	r := managertest.New(f, metered)
	r.Set("x.a", 2)
	if err := start(r); err != nil {
		f.Fatal(err)
	}
	r.Run(time.Second)
	r.Stop()
	f.Add(r.Disk.Values["datamgr"])
	f.Add([]byte(`{"date":"2027-03-12","left":"2027-03-13","totals":{"u1":{"overall":1e308}},"batches":[{"running":true,"preset":"5","figures":{"u1":{}}}]}`))
	f.Fuzz(func(t *testing.T, state []byte) {
		r := managertest.Start(t, &managertest.Disk{Values: map[string][]byte{"datamgr": state}}, metered)
		r.Set("x.a", 2)
		r.Run(300 * time.Millisecond)
		r.Expect("u1", 2)
		if errors.Is(stop(r), errNoOutcome) || errors.Is(start(r), errNoOutcome) {
			t.Error("a batch command gets no answer")
		}
		for _, report := range r.Disk.Reports {
			if !json.Valid(report) {
				t.Errorf("the report is %q", report)
			}
		}
		if r.Disk.Writes > 0 && !json.Valid(r.Disk.Values["datamgr"]) {
			t.Errorf("it stores %q", r.Disk.Values["datamgr"])
		}
	})
}
