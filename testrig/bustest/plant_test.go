// Package bustest runs the PROFIBUS masters and slaves together on the virtual bus.
package bustest

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/testrig"
)

const (
	ms    = time.Millisecond
	ident = 0x0A35

	sapAlarm, sapRecords, sapControl, sapGetCfg, sapDiag, sapSetPrm, sapCheckCfg fdl.SAP = 50, 51, 58, 59, 60, 61, 62
)

// plant is a bus with its stations. The referee's verdict ends the test.
type plant struct {
	*testrig.Bus
	t      testing.TB
	params fdl.Params
	frames []frame // since record
}

// frame is a frame seen on the line.
type frame struct {
	fdl.Telegram
	start, end time.Duration
	raw        []byte
	disturbed  bool
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newPlant(t testing.TB, baud fdl.Baud, tune ...func(*fdl.Params)) *plant {
	p := &plant{t: t, params: must(fdl.DefaultParams(baud, 2))}
	for _, f := range tune {
		f(&p.params)
	}
	p.Bus = testrig.NewBus(p.params)
	t.Cleanup(func() {
		if err := p.Err(); err != nil {
			t.Error(err)
		}
		if t.Failed() && len(p.frames) > 0 {
			t.Log("the last frames:\n", trace(p.frames[max(len(p.frames)-40, 0):]))
		}
	})
	return p
}

func slotTime(bits int) func(*fdl.Params) { return func(p *fdl.Params) { p.SlotTime = bits } }

func singleMaster(p *fdl.Params) { p.SingleMaster = true }

func (p *plant) bits(n int) time.Duration { return p.params.Baud.Bits(n) }

// record starts to keep the frames, and drops those so far.
func (p *plant) record() {
	if p.frames == nil {
		p.Observe(func(f testrig.BusFrame) {
			raw := bytes.Clone(f.Data)
			t, _ := fdl.Parse(raw)
			p.frames = append(p.frames, frame{t, f.Start, f.End, raw, f.Disturbed})
		})
	}
	p.frames = []frame{}
}

// requests picks the recorded requests to one SAP of one address.
func (p *plant) requests(address byte, sap fdl.SAP) []frame {
	return slices.DeleteFunc(slices.Clone(p.frames), func(f frame) bool { return !isRequest(f.Telegram, address, sap) })
}

func isRequest(t fdl.Telegram, address byte, sap fdl.SAP) bool {
	return t.IsRequest() && t.DA == address && t.DSAP == sap && t.FC.Function() != fdl.AskStatus
}

func trace(frames []frame) string {
	var b strings.Builder
	for _, f := range frames {
		mark := map[bool]string{true: "!"}[f.disturbed]
		fmt.Fprintf(&b, "%12v %1s % X\n", f.start, mark, f.raw[:min(len(f.raw), 24)])
	}
	return b.String()
}

func (p *plant) await(limit time.Duration, what string, done func() bool) {
	p.t.Helper()
	if !p.RunUntil(limit, done) {
		p.t.Fatalf("at %v, after %v, still waiting for %s", p.Now(), limit, what)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func equalBytes(t testing.TB, what string, got []byte, want ...byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Fatalf("%s: got [% X], want [% X]", what, got, want)
	}
}

func within[T time.Duration | int | uint64](t testing.TB, what string, got, least, most T) {
	t.Helper()
	if got < least || got > most {
		t.Fatalf("%s: got %v, want %v to %v", what, got, least, most)
	}
}
