package storage

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestHistoryAgainstAModel(t *testing.T) {
	t.Parallel()
	entry := rapid.Custom(func(t *rapid.T) Entry {
		return Entry{
			Time:     time.Unix(rapid.Int64Range(-1<<40, 1<<40).Draw(t, "s"), rapid.Int64Range(0, 999999999).Draw(t, "ns")),
			Unsynced: rapid.Bool().Draw(t, "unsynced"),
			Uptime:   time.Duration(rapid.Int64().Draw(t, "uptime")),
			User:     rapid.StringN(0, 5, -1).Draw(t, "user"),
			Text:     strings.Repeat("x", rapid.IntRange(0, maxText).Draw(t, "length")),
		}
	})
	key := rapid.SampledFrom([]string{"a", "b", "c"})
	rapid.Check(t, func(rt *rapid.T) {
		dir, o := t.TempDir(), Options{LogEntries: rapid.IntRange(1, 300).Draw(rt, "ring")}
		h := sound(t, OpenHistory, dir, o)
		var log []Entry
		values, boot, seq := map[string][]byte{}, uint32(1), uint64(0)
		rt.Repeat(map[string]func(*rapid.T){
			"apply": func(rt *rapid.T) {
				v := Value{Key: key.Draw(rt, "key")}
				if rapid.Bool().Draw(rt, "store") {
					v.Data = bytes.Repeat([]byte{byte(seq)}, rapid.IntRange(0, 6000).Draw(rt, "size"))
				}
				c := Change{Entries: rapid.SliceOfN(entry, 0, 60).Draw(rt, "entries"), Values: []Value{v}}
				for _, e := range c.Entries {
					seq++
					e.Seq, e.Boot = seq, boot
					log = append(log, e)
				}
				equal(rt, "last", must(h.Apply(c)), seq)
				equal(rt, "filled in", c.Entries, log[len(log)-len(c.Entries):])
				log, values[v.Key] = log[max(0, len(log)-o.LogEntries):], v.Data
			},
			"reopen": func(*rapid.T) {
				check(h.Close())
				h = sound(t, OpenHistory, dir, o)
				boot++
			},
			"read": func(rt *rapid.T) {
				n, from := rapid.IntRange(0, 400).Draw(rt, "n"), rapid.Uint64Range(0, seq+2).Draw(rt, "from")
				equal(rt, "Last", must(h.Last(n)), log[max(0, len(log)-n):])
				want := slices.DeleteFunc(slices.Clone(log), func(e Entry) bool { return e.Seq < from })
				equal(rt, "Entries", must(h.Entries(from, n)), want[:min(n, len(want))])
				for k, want := range values {
					got, ok, err := h.Get(k)
					equal(rt, "value "+k, err == nil && ok == (want != nil) && bytes.Equal(got, want), true)
				}
			},
			"": func(rt *rapid.T) {
				c := must(h.VerifyLog())
				want := LogCheck{Entries: uint64(len(log)), Last: seq, Head: c.Head}
				if len(log) > 0 {
					want.First = log[0].Seq
				}
				equal(rt, "VerifyLog", c, want)
			},
		})
		check(h.Close())
	})
}

func TestRingsWrapAndTheFileStopsGrowing(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	h := sound(t, OpenHistory, dir, Options{LogEntries: 3000})
	var half int64
	for round := range 30 {
		must(h.Apply(Change{Entries: entries(round*1000+1, 1000), Reports: make([][]byte, 1000)}))
		if round == 15 {
			half = must(os.Stat(h.db.path)).Size()
		}
	}
	equal(t, "size", must(os.Stat(h.db.path)).Size(), half)
	all := must(h.Entries(0, 5000))
	equal(t, "entries", []uint64{uint64(len(all)), all[0].Seq}, []uint64{3000, 27001})
	must(h.Apply(Change{Reports: [][]byte{[]byte("newest")}}))
	equal(t, "newest reports", must(h.Reports(2)), []Report{{Seq: 30000}, {30001, []byte("newest")}})
	reports := must(h.Reports(1 << 30))
	equal(t, "reports", []uint64{uint64(len(reports)), reports[0].Seq}, []uint64{keptReports, 20002})
	check(h.Close())

	h = sound(t, OpenHistory, dir, Options{LogEntries: 10})
	equal(t, "after one step of shrinking", must(h.VerifyLog()).Entries, 3000-extraDrops)
	must(h.Apply(Change{}))
	must(h.Apply(Change{}))
	c := must(h.VerifyLog())
	equal(t, "shrunk", c, LogCheck{Entries: 10, First: 29991, Last: 30000, Head: c.Head})
}

func TestVerifyLogWhileTheRingTurns(t *testing.T) {
	t.Parallel()
	h := sound(t, OpenHistory, t.TempDir(), Options{LogEntries: 3000})
	must(h.Apply(Change{Entries: entries(1, 3000)}))
	var c chainCheck
	check(h.db.view(c.step))
	equal(t, "done in one step", c.done, false)
	must(h.Apply(Change{Entries: entries(1, 2500)})) // drops the entries it stopped at
	for !c.done && c.fault == "" {
		check(h.db.view(c.step))
	}
	equal(t, "fault", c.fault, "")
	equal(t, "reached", c.seq, 5500)
}

func TestLongFieldsAreCut(t *testing.T) {
	t.Parallel()
	h := sound(t, OpenHistory, t.TempDir(), Options{})
	must(h.Apply(Change{Entries: []Entry{{Device: strings.Repeat("d", 300), Text: strings.Repeat("ä", 5000)}}}))
	equal(t, "entry", must(h.Last(1)), []Entry{{
		Seq: 1, Boot: 1, Device: strings.Repeat("d", 252) + "...", Text: strings.Repeat("ä", 1022) + "...",
	}})
	_, err := h.Apply(Change{Entries: entries(1, 1), Reports: [][]byte{make([]byte, maxReport+1)}})
	mentions(t, err, "a report has 262145 bytes")
	equal(t, "last entry", must(h.Apply(Change{})), 1)
}

func TestVerifyLogFindsTampering(t *testing.T) {
	t.Parallel()
	read := func(t *txn, n uint64) []byte { return bytes.Clone(must(t.get(logBucket, numberKey(n)))) }
	write := func(t *txn, n uint64, data []byte) { check(t.put(logBucket, numberKey(n), data)) }
	altered := func(t *txn, n uint64) []byte { return bytes.Replace(read(t, n), []byte("oven"), []byte("kiln"), 1) }
	rechain := func(t *txn, n uint64, data []byte) {
		sum := chain(digest(read(t, n-1)), n, data[sha256.Size:])
		copy(data, sum[:])
		write(t, n, data)
	}
	sample := sampleFolder(t)
	for want, tamper := range map[string]func(*txn){
		"entry 50 breaks the chain":  func(t *txn) { write(t, 50, altered(t, 50)) },
		"entry 1 breaks the chain":   func(t *txn) { write(t, 1, altered(t, 1)) },
		"entry 61 breaks the chain":  func(t *txn) { rechain(t, 60, altered(t, 60)) },
		"entry 70 breaks the chain":  func(t *txn) { a, b := read(t, 70), read(t, 71); write(t, 70, b); write(t, 71, a) },
		"entry 80 breaks the chain":  func(t *txn) { write(t, 80, []byte("short")) },
		"entry 90 is missing":        func(t *txn) { write(t, 90, nil) },
		"entry 1 is missing":         func(t *txn) { write(t, 1, nil) },
		"199 to 200 are missing":     func(t *txn) { write(t, 199, nil); write(t, 200, nil) },
		"entry 200 does not end the": func(t *txn) { rechain(t, 200, altered(t, 200)) },
		"entry 201 does not belong":  func(t *txn) { rechain(t, 201, read(t, 200)) },
	} {
		t.Run(want, func(t *testing.T) {
			dir := cloneFolder(t, sample)
			forge(filepath.Join(dir, historyName), tamper)
			h := sound(t, OpenHistory, dir, Options{LogEntries: 210})
			mentions(t, must(h.VerifyLog()).Fault, want)
			must(h.Apply(Change{Entries: entries(1, 211)}))
			equal(t, "fault once the ring has turned", must(h.VerifyLog()).Fault, "")
		})
	}
}

func TestNegativeRingIsRefused(t *testing.T) {
	_, _, err := OpenHistory(t.TempDir(), Options{LogEntries: -1})
	mentions(t, err, "cannot keep -1 entries")
}

func BenchmarkHistory(b *testing.B) {
	for _, size := range []int{1000, keptEntries} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			dir, o := b.TempDir(), Options{Verify: inChild.Verify, LogEntries: size}
			h := sound(b, OpenHistory, dir, o)
			for n := 0; n < size; n += 1000 {
				must(h.Apply(Change{Entries: entries(n, 1000)}))
			}
			b.Run("Apply", func(b *testing.B) {
				c := Change{Entries: entries(1, 1), Values: []Value{{"total", make([]byte, 8)}}}
				for b.Loop() {
					must(h.Apply(c))
				}
			})
			b.Run("Last20", func(b *testing.B) {
				for b.Loop() {
					must(h.Last(20))
				}
			})
			b.Run("VerifyLog", func(b *testing.B) {
				for b.Loop() {
					equal(b, "fault", must(h.VerifyLog()).Fault, "")
				}
			})
			check(h.Close())
			b.Run("Open", func(b *testing.B) {
				for b.Loop() {
					check(sound(b, OpenHistory, dir, o).Close())
				}
				b.ReportMetric(float64(must(os.Stat(h.db.path)).Size())/(1<<20), "file-MiB")
			})
		})
	}
}
