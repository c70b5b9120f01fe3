package controller_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/controller"
	"github.com/buskeeper/buskeeper/pnio/device"
	"github.com/buskeeper/buskeeper/pnio/internal/alarm"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

func TestALostConnectionComesBack(t *testing.T) {
	type scene struct {
		reason controller.Reason
		words  string
		cause  func(r *rig, f *field, u *user)
	}
	each(t, map[string]scene{
		"inputs stop":      {controller.Watchdog, "192ms", func(r *rig, f *field, _ *user) { r.lose(isCyclicFrom(f.host.mac)) }},
		"outputs stop":     {controller.Aborted, "CF 81 FD 05", func(r *rig, _ *field, _ *user) { r.lose(isCyclicFrom(r.host.mac)) }},
		"device aborts":    {controller.Aborted, "CF 81 FD 0D", func(_ *rig, f *field, _ *user) { f.Abort(f.conn.ID, pnio.AbortByApplication) }},
		"we abort":         {controller.Dropped, "application", func(_ *rig, _ *field, u *user) { u.Abort(u.conn.ID, pnio.AbortByApplication) }},
		"device restarted": {controller.Watchdog, "", func(r *rig, f *field, _ *user) { f.host.off, f.host.ip = true, r.field(1).host.ip }},
	}, func(t *testing.T, s scene) {
		r, f, u := pair(t)
		old := u.conn.ID
		s.cause(r, f, u)
		u.awaitReason(s.reason, s.words)
		lostAt := r.now
		if r.fate = nil; u.started {
			t.Error("the cyclic side still runs")
		}
		if u.awaitExchange(); r.now-lostAt > 1500*ms {
			t.Errorf("back after %v", r.now-lostAt)
		}
		u.Abort(old, pnio.AbortWatchdog)
		if !u.echoes(9) || u.starts != 2 || !u.exchanging() {
			t.Errorf("%d connections, status %+v", u.starts, u.status)
		}
	})
}

func TestAfterOurRestartTheOldConnectionGivesWayAtOnce(t *testing.T) {
	r := newRig(t)
	f, cfg := r.field(1), fieldConfig(1)
	cfg.WatchdogFactor = 30
	r.add(cfg).awaitExchange()
	r.host.off = true
	again := ownConfig
	again.Boot++
	r.controller(again).add(cfg).awaitExchange()
	if !slices.Equal(f.ends, []pnio.Status{pnio.AbortNewConnect}) || f.Status().Refusals != 0 {
		t.Errorf("ends %v, %d refusals", f.ends, f.Status().Refusals)
	}
}

func TestTheEndOfTheReplacedConnectionDoesNotEndTheNewOne(t *testing.T) {
	r, f, u := pair(t)
	ours, theirs := r.alarmReferences()
	alarm.NewLink(alarm.Config{Local: f.host.mac, Peer: r.host.mac, LocalRef: theirs, PeerRef: ours}, f.host.SendFrame).Abort(0xCF81FD0E)
	if r.run(ms); !u.exchanging() {
		t.Errorf("status %+v", u.status)
	}
}

func TestASecondControllerIsToldWhy(t *testing.T) {
	r, _, first := pair(t)
	second := r.controller(controller.Config{Name: "other", MAC: pnio.MAC{2, 0, 0, 0, 1, 2}, IP: ipOf("10.0.0.2/24"), Boot: 5}).add(fieldConfig(1))
	second.awaitReason(controller.ConnectRefused, "another controller")
	if !errors.Is(second.status.Code, pnio.CallNoFreeAR) || first.starts != 1 || !first.echoes(1) {
		t.Errorf("code %v; the first has %+v", second.status.Code, first.status)
	}
}

func TestSixtyFourDevicesComeAndGoWithoutDisturbingEachOther(t *testing.T) {
	cfg := ownConfig
	cfg.FirstFrameID, cfg.LastFrameID = 0xA000, 0xA03F
	r := (&network{t: t}).controller(cfg)
	var fields []*field
	for i := range controller.MaxDevices {
		fields = append(fields, r.field(i))
		r.add(fieldConfig(i))
	}
	if _, err := r.Add(fieldConfig(64), nil); err == nil {
		t.Error("a 65th device was taken")
	}
	r.run(1500 * ms)
	r.users[7].Remove()
	r.add(fieldConfig(7)).awaitExchange()
	if r.users[7].status.State != controller.Removed || !slices.Equal(fields[7].ends, []pnio.Status{pnio.AbortReleased}) {
		t.Errorf("removed: %+v, ends %v", r.users[7].status, fields[7].ends)
	}
	ids := map[uint16]bool{}
	for i, u := range slices.Delete(slices.Clone(r.users), 7, 8) {
		id := u.conn.Plan.Receive.FrameID
		if !u.exchanging() || u.starts != 1 || ids[id] || id < cfg.FirstFrameID || id > cfg.LastFrameID {
			t.Errorf("device %d: %d connections, frame %#x, status %+v", i, u.starts, id, u.status)
		}
		ids[id] = true
	}
	r.Close()
	if !r.within(10*ms, r.Closed) {
		t.Error("not closed")
	}
	for i, f := range fields {
		if f.Status().LastEnd.Status != pnio.AbortReleased {
			t.Errorf("device %d ended with %v", i, f.ends)
		}
	}
}

func TestCloseAtEveryStepLeavesTheDeviceFree(t *testing.T) {
	for frames := 1; ; frames++ {
		r := newRig(t)
		f, cfg := r.field(1), fieldConfig(1)
		cfg.Submodules, cfg.Records = modules, []controller.Record{record(slot1, 1, pattern(2000))}
		u := r.add(cfg)
		u.await("frames", func() bool { return len(r.sent) >= frames || u.exchanging() })
		last := u.exchanging()
		r.Close()
		closed := r.within(time.Second, r.Closed)
		if r.run(ms); !closed || u.started || f.channel.Running() || u.status.State != controller.Removed {
			t.Fatalf("after %d frames: closed %v, status %+v, device %+v", frames, closed, u.status, f.Status())
		}
		if last {
			return
		}
	}
}

func TestAnUnansweredReleaseBecomesAnAbort(t *testing.T) {
	r := newRig(t)
	f, cfg := r.field(1), fieldConfig(1)
	cfg.WatchdogFactor = 30
	r.add(cfg).awaitExchange()
	r.lose(isRPC(rpc.Request, rpc.Release))
	r.Close()
	closed := r.within(time.Second, r.Closed)
	if r.run(ms); !closed || !slices.Equal(f.ends, []pnio.Status{pnio.AbortRemoved}) {
		t.Errorf("closed %v, ends %v", closed, f.ends)
	}
}

func TestRecords(t *testing.T) {
	_, _, u := pair(t)
	check(t, u.write(slot1, 5, []byte{1, 2, 3}))
	if data, err := u.read(slot1, 5, 2); err != nil || !bytes.Equal(data, []byte{1, 2}) {
		t.Errorf("read %x, %v", data, err)
	}
	if _, err := u.read(slot1, 6, 0); !errors.Is(err, pnio.RecordBadIndex) {
		t.Errorf("unknown record: %v", err)
	}
	if err := u.write(slot1, refusedIndex, nil); !errors.Is(err, pnio.RecordBadRange) {
		t.Errorf("refused record: %v", err)
	}
}

func TestASlowWriteIsAwaitedAndRunsOnce(t *testing.T) {
	r, f, u := pair(t)
	f.slow = true
	var results []error
	for index := range uint16(2) {
		check(t, u.WriteRecord(slot1, index, []byte{1}, func(err error) { results = append(results, err) }))
	}
	r.run(20 * time.Second)
	if len(results) != 0 || len(r.frames(isRPC(rpc.Working, rpc.Write))) < 10 {
		t.Fatalf("results %v", results)
	}
	f.finish()
	if r.run(ms); !slices.Equal(results, []error{nil, nil}) || !slices.Equal(f.writes, []uint16{0, 1}) {
		t.Errorf("results %v, writes %v", results, f.writes)
	}
}

func TestAnUnansweredWriteCostsOnlyItself(t *testing.T) {
	r, f, u := pair(t)
	r.lose(isRPC(rpc.Response, rpc.Write))
	err := u.write(slot1, 1, []byte{1})
	if _, readErr := u.read(slot1, 1, 0); !errors.Is(err, controller.ErrNoAnswer) || readErr != nil || len(f.writes) != 1 || u.starts != 1 {
		t.Errorf("write %v, read %v, writes %v, %d connections", err, readErr, f.writes, u.starts)
	}
}

func TestALateCopyOfAWriteDoesNotRunInTheNextConnection(t *testing.T) {
	r, f, u := pair(t)
	r.fate = func(frame []byte) []time.Duration {
		if isRPC(rpc.Request, rpc.Write)(frame) {
			return []time.Duration{latency, 1900 * ms}
		}
		return []time.Duration{latency}
	}
	check(t, u.write(slot1, 1, nil))
	f.Abort(f.conn.ID, pnio.AbortByApplication)
	if r.run(5 * time.Second); len(f.writes) != 1 || u.starts != 2 {
		t.Errorf("writes %v in %d connections", f.writes, u.starts)
	}
}

func TestTheQueueIsBoundedAndEndsWithTheConnection(t *testing.T) {
	_, f, u := pair(t)
	f.slow = true
	failed := 0
	var err error
	for queued := 0; err == nil; queued++ {
		if err = u.WriteRecord(slot1, 1, nil, func(err error) {
			if errors.Is(err, controller.ErrNotConnected) {
				failed++
			}
		}); errors.Is(err, controller.ErrBusy) != (queued == 64) {
			t.Fatalf("request %d: %v", queued, err)
		}
	}
	u.await("the first write", func() bool { return len(f.writes) == 1 })
	f.Abort(f.conn.ID, pnio.AbortByApplication)
	u.awaitReason(controller.Aborted)
	f.finish()
	if u.awaitExchange().r.run(time.Second); failed != 64 || len(f.writes) != 1 {
		t.Errorf("%d failed, %d executed", failed, len(f.writes))
	}
}

func texts(list []controller.Diagnosis) (texts []string) {
	for _, d := range list {
		texts = append(texts, d.String())
	}
	slices.Sort(texts)
	return texts
}

func TestDiagnosesFollowTheDevice(t *testing.T) {
	r := newRig(t)
	f := r.field(1)
	wire := device.Diagnosis{Channel: 3, Error: 6, Direction: device.Input}
	worn := device.Diagnosis{Coding: device.ExtendedCoded, Severity: device.MaintenanceDemanded, Channel: 3, Error: 0x100, Extended: 2}
	vendor := device.Diagnosis{Coding: device.VendorCoded, Channel: device.WholeSubmodule, USI: 7, Data: []byte{0xAB, 0xCD}}
	const (
		wireText   = "slot 1 subslot 1 channel 3: wire break (fault)"
		wornText   = "slot 1 subslot 1 channel 3: error 0x0100, detail 0x0002 (maintenance demanded)"
		vendorText = "slot 1 subslot 1: vendor's diagnosis 0x0007 [ab cd] (fault)"
	)
	check(t, f.SetDiagnoses(slot1, wire))
	u := r.add(fieldConfig(1)).awaitExchange()
	for i, step := range []struct {
		list []device.Diagnosis
		want []string
	}{
		{[]device.Diagnosis{wire}, []string{wireText}},
		{[]device.Diagnosis{wire, worn, vendor}, []string{wornText, wireText, vendorText}},
		{[]device.Diagnosis{worn, vendor}, []string{wornText, vendorText}},
		{[]device.Diagnosis{worn}, []string{wornText}},
		{nil, nil},
	} {
		check(t, f.SetDiagnoses(slot1, step.list...))
		// Sooner than the next read, so that all but the first come from alarms.
		if r.run(100 * ms); !slices.Equal(texts(u.status.Diagnoses), step.want) || (u.status.DataStatus == rt.Running) != (i >= 3) {
			t.Errorf("step %d: %q, data status %#x", i, texts(u.status.Diagnoses), u.status.DataStatus)
		}
	}
}
