package store

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/storage"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// bench is a store, with a plant and a logbook that only remember.
type bench struct {
	*Store
	t   *testing.T
	dir string

	seen    sync.Mutex
	running string
	renewed []string
	logged  string
}

func (b *bench) Reconfigure(_ context.Context, cfg *config.Config, retained ...string) error {
	b.seen.Lock()
	defer b.seen.Unlock()
	b.running, b.renewed = cfg.Text, retained
	return nil
}

const limited = `[universal.1]
source = "fieldbus"
[limit.1]
channel = "u1"
kind = "upper"
value = 10
`

func newBench(t *testing.T) *bench {
	b := &bench{t: t, dir: t.TempDir()}
	b.restart("")
	t.Cleanup(func() { b.Close() })
	must(0, b.Import([]byte(limited), nil))
	must(b.Commit("ann", "", 0))
	return b
}

func (b *bench) restart(file string) {
	if b.Store != nil {
		b.Close()
	}
	if file != "" {
		path := filepath.Join(b.dir, "plant.toml")
		must(0, os.WriteFile(path, []byte(file), 0o600))
		file = path
	}
	s, p, err := Open(b.dir, file, storage.Options{})
	b.Store, b.running = must(s, err), p.Config.Text
	s.Start(b, func(c storage.Change) {
		b.seen.Lock()
		defer b.seen.Unlock()
		for _, e := range c.Entries {
			b.logged += e.Text + " by " + e.User + "\n"
		}
	})
}

func editing(key string, value any) func(string) (string, error) {
	return func(source string) (string, error) { return config.Edit(source, must(config.SplitKey(key)), value) }
}

func (b *bench) stage(key string, value any) {
	must(0, b.Stage(func(d *Draft) (err error) {
		d.Text, err = editing(key, value)(d.Text)
		return err
	}))
}

// state is the limit's value and the channel's name, as they run.
func (b *bench) state() string {
	b.seen.Lock()
	defer b.seen.Unlock()
	values := config.Values(b.running)
	return config.Literal([]any{config.Lookup(values, []string{"limit", "1", "value"}), config.Lookup(values, []string{"universal", "1", "name"})})
}

func (b *bench) expect(want string) {
	b.t.Helper()
	for deadline := time.Now().Add(time.Minute); b.state() != want; time.Sleep(5 * time.Millisecond) {
		if b.trialEnds().IsZero() && b.Draft().Text != "" && b.state() != want || time.Now().After(deadline) {
			b.t.Fatalf("%s runs, want %s", b.state(), want)
		}
	}
}

func (b *bench) trialEnds() (ends time.Time) {
	b.changes.Lock()
	defer b.changes.Unlock()
	if b.trial != nil {
		ends = b.trial.Ends
	}
	return ends
}

func TestRefusedCommitKeepsTheDraft(t *testing.T) {
	b := newBench(t)
	b.stage("universal.1.name", "Flow")
	b.stage("limit.1.kind", "uper")
	if _, err := b.Commit("ann", "", 0); err == nil || len(must(b.Staged())) != 2 || b.Current().Number != 1 {
		t.Fatalf("%v; staged is %v", err, must(b.Staged()))
	}
	b.stage("limit.1.kind", "lower")
	must(b.Commit("bob", "", 0))
	b.expect(`[10, "Flow"]`)
	if want := `revision 2: limit.1.kind: "upper" -> "lower" by bob`; !strings.Contains(b.logged, want) {
		t.Errorf("the logbook has:\n%s", b.logged)
	}
}

func TestAcceptedLimitIsNeverLost(t *testing.T) {
	b := newBench(t)
	b.stage("universal.1.name", "Flow")
	must(0, b.Amend("plc", "limits accepted", editing("limit.1.value", 20.0)))
	b.expect(`[20, <nil>]`)
	must(b.Commit("ann", "", time.Hour))
	b.expect(`[20, "Flow"]`)
	must(0, b.Amend("plc", "limits accepted", editing("limit.1.value", 30.0)))
	must(b.Rollback("ann", 0, 0))
	b.expect(`[30, <nil>]`)

	b.stage("limit.1", nil) // and it does not bring back a limit that is to go
	must(0, b.Amend("plc", "limits accepted", editing("limit.1.value", 40.0)))
	must(b.Commit("ann", "", 0))
	b.expect(`[<nil>, <nil>]`)
}

func TestRollbackLeavesChangesStaged(t *testing.T) {
	b := newBench(t)
	b.stage("limit.1.value", 20.0)
	must(b.Commit("ann", "", 0))
	b.stage("universal.1.name", "Flow")
	must(b.Rollback("ann", 0, 0))
	b.expect(`[10, <nil>]`)
	must(b.Commit("ann", "", 0))
	b.expect(`[10, "Flow"]`)
	must(b.Rollback("ann", 2, 0))
	b.expect(`[20, <nil>]`)
	if _, err := b.Rollback("ann", 99, 0); err == nil {
		t.Error("it went back to a revision that never was")
	}
}

func TestTrial(t *testing.T) {
	// shift moves the stored trial, as a restart at another time of the clock would.
	shift := func(b *bench, by time.Duration) {
		moved := *b.trial
		moved.Began, moved.Ends = moved.Began.Add(by), moved.Ends.Add(by)
		must(0, b.Put(moved.value()))
		b.restart("")
	}
	for name, c := range map[string]struct {
		then    func(*bench)
		want    string
		pending bool
	}{
		"restart":        {func(b *bench) { b.restart("") }, "[20, <nil>]", true},
		"late restart":   {func(b *bench) { shift(b, -2*time.Hour) }, "[10, <nil>]", false},
		"nearly late":    {func(b *bench) { shift(b, time.Second/2-time.Hour) }, "[10, <nil>]", false},
		"clock set back": {func(b *bench) { shift(b, 48*time.Hour) }, "[10, <nil>]", false},
		"confirmed":      {func(b *bench) { must(0, b.Confirm("ann")); b.restart("") }, "[20, <nil>]", false},
		"a new file":     {func(b *bench) { b.restart(strings.Replace(limited, "10", "50", 1)) }, "[50, <nil>]", false},
		"a plain commit": {func(b *bench) { b.stage("limit.1.value", 30.0); must(b.Commit("ann", "", 0)) }, "[30, <nil>]", false},
		"a second trial": {func(b *bench) { b.stage("limit.1.value", 30.0); must(b.Commit("ann", "", time.Millisecond)) }, "[10, <nil>]", false},
		"a failed disk": {func(b *bench) {
			b.changes.Lock()
			defer b.changes.Unlock()
			must(0, b.settings.Load().Close())
			b.expire()
		}, "[10, <nil>]", false},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			b.stage("limit.1.value", 20.0)
			must(b.Commit("ann", "", time.Hour))
			c.then(b)
			b.expect(c.want)
			if err := b.Confirm("ann"); errors.Is(err, ErrNoTrial) == c.pending {
				t.Errorf("a confirmation gives %v", err)
			}
		})
	}
}

func TestRetainedValuesTravelButNotPasswords(t *testing.T) {
	b, spare := newBench(t), newBench(t)
	must(0, b.Put(storage.Value{Key: "address/plc", Data: []byte{5, 0}}, storage.Value{Key: "local/password/engineer", Data: []byte("hash")}, storage.Value{Key: "mode/field", Data: []byte{0}}))
	must(0, spare.Put(storage.Value{Key: "profinet/old", Data: []byte("old")}))
	e := must(b.Export())
	if len(e.Retained) != 1 {
		t.Fatalf("exported are %q", e.Retained)
	}
	e.Retained["local/password/engineer"] = []byte("made up")
	must(0, spare.Import([]byte(e.Pack()), nil))
	must(spare.Commit("ann", "", time.Hour))
	expect := func(want ...string) {
		t.Helper()
		var keys []string
		for _, v := range must(spare.settings.Load().Values()) {
			keys = append(keys, v.Key)
		}
		if !slices.Equal(keys, want) || !slices.Equal(spare.renewed, []string{"address/plc", "profinet/old"}) {
			t.Errorf("the spare has %q, and renewed %q", keys, spare.renewed)
		}
	}
	expect("address/plc", trialKey)
	must(spare.Rollback("ann", 0, 0))
	expect("profinet/old")
}

func TestExportAsConfigFile(t *testing.T) {
	b := newBench(t)
	packed := config.Export{Text: limited, Retained: map[string][]byte{"address/plc": {5, 0}}}.Pack()
	b.restart(packed)
	b.stage("limit.1.value", 20.0)
	must(b.Commit("ann", "", 0))
	b.restart(packed)
	b.expect("[20, <nil>]")
	if address, _, _ := b.Get("address/plc"); !slices.Equal(address, []byte{5, 0}) {
		t.Errorf("the address is %v", address)
	}
	if err := b.Import([]byte(strings.Replace(packed, "upper", "uper", 1)), nil); err == nil || !strings.HasPrefix(err.Error(), "line 6:") {
		t.Errorf("a fault in line 6 of the file gives %v", err)
	}
}
