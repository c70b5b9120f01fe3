package datamgr_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/app/internal/datamgr/managertest"
	"github.com/buskeeper/buskeeper/app/internal/point"
)

var errDisk = errors.New("the disk has failed")

func TestCutLosesOneIntervalAtMost(t *testing.T) {
	r := managertest.New(t, metered)
	r.Give("x.a", 1)
	for range 30 {
		r.Run(7 * time.Second)
		after := managertest.Start(t, r.Disk.Cut(), metered)
		if lost := r.Read("u1.total").Number - after.Read("u1.total").Number; lost < 0 || lost > 60.1 {
			t.Fatalf("a cut costs %v s", lost)
		}
	}
	r.Stop()
	managertest.Start(t, r.Disk.Cut(), metered).Expect("u1.total", 210)
}

func TestFlashIsSpared(t *testing.T) {
	r := managertest.New(t, metered)
	r.Give("x.a", 1)
	r.Run(time.Hour)
	if r.Disk.Writes < 59 || r.Disk.Writes > 61 {
		t.Errorf("%d writes in an hour of counting", r.Disk.Writes)
	}
	r.Give("x.a", 0)
	expectError(t, setField(r, datamgr.Name, "same"), nil)
	r.Run(2 * time.Minute)
	r.Disk.Writes = 0
	for range 60 {
		expectError(t, errors.Join(setField(r, datamgr.Name, "same"), stop(r)), nil)
		r.Run(time.Minute)
	}
	if r.Disk.Writes != 0 {
		t.Errorf("%d writes in an hour without a change", r.Disk.Writes)
	}
}

func TestRunningBatchSurvivesACut(t *testing.T) {
	r := managertest.New(t, metered)
	r.Give("x.a", 2)
	expectError(t, errors.Join(setField(r, datamgr.Name, "Cut"), start(r)), nil)
	managertest.Start(t, r.Disk.Cut(), metered).Expect("batch1", 1)
	r.Run(10 * time.Second)
	r.Stop()

	r = managertest.Prepare(t, r.Disk.Cut(), metered)
	r.Give("x.a", 4)
	r.Next()
	r.Run(10 * time.Second)
	seconds := (r.Now - time.Hour - managertest.Tick).Seconds()
	expectError(t, stop(r), nil)
	if p := onlyReport(t, r); !p.Interrupted || p.Name != "Cut" || *p.Channels[0].Min != 2 || p.Seconds > 10.001+seconds {
		t.Errorf("the report is %+v", p)
	}
	r.Expect("batch1.counter", 20+4*seconds)
}

func TestSlowRestoreLosesNothing(t *testing.T) {
	r := managertest.New(t, metered)
	r.Give("x.a", 1)
	expectError(t, start(r), nil)
	r.Run(5 * time.Second)
	r.Stop()

	disk := r.Disk.Cut()
	disk.Slow = true
	r = managertest.Start(t, disk, metered)
	r.Give("x.a", 1)
	r.RunBatch(1, true, datamgr.User{}, fail(t)) // it will turn out to be running
	r.Run(2 * time.Minute)
	r.ExpectQuality("u1.total", point.Bad, "not restored yet")
	if r.ExpectQuality("batch1", point.Bad, "not restored yet"); disk.Writes != 0 {
		t.Fatal("what was retained has been overwritten")
	}
	disk.Finish()
	r.Expect("u1.total", 125)
}

func TestUnreadableDiskIsTriedAgain(t *testing.T) {
	r := managertest.Start(t, &managertest.Disk{Fault: errDisk}, watched+"kind = 'upper'\nvalue = 1\n[batch.1]")
	expectError(t, start(r), errDisk)
	r.Give("x.a", 1)
	if r.Expect("relay1", 1); !strings.Contains(strings.Join(r.Warnings(), ""), errDisk.Error()) {
		t.Errorf("the warnings are %q", r.Warnings())
	}
	r.Disk.Fault = nil
	r.Run(6 * time.Second)
	if expectError(t, start(r), nil); len(r.Warnings()) != 0 {
		t.Errorf("the warnings are %q", r.Warnings())
	}
}

func TestFailedCommandChangesNothing(t *testing.T) {
	r := managertest.New(t, metered+"auto_number = true")
	r.Give("x.a", 1)
	r.Disk.Fault = errDisk
	expectError(t, start(r), errDisk)
	expectError(t, setField(r, datamgr.Name, "x"), errDisk)
	r.Point("u1.total").Set(point.Sample{Number: 99}, fail(t))
	if state, _ := r.Batch(1); state != (datamgr.BatchState{}) {
		t.Fatalf("the batch is %+v", state)
	}
	r.Expect("u1.total", 0)
	r.Disk.Fault = nil
	expectError(t, start(r), nil)
	r.Disk.Fault = errDisk
	expectError(t, stop(r), errDisk)
	r.Run(time.Second)
	r.Expect("batch1.counter", 1)
	r.ExpectLog("Batch 1 started")
}

func TestCommandsWaitForTheDiskInTurn(t *testing.T) {
	r := managertest.New(t, metered)
	r.Give("x.a", 1)
	r.Disk.Slow = true
	r.Point("u1.total").Set(point.Sample{Number: 100}, succeed(t))
	r.RunBatch(1, true, datamgr.User{}, succeed(t))
	r.RunBatch(1, true, datamgr.User{}, fail(t))
	r.Run(time.Second)
	r.Expect("batch1", 0)
	r.Disk.Finish()
	r.Expect("batch1", 1)
	r.Expect("u1.total", 101)
}

func TestCalendar(t *testing.T) {
	// Each date adds 1. A "cut" is a power cut; the figures are day, month and year at the end.
	for dates, want := range map[string][3]float64{
		"2027-03-12 2027-03-12":                           {2, 2, 2},
		"2027-03-12 2027-03-13":                           {1, 2, 2},
		"2027-03-31 2027-04-01 2027-04-02":                {1, 2, 3},
		"2027-12-31 2028-01-01":                           {1, 1, 1},
		"2027-03-12 cut 2028-03-12":                       {1, 1, 1},
		"1970-01-01 2027-03-12":                           {2, 2, 2},
		"2027-03-12 cut 1970-01-01 1970-01-02 2027-03-12": {4, 4, 4},
		"2027-03-12 cut 2026-11-30 2027-03-12":            {3, 3, 3},
		"2027-03-12 cut 2026-11-30 cut 2027-03-13":        {1, 3, 3},
		"2027-03-12 2027-03-11 2027-03-12 2027-03-13":     {1, 4, 4},
		"2027-03-12 2031-07-01 2027-03-12":                {3, 3, 3},
		"2027-03-12 2031-07-01 2027-03-13":                {2, 3, 3},
		"2027-03-12 2027-04-12 2027-03-12 2027-04-01":     {1, 1, 4},
		"2099-01-01 2027-03-12 2027-03-13":                {1, 3, 3},
		"2099-01-01 2027-03-31 2027-04-01":                {1, 1, 3},
	} {
		t.Run(dates, func(t *testing.T) {
			const toml = "digital.1 = { source = 'x.p', function = 'pulse-counter' }"
			var r *managertest.Rig
			var clock time.Time
			disk, days := &managertest.Disk{}, 0.0
			for date := range strings.FieldsSeq(dates) {
				if date == "cut" {
					r.Stop()
					r, disk = nil, disk.Cut()
					continue
				}
				if clock, _ = time.Parse(time.DateOnly, date); r == nil {
					disk.Slow = true
					r = managertest.Prepare(t, disk, toml)
					r.SetWall(func() time.Time { return clock })
					disk.Finish()
				}
				r.Run(2 * time.Second)
				r.Give("x.p", 1)
				r.Give("x.p", 0)
				days++
			}
			r.Expect("d1.total", days)
			for i, period := range []string{"day", "month", "year"} {
				r.Expect("d1.total."+period, want[i])
			}
		})
	}
}
