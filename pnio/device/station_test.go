package device_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/device"
	"github.com/buskeeper/buskeeper/pnio/internal/dcp"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
)

var (
	ip10        = unhex("c0a8000a ffffff00 00000000")
	ip11        = unhex("c0a8000b ffffff00 00000000")
	errDiskFull = errors.New("disk full")
)

func (r *rig) wantStation(name string, ip pnio.IPConfig) {
	r.t.Helper()
	s := r.Status()
	equal(r.t, "name, address, and the interface's", [3]any{s.Name, s.IP, r.app.ip}, [3]any{name, ip, ip})
}

func (r *rig) wantState(state device.State, reason string) {
	r.t.Helper()
	if s := r.Status(); s.State != state || !strings.Contains(s.Reason, reason) {
		r.t.Errorf("%v: %q, want %v: %q", s.State, s.Reason, state, reason)
	}
}

func commissioned(t tester, options ...option) *rig {
	r := newRig(t, append(options, unnamed)...)
	equal(t, "Set name", r.set(dcp.Name, dcp.Permanent, []byte("oven")), dcp.OK)
	equal(t, "Set IP", r.set(dcp.IP, dcp.Permanent, ip10), dcp.OK)
	return r
}

func TestPermanentValuesSurviveAndTemporaryOnesEraseThem(t *testing.T) {
	r := commissioned(t)
	r.boot()
	r.wantStation("oven", deviceIP)
	r.set(dcp.IP, dcp.Temporary, ip10)
	r.set(dcp.Name, dcp.Temporary, []byte("kiln"))
	r.wantStation("kiln", deviceIP)
	r.boot()
	r.wantStation("", pnio.IPConfig{})
}

func TestAPermanentSetIsConfirmedOnlyOnceStored(t *testing.T) {
	r := newRig(t, unnamed)
	r.app.hold = true
	r.sendSet(dcp.Name, dcp.Permanent, []byte("oven"))
	equal(t, "early answers", len(r.takeDCP()), 0)
	wantBytes(t, "answer to another Set", one(t, "answers", r.ask("fefd 0400 00000063 0000 0006 0502 0002 0000")).Payload,
		"fefd 0401 00000063 0000 0008 0504 0003 050204 00")
	r.release()
	equal(t, "result", r.setResult(), dcp.OK)

	r.sendSet(dcp.Name, dcp.Permanent, []byte("kiln"))
	r.run(time.Minute)
	equal(t, "result when the disk hangs", r.setResult(), dcp.NoResource)
	r.wantStation("oven", pnio.IPConfig{})
}

func TestAFullDiskRefusesOnlyWhatMustBeKept(t *testing.T) {
	r := commissioned(t)
	r.app.storeErr = errDiskFull
	equal(t, "permanent", r.set(dcp.IP, dcp.Permanent, ip11), dcp.NoResource)
	equal(t, "reset", r.set(dcp.Reset, 4, nil), dcp.NoResource)
	r.wantStation("oven", deviceIP)
	equal(t, "temporary", r.set(dcp.IP, dcp.Temporary, ip10), dcp.OK)
	p := r.plc(1).start()
	equal(t, "I&M3", p.write(head, 0xAFF3, imText(3, "x")), 0xDF80A100)
	equal(t, "error", r.Status().StoreError, errDiskFull)
	r.app.storeErr = nil
	r.run(10 * time.Second)
	equal(t, "error later", r.Status().StoreError, nil)
	r.boot()
	r.wantStation("oven", pnio.IPConfig{})
}

func TestBadValuesAreRefused(t *testing.T) {
	r := commissioned(t)
	for _, name := range []string{"Oven", "port-001", "1.2.3.4", "a_b", "-a"} {
		equal(t, name, r.set(dcp.Name, dcp.Permanent, []byte(name)), dcp.NotSet)
	}
	for _, ip := range []string{"c0a80000 ffffff00 00000000", "c0a8000a ff00ff00 00000000", "e0000001 ffffff00 00000000", "c0a8000a ffffff00 0a000001", "c0a8"} {
		equal(t, ip, r.set(dcp.IP, dcp.Permanent, unhex(ip)), dcp.NotSet)
	}
	r.wantStation("oven", deviceIP)
}

func TestSetsDuringAConnection(t *testing.T) {
	p := commissioned(t).plc(1).start()
	equal(t, "the same address", p.set(dcp.IP, dcp.Temporary, ip10), dcp.OK)
	equal(t, "the same name", p.set(dcp.Name, dcp.Permanent, []byte("oven")), dcp.OK)
	equal(t, "another address", p.set(dcp.IP, dcp.Permanent, ip11), dcp.InOperation)
	p.wantState(device.Exchanging, "")
	equal(t, "another name", p.set(dcp.Name, dcp.Permanent, []byte("kiln")), dcp.OK)
	equal(t, "abort", p.abortSent(), 0xCF81FD1F)
}

func TestResets(t *testing.T) {
	p := commissioned(t).plc(1)
	p.start(p.rec(head, 0xAFF3, imText(3, "kept")), p.rec(port1, 0x802B, peerCheck))
	equal(t, "communication", p.set(dcp.Reset, 4, nil), dcp.OK)
	equal(t, "abort", p.abortSent(), 0xCF81FD20)
	p.wantStation("", pnio.IPConfig{})
	p.boot()
	p.wantStation("", pnio.IPConfig{})
	equal(t, "port check", len(p.implicit(port1, 0x802B)), 0)
	equal(t, "I&M3", string(p.implicit(head, 0xAFF3)), string(imText(3, "kept")))
	equal(t, "everything", p.set(dcp.FactoryReset, 0, nil), dcp.OK)
	equal(t, "I&M3", string(p.implicit(head, 0xAFF3)), string(imText(3, "")))
	equal(t, "unknown mode", p.set(dcp.Reset, 14, nil), dcp.SuboptionUnsupported)
	equal(t, "application's share", [2]device.Reset(p.app.resets), [2]device.Reset{device.ResetCommunication, 7})
}

func TestReadOnlyDCP(t *testing.T) {
	r := commissioned(t)
	r.cfg.ReadOnlyDCP = true
	r.boot()
	equal(t, "name", r.set(dcp.Name, dcp.Temporary, []byte("kiln")), dcp.LocalReasons)
	equal(t, "address", r.set(dcp.IP, dcp.Temporary, ip11), dcp.LocalReasons)
	equal(t, "reset", r.set(dcp.Reset, 4, nil), dcp.LocalReasons)
	equal(t, "the same address", r.set(dcp.IP, dcp.Temporary, ip10), dcp.OK)
	equal(t, "signal", r.set(dcp.Signal, 0, []byte{1, 0}), dcp.OK)
	equal(t, "signals", r.app.signals, 1)
}

// profinet-py counts the padding of an odd name but does not send it.
func TestMissingPadding(t *testing.T) {
	r := newRig(t)
	r.hear(1, unhex("020000000010 020000000077 8892 fefd 0400 00000001 0000 000a 0202 0005 0001 616263"))
	equal(t, "result", r.setResult(), dcp.OK)
	r.wantStation("abc", deviceIP)
}

func TestIdentifyIsDelayedByTheAddress(t *testing.T) {
	r := newRig(t)
	for range 2 {
		equal(t, "answers at once", len(r.ask("fefe 0500 00000001 0080 0004 ffff0000")), 0)
	}
	r.run(159 * time.Millisecond)
	equal(t, "answers at 159 ms", len(r.takeDCP()), 0)
	r.run(time.Millisecond)
	equal(t, "answers at 160 ms", len(r.takeDCP()), 1)
}

func TestReplacementByAlias(t *testing.T) {
	const search = "fefe 0500 00000001 0001 000e 0206 000a 706f72742d3030332e62"
	r := newRig(t, unnamed)
	equal(t, "answers with no neighbour", len(r.ask(search)), 0)
	r.neighbour(1, "port-003.b", 20)
	equal(t, "answers", len(r.ask(search)), 1)
	r.run(20 * time.Second)
	equal(t, "answers once it has expired", len(r.ask(search)), 0)
}

func TestStatusSaysWhy(t *testing.T) {
	r := newRig(t, unnamed)
	r.SetLink(r.now, 1, pnio.Link{})
	r.wantState(device.NoLink, "no link")
	r.SetLink(r.now, 1, linkUp)
	r.wantState(device.NoName, "no name")
	r.set(dcp.Name, dcp.Permanent, []byte("oven"))
	r.wantState(device.NoAddress, "no address")

	probe := one(t, "searches", r.takeFrames(func(_ ethernet.Frame, id uint16) bool { return id == dcp.FrameIdentify }))
	m, _ := dcp.Parse(probe.Payload)
	m.Kind = dcp.Success
	r.hear(1, m.Frame(deviceMAC, toolMAC))
	r.wantState(device.NameTaken, `02:00:00:00:00:77 is also called "oven"`)
	r.run(40 * time.Second)
	r.set(dcp.IP, dcp.Permanent, ip10)
	r.wantState(device.Waiting, "no controller")

	p := r.plc(1)
	p.in.Properties = 3
	p.refused()
	r.wantState(device.Waiting, `"plc1" at 192.168.0.1: connection refused: real-time class not accepted`)
	p.in.Properties = 2
	p.connect()
	r.wantState(device.Starting, "parameters")
	p.finish()
	equal(t, "reason", r.Status().Reason, "")
	r.Abort(r.app.conn.ID, pnio.AbortWatchdog)
	r.step()
	equal(t, "abort", p.abortSent(), 0xCF81FD05)
	r.wantState(device.Waiting, "watchdog")

	r.app.ipErr = errors.New("no permission")
	r.boot()
	r.wantState(device.NoAddress, "no permission")
	r.app.ipErr = nil
	r.run(10 * time.Second)
	r.wantStation("oven", deviceIP)
}

func TestDamagedRetainedState(t *testing.T) {
	r := newRig(t)
	for _, state := range []string{"{", "{}", `{"version":2}`, `{"version":1,"name":"A B"}`} {
		r.cfg.Retained = []byte(state)
		if _, err := device.New(r.cfg, r, r.app); !errors.Is(err, device.ErrRetained) {
			t.Errorf("%s: %v", state, err)
		}
	}
}
