// Package managertest runs a data manager on virtual time, with fakes for its
// sources, its hardware and its disk.
package managertest

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/hal/haltest"
)

// Tick is how often the rig steps the manager.
const Tick = 10 * time.Millisecond

// Rig has the numbers x.a to x.c and the states x.p and x.q for channels to read,
// all good and zero at first, and the state x.out for a relay to switch.
type Rig struct {
	*datamgr.Manager
	T      testing.TB
	Now    time.Duration
	Disk   *Disk
	Parsed *config.Config
	Table  point.Table
	Values map[string]point.Sample

	Inputs     map[string]*haltest.Input // by line; the last one opened
	Outputs    map[string]*haltest.Output
	SafeLevels map[string]bool
	LineFault  error // keeps every line from opening

	// Configured and Stepped, if set, run after each Configure and Step.
	Configured func()
	Stepped    func(scanned bool)
}

// New starts a manager with an empty disk, and scans once.
func New(t testing.TB, toml string) *Rig { return Start(t, &Disk{}, toml) }

// Start is New with what a disk holds.
func Start(t testing.TB, disk *Disk, toml string) *Rig {
	t.Helper()
	r := Prepare(t, disk, toml)
	r.Run(Tick)
	return r
}

// Prepare is Start without the scan.
func Prepare(t testing.TB, disk *Disk, toml string) *Rig {
	t.Helper()
	r := newRig(t)
	r.Disk, disk.rig = disk, r
	r.Reconfigure(toml)
	r.Start(disk, datamgr.Hardware{Input: r.openInput, Relay: r.openRelay, Analog: datamgr.Board.Analog})
	t.Cleanup(r.Stop)
	return r
}

func newRig(t testing.TB) *Rig {
	r := &Rig{
		Manager: datamgr.New(), T: t, Now: time.Hour, Values: map[string]point.Sample{},
		Inputs: map[string]*haltest.Input{}, Outputs: map[string]*haltest.Output{}, SafeLevels: map[string]bool{},
	}
	var field point.List
	for name, kind := range map[string]point.Kind{
		"x.a": point.Number, "x.b": point.Number, "x.c": point.Number, "x.p": point.Bool, "x.q": point.Bool, "x.out": point.Bool, "x.raw": point.Bytes,
	} {
		r.Set(name, 0)
		field.Add(&point.Point{Name: name, Kind: kind, Read: func() point.Sample { return r.Values[name] }})
	}
	field.Point("x.out").Follow = func(s point.Sample) error {
		r.Values["x.out"] = s
		return nil
	}
	r.Table = point.Table{r.Manager, &field}
	return r
}

// Problems gives what is wrong with a configuration, or nothing.
func Problems(t testing.TB, toml string) string {
	if err := newRig(t).configure(toml); err != nil {
		return err.Error()
	}
	return ""
}

func (r *Rig) configure(toml string) error {
	cfg, err := config.Parse([]byte(toml), nil)
	if err != nil {
		return err
	}
	r.Parsed = cfg
	if problems := r.Configure(&cfg.Data, r.Table); len(problems) > 0 {
		return fmt.Errorf("%s: %w", strings.Join(problems[0].Path, "."), problems[0].Err)
	}
	if r.Configured != nil {
		r.Configured()
	}
	return nil
}

// Reconfigure puts a sound configuration in force.
func (r *Rig) Reconfigure(toml string) {
	r.T.Helper()
	if err := r.configure(toml); err != nil {
		r.T.Fatal(err)
	}
}

func (r *Rig) openInput(line string) (hal.Input, error) {
	if r.LineFault != nil {
		return nil, r.LineFault
	}
	r.Inputs[line] = &haltest.Input{}
	return r.Inputs[line], nil
}

func (r *Rig) openRelay(line string, level, safe bool) (hal.Output, error) {
	if r.LineFault != nil {
		return nil, r.LineFault
	}
	r.Outputs[line], r.SafeLevels[line] = &haltest.Output{}, safe
	return r.Outputs[line], r.Outputs[line].Set(level)
}

// Run lets time pass.
func (r *Rig) Run(d time.Duration) {
	for end := r.Now + d; r.Now < end; {
		r.step()
	}
}

// Next runs to the end of the next scan.
func (r *Rig) Next() {
	for !r.step() {
	}
}

func (r *Rig) step() (scanned bool) {
	r.Now += Tick
	if scanned = r.Step(r.Now); r.Stepped != nil {
		r.Stepped(scanned)
	}
	return scanned
}

// Set gives a source a good value.
func (r *Rig) Set(name string, v float64) {
	r.Values[name] = point.Sample{Number: v, Quality: point.Good}
}

// Give is Set and Next.
func (r *Rig) Give(name string, v float64) {
	r.Set(name, v)
	r.Next()
}

// Lose turns a source bad, and scans.
func (r *Rig) Lose(name string) {
	r.Values[name] = r.Values[name].Worsen(point.Bad, "lost")
	r.Next()
}

// Read reads a point.
func (r *Rig) Read(name string) point.Sample { return r.Table.Point(name).Read() }

// Expect demands a point's value, whatever its quality, to within rounding.
func (r *Rig) Expect(name string, want float64) {
	r.T.Helper()
	if got := r.Read(name).Number; !(math.Abs(got-want) <= 1e-9*max(1, math.Abs(want))) {
		r.T.Fatalf("%s is %v, want %v", name, got, want)
	}
}

// ExpectQuality demands a point's quality, and a part of its reason.
func (r *Rig) ExpectQuality(name string, want point.Quality, reason string) {
	r.T.Helper()
	if s := r.Read(name); s.Quality != want || !strings.Contains(s.Reason, reason) {
		r.T.Fatalf("%s is %v (%s), want %v (%s)", name, s.Quality, s.Reason, want, reason)
	}
}

// ExpectLog demands exactly these entries since the last call.
func (r *Rig) ExpectLog(want ...string) {
	r.T.Helper()
	if got := r.Disk.TakeLog(); !slices.Equal(got, want) {
		r.T.Fatalf("the logbook has %q, want %q", got, want)
	}
}
