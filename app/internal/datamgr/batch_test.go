package datamgr_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/app/internal/datamgr/managertest"
)

// metered is batch 1, counting u1.
const metered = input + "total = 'second'\nunit = 'l/s'\ntotal_unit = 'l'\n[batch.1]\ncounter = 'u1'\n"

var errNoOutcome = errors.New("no outcome yet")

func runBatch(r *managertest.Rig, run bool, user datamgr.User) error {
	err := errNoOutcome
	r.RunBatch(1, run, user, func(e error) { err = e })
	return err
}

func start(r *managertest.Rig) error { return runBatch(r, true, datamgr.User{}) }
func stop(r *managertest.Rig) error  { return runBatch(r, false, datamgr.User{}) }

func setField(r *managertest.Rig, f datamgr.Field, value string) error {
	err := errNoOutcome
	r.SetBatchField(1, f, value, func(e error) { err = e })
	return err
}

func expectError(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("the outcome is %v, want %v", got, want)
	}
}

func onlyReport(t *testing.T, r *managertest.Rig) (report datamgr.Report) {
	t.Helper()
	if len(r.Disk.Reports) != 1 {
		t.Fatalf("there are %d reports", len(r.Disk.Reports))
	}
	expectError(t, json.Unmarshal(r.Disk.Reports[0], &report), nil)
	return report
}

// figuresOf gives a report's line to six digits.
func figuresOf(c datamgr.ChannelReport) string {
	line := c.Channel
	for _, v := range []*float64{c.Min, c.Max, c.Mean, c.Total} {
		if v == nil {
			line += " -"
		} else {
			line += fmt.Sprintf(" %.6g", *v)
		}
	}
	return line
}

func TestBatchReport(t *testing.T) {
	r := managertest.New(t, "data.users = { IDSPS = 'RemoteX', B = 'Bea' }\nuniversal.2 = {}\nmaths.1.formula = 'u1 > 3'\n"+metered)
	clock := time.Date(2027, 3, 12, 8, 0, 0, 0, time.UTC)
	r.SetWall(func() time.Time { return clock })
	r.Give("x.a", 50)
	r.Give("x.a", 2)
	for f, value := range []string{"Identifier", "Name", "Num"} {
		expectError(t, setField(r, datamgr.Field(f), value), nil)
	}
	expectError(t, runBatch(r, true, datamgr.User{ID: "IDSPS", Name: "RemoteX"}), nil)
	r.Run(3 * time.Second)
	r.Set("x.a", 6)
	r.Run(time.Second)
	r.Lose("x.a")
	r.Run(900 * ms)
	clock = clock.Add(-time.Hour) // the duration does not go by this clock
	expectError(t, runBatch(r, false, datamgr.User{ID: "B", Name: "Bea"}), nil)
	r.ExpectLog("Batch 1 started", "Remote (IDSPS)", "Batch 1 terminated", "Remote (B)")

	p := onlyReport(t, r)
	got := fmt.Sprintf("%d %s %s %s, %s %s, %s %s, %.6g s", p.Batch, p.Designation, p.Name, p.Number,
		p.Started.Format(time.Kitchen), p.StartedBy, p.Ended.Format(time.Kitchen), p.EndedBy, p.Seconds)
	for _, c := range p.Channels {
		got += "\n" + figuresOf(c) + " " + c.TotalUnit
	}
	if want := "1 Identifier Name Num, 8:00AM IDSPS;RemoteX, 7:00AM B;Bea, 5 s\nu1 2 6 3 12.2 l\nu2 - - - - \nm1 0 1 0.25 1 s"; got != want {
		t.Errorf("the report is\n%s\nwant\n%s", got, want)
	}
}

func TestBatchRefusals(t *testing.T) {
	expectError(t, start(managertest.New(t, "")), datamgr.ErrNotConfigured)

	r := managertest.New(t, metered+`required = ["designation", "name", "number", "preset"]`)
	for f := range datamgr.Fields {
		expectError(t, start(r), datamgr.ErrMissingEntry)
		expectError(t, setField(r, datamgr.Field(f), "5"), nil)
	}
	expectError(t, stop(r), nil)
	expectError(t, start(r), nil)
	expectError(t, start(r), datamgr.ErrRunning)
	expectError(t, setField(r, datamgr.Name, "late"), datamgr.ErrRunning)
	r.ExpectLog("Batch 1 started")

	r = managertest.New(t, "data.users.A = 'Ann'\n"+metered)
	for _, user := range []datamgr.User{{}, {ID: "A", Name: "Bea"}, {ID: "B", Name: "Ann"}, {ID: "B"}} {
		expectError(t, runBatch(r, true, user), datamgr.ErrNoUser)
	}
	expectError(t, runBatch(r, true, datamgr.User{ID: "A", Name: "Ann"}), nil)
	expectError(t, stop(r), datamgr.ErrNoUser)
}

func TestAutomaticNumbersGoOnAfterACut(t *testing.T) {
	const toml = metered + "auto_number = true\nrequired = ['number']"
	r := managertest.New(t, toml)
	expectError(t, setField(r, datamgr.Number, "7"), datamgr.ErrAutoNumber)
	for _, want := range []string{"1", "2", "3"} {
		expectError(t, errors.Join(start(r), stop(r)), nil)
		if state, _ := r.Batch(1); state.Number != want {
			t.Fatalf("the number is %q, want %s", state.Number, want)
		}
		r = managertest.Start(t, r.Disk.Cut(), toml)
	}
}

func TestPresetEndsTheBatch(t *testing.T) {
	r := managertest.New(t, metered)
	r.Give("x.a", 10)
	r.Run(time.Minute) // the counter starts with the batch
	expectError(t, errors.Join(setField(r, datamgr.Preset, "1.25E1"), start(r)), nil)
	r.Run(1200 * ms)
	r.Expect("batch1", 1)
	r.Expect("batch1.counter", 12)
	r.Next()
	r.ExpectLog("Batch 1 started", "Batch 1 terminated")
	if p := onlyReport(t, r); p.Cause != "the counter reached the preset" {
		t.Errorf("the cause is %q", p.Cause)
	}
	managertest.Start(t, r.Disk.Cut(), metered).Expect("batch1", 0)
}

func TestControlInput(t *testing.T) {
	const toml = metered + "control = 'd1'\nrequired = ['name']\n[digital.1]\nsource = 'x.p'\nfunction = 'control-input'"
	r := managertest.New(t, toml)
	expectError(t, start(r), datamgr.ErrControlled)
	r.Give("x.p", 1)
	r.Run(time.Second)
	r.ExpectLog("Batch 1 cannot start: a required entry is missing")
	expectError(t, errors.Join(setField(r, datamgr.Name, "n"), setField(r, datamgr.Preset, "5")), nil)
	r.Give("x.p", 0)
	r.Give("x.p", 1)
	expectError(t, stop(r), datamgr.ErrControlled)
	r.Lose("x.p")
	r.ExpectLog("Batch 1 started")
	r.Give("x.p", 0)
	r.ExpectLog("Batch 1 terminated")

	r.Set("x.a", 100)
	r.Give("x.p", 1)
	r.Run(time.Second)
	r.ExpectLog("Batch 1 started", "Batch 1 terminated")
	r = managertest.Prepare(t, r.Disk.Cut(), toml)
	r.Give("x.p", 1)
	r.ExpectLog() // the same level is no new start
}

func TestRemovedBatchGetsItsReport(t *testing.T) {
	r := managertest.New(t, metered)
	expectError(t, start(r), nil)
	r.Reconfigure(input)
	r.Next()
	if p := onlyReport(t, r); p.Cause != "removed from the configuration" {
		t.Errorf("the cause is %q", p.Cause)
	}
}
