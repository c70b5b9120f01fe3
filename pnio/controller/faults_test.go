package controller_test

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/controller"
	"github.com/buskeeper/buskeeper/pnio/device"
	"github.com/buskeeper/buskeeper/pnio/internal/pntest"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
)

// rough loses, doubles and delays that many frames in a hundred, each.
func rough(seed uint64, percent int) func([]byte) []time.Duration {
	random := rand.New(rand.NewPCG(seed, 0))
	return func([]byte) []time.Duration {
		late := time.Duration(random.IntN(1500)) * ms
		switch n := random.IntN(100); {
		case n < percent:
			return nil
		case n < 2*percent:
			return []time.Duration{latency, latency + late}
		case n < 3*percent:
			return []time.Duration{latency + late}
		}
		return []time.Duration{latency}
	}
}

func TestLossDuplicationAndReordering(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := newRig(t)
		f, cfg := r.field(1), fieldConfig(1)
		cfg.Period, cfg.WatchdogFactor, cfg.Submodules = 128*ms, 10, modules
		cfg.LegacyStartup, cfg.MultipleWrite = rapid.Bool().Draw(t, "legacy"), rapid.Bool().Draw(t, "multiple")
		cfg.Records = []controller.Record{record(slot1, 1, pattern(2000)), record(slot2, 2, pattern(3))}
		r.fate = rough(rapid.Uint64().Draw(t, "seed"), rapid.IntRange(1, 20).Draw(t, "percent"))
		u := r.add(cfg)

		var asked, answered int
		var confirmed []uint16
		var faults []device.Diagnosis
		for round, errorType := range rapid.SliceOfN(rapid.Uint16Range(1, 4), 20, 20).Draw(t, "faults") {
			index := uint16(100 + round)
			if u.WriteRecord(slot1, index, pattern(150*round), func(err error) {
				if answered++; err == nil {
					confirmed = append(confirmed, index)
				}
			}) == nil {
				asked++
			}
			fault := device.Diagnosis{Error: errorType}
			if i := slices.IndexFunc(faults, func(d device.Diagnosis) bool { return d.Error == errorType }); i >= 0 {
				faults = slices.Delete(faults, i, i+1)
			} else {
				faults = append(faults, fault)
			}
			check(t, f.SetDiagnoses(slot1, faults...))
			r.run(1500 * ms)
		}
		r.fate = nil
		r.run(25 * time.Second)

		if !u.exchanging() || !u.echoes(7) || asked != answered || !bytes.Equal(f.records[1], pattern(2000)) {
			t.Fatalf("%d of %d writes answered; status %+v", answered, asked, u.status)
		}
		executed := slices.DeleteFunc(f.writes, func(index uint16) bool { return index < 100 })
		if !slices.IsSorted(executed) || len(slices.Compact(slices.Clone(executed))) != len(executed) {
			t.Fatalf("writes ran twice or out of order: %v", executed)
		}
		for _, index := range confirmed {
			if !bytes.Equal(f.records[index], pattern(150*int(index-100))) {
				t.Fatalf("record %d was confirmed, but is %x", index, f.records[index])
			}
		}
		if len(u.status.Diagnoses) != len(faults) || slices.ContainsFunc(u.status.Diagnoses, func(d controller.Diagnosis) bool {
			return !slices.ContainsFunc(faults, func(fault device.Diagnosis) bool { return fault.Error == d.Error })
		}) {
			t.Fatalf("diagnoses %v, but the device has %+v", u.status.Diagnoses, faults)
		}
	})
}

func TestTheWatchdogDecidesAboutALostLink(t *testing.T) {
	r := newRig(t)
	f, cfg := r.field(1), fieldConfig(1)
	cfg.Period, cfg.WatchdogFactor, cfg.Submodules = 32*ms, 10, modules
	u := r.add(cfg).awaitExchange()
	flap := func(lasting time.Duration) {
		f.host.off = true
		r.SetLink(r.now, pnio.Link{})
		r.run(lasting)
		f.host.off = false
		r.SetLink(r.now, pnio.Link{Up: true, Mbits: 100})
	}
	first := u.conn.ID
	if flap(250 * ms); !u.exchanging() || !u.echoes(1) || u.conn.ID != first {
		t.Fatalf("after a short flap: connection %d, status %+v", u.conn.ID, u.status)
	}
	if flap(time.Second); u.status.Reason != controller.LinkDown {
		t.Errorf("after a long one: %+v", u.status)
	}
	if u.awaitExchange(); !u.echoes(2) || u.conn.ID == first {
		t.Errorf("there is no new connection: %+v", u.status)
	}
}

func liveHeap() int64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

func TestAbandonedStartUpsLeaveMemoryFlat(t *testing.T) {
	each(t, map[string]func([]byte) bool{
		"identification": isRPC(rpc.Response, rpc.ReadImplicit),
		"Connect":        isRPC(rpc.Response, rpc.Connect),
		"records":        isRPC(rpc.Response, rpc.Write),
		"PrmEnd":         isRPC(rpc.Response, rpc.Control),
		"first frame":    isCyclicFrom(pnio.MAC{2, 0, 0, 0, 2, 1}),
	}, func(t *testing.T, lost func([]byte) bool) {
		r := newRig(t)
		r.forget = true
		r.field(1)
		cfg := fieldConfig(1)
		cfg.Period, cfg.Submodules, cfg.Records = 512*ms, modules, []controller.Record{record(slot1, 1, pattern(100))}
		u := r.add(cfg)
		attempts, last := 0, rpc.Packet{}
		r.lose(func(frame []byte) bool {
			if p, ok := packetOf(frame); ok && p.Op == rpc.ReadImplicit && p.Activity != last.Activity {
				attempts, last = attempts+1, p
			}
			return lost(frame)
		})
		r.within(time.Hour, func() bool { return attempts == 50 })
		before := liveHeap()
		if !r.within(24*time.Hour, func() bool { return attempts == 1050 }) || u.exchanging() {
			t.Fatalf("%d attempts, status %+v", attempts, u.status)
		}
		if grown := liveHeap() - before; grown > 24<<10 {
			t.Errorf("the heap grew by %d bytes", grown)
		}
		r.fate = nil
		u.awaitExchange()
	})
}

// tour goes through all that the controller can send.
func tour(t tester) *rig {
	r := newRig(t)
	f := r.field(1)
	cfg := large(f)
	cfg.Submodules = cfg.Submodules[len(accessPoint):]
	u := r.add(cfg).awaitExchange()
	check(t, f.SetDiagnoses(slot1, device.Diagnosis{Error: 1}))
	check(t, f.SendAlarm(device.Alarm{Address: slot1, Type: pnio.AlarmProcess, USI: 1, Data: []byte{1}}))
	check(t, u.write(slot1, 1, pattern(3000)))
	_, err := u.read(slot1, 1, 0)
	check(t, err)
	u.Abort(u.conn.ID, pnio.AbortByApplication)
	u.awaitReason(controller.Dropped)
	u.awaitExchange().Remove()

	other := r.controller(controller.Config{Name: "other", MAC: pnio.MAC{2, 0, 0, 0, 1, 2}, Boot: 5})
	check(t, other.Scan(func([]controller.Station, error) {}))
	check(t, other.SetName(r.host.mac, "x", true, func(error) {}))
	r.run(time.Second)
	for _, err := range []error{
		r.Blink(f.host.mac, func(error) {}), r.SetName(f.host.mac, "odd", true, func(error) {}), r.Reset(f.host.mac, func(error) {}),
	} {
		check(t, err)
	}
	r.run(time.Second)
	return r
}

func TestTsharkFindsNothingMalformed(t *testing.T) {
	r := tour(t)
	out := pntest.Tshark(t, r.sent, "-Y", "eth.src == "+r.host.mac.String(), "-T", "fields",
		"-e", "_ws.col.Info", "-e", "_ws.malformed", "-e", "_ws.expert.message", "-E", "separator=|")
	for line := range bytes.Lines([]byte(out)) {
		// It remarks on every refusal, and the tour asks for one.
		if !bytes.HasSuffix(line, []byte("||\n")) && !bytes.HasSuffix(line, []byte("||SET not possible by local reasons\n")) {
			t.Errorf("%.60s ... %s", line, line[max(0, len(line)-120):])
		}
	}
	for _, want := range []string{
		"Ident Req", "Ident Ok", "Set Req", "Who has", "port-001.keeper", "Read Implicit request", "Connect request", "MultipleWrite",
		"ParameterEnd", "Application Ready.rsp", "Read request", "Fack", "Alarm Ack Low", "Alarm Ack High", "ERR-RTA", "Release request",
	} {
		if !bytes.Contains([]byte(out), []byte(want)) {
			t.Errorf("tshark saw no %q", want)
		}
	}
}

// FuzzAnswers spoils one of the device's frames, wherever the controller has got to.
func FuzzAnswers(f *testing.F) {
	for victim := range uint8(24) {
		f.Add(victim, uint16(20+7*int(victim)), []byte{0xFF, 0x80}, false)
		f.Add(victim, uint16(30+9*int(victim)), []byte{}, true)
	}
	f.Fuzz(func(t *testing.T, victim uint8, offset uint16, patch []byte, cut bool) {
		r := newRig(t)
		dev, cfg := r.field(1), fieldConfig(1)
		cfg.Period, cfg.MultipleWrite = 256*ms, true
		cfg.Submodules = append(slices.Clone(modules), pnio.Submodule{Slot: 3, Subslot: 1})
		cfg.Records = []controller.Record{record(slot1, 1, pattern(1500)), record(slot2, 2, nil)}
		u := r.add(cfg)
		seen := 0
		r.fate = func(frame []byte) []time.Duration {
			if pnio.MAC(frame[6:12]) == dev.host.mac && !isCyclicFrom(dev.host.mac)(frame) {
				if seen++; seen == int(victim) {
					at := 12 + int(offset)%(len(frame)-12)
					if copy(frame[at:], patch); cut {
						r.host.hear(frame[:max(at, 14)])
						return nil
					}
				}
			}
			return []time.Duration{latency}
		}
		r.HearFrame(0, patch)
		r.HearUDP(0, netip.MustParseAddrPort("10.0.0.9:34964"), patch)
		for errorType := range uint16(3) {
			check(t, dev.SetDiagnoses(slot1, device.Diagnosis{Error: 1 + errorType}))
			r.run(2 * time.Second)
		}
		r.fate = nil
		r.run(10 * time.Second)
		u.awaitExchange()
	})
}
