package device_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/device"
)

func portRecord(kind, inner string) []byte {
	return unhex(fmt.Sprintf("%s %04x 0100 0000 0000 8001 %s", kind, 8+len(unhex(inner)), inner))
}

var (
	fixed100 = portRecord("0202", "020e 0008 0100 0000 0010 0000")
	fixed10  = portRecord("0202", "020e 0008 0100 0000 000b 0000")
	portOff  = portRecord("0202", "021b 0008 0100 0000 0002 0000")
	noLLDP   = portRecord("0202", "0224 000c 0100 0000 00000001 0000 0000")
)

func TestTopologyChecks(t *testing.T) {
	p := newRig(t).plc(1)
	p.start(p.rec(port1, 0x802B, peerCheck))
	alarms := func(want ...string) {
		t.Helper()
		text := ""
		for _, w := range want {
			text += fmt.Sprintf("port data change in 0/0x8001 8000%x00000000; ", unhex(w))
		}
		equal(t, "alarms", summarize(p.alarms()), text)
	}
	p.run(5 * time.Second)
	alarms()
	p.run(time.Second)
	alarms("0800 8001 8005")
	p.neighbour(1, "port-004.switch1", 20)
	alarms("0800 8001 8001", "1800 8001 8005")
	equal(t, "faults", fmt.Sprint(p.Ports()[0].Faults), "[the cable is in another port of the neighbour]")
	p.neighbour(1, "port-003.switch1", 20)
	alarms("1000 8001 8001")
	p.neighbour(1, "port-003.switch1", 0)
	alarms("0800 8001 8005")

	p.must("write", p.write(port1, 0x802B, portRecord("0200", "020c 0004 0100 001e 021c 0004 0100 0001")))
	alarms("0800 8000 8001", "1800 8001 8005")
	p.SetLink(p.now, 1, pnio.Link{})
	alarms("0800 8000 8000", "1800 8000 8001")

	// The next project has no checks.
	p.ar.SessionKey++
	p.connect()
	equal(t, "blocks of ApplicationReady", len(p.finish()), 1)
	equal(t, "data status", p.DataStatus(), 0x35)
}

func TestAdjustmentsAreHonouredOrRefused(t *testing.T) {
	p := newRig(t).plc(1)
	p.connect()
	equal(t, "fixed speed", p.write(port1, 0x802F, fixed100), 0xDF80A900)
	equal(t, "the only port off", p.write(port1, 0x802F, portOff), 0xDF80B800)
	equal(t, "fibre", p.write(port1, 0x802F, portRecord("0202", "020e 0008 0100 0000 0012 0000")), 0xDF80B800)
	p.must("no LLDP", p.write(port1, 0x802F, noLLDP))
	p.finish()
	p.takeLLDP()
	p.run(time.Minute)
	equal(t, "adverts", len(p.takeLLDP()), 0)

	p = newRig(t, twoPorts).plc(1)
	p.connect()
	equal(t, "what the application cannot do", p.write(port1, 0x802F, fixed10), 0xDF80A900)
	p.must("fixed speed", p.write(port1, 0x802F, fixed100))
	equal(t, "before PrmEnd", p.full.ports[1], device.PortSettings{})
	p.finish()
	equal(t, "after it", p.full.ports[1], device.PortSettings{Mbits: 100})
	p.full.adjustErr = errors.New("the driver refuses")
	p.must("off", p.write(port1, 0x802F, portOff))
	equal(t, "alarms", summarize(p.alarms()), "diagnosis in 0/0x8001 800008000010; ")
}

func TestTheRingRecords(t *testing.T) {
	p := newRig(t, twoPorts).plc(1, head, iface, port1, port2)
	p.connect()
	equal(t, "manager", p.write(iface, 0x8052, ringRole(2)), 0xDF80A900)
	client := unhex("0211 0038 0101 0001 0231 0030 0100 0000" + mrpDomain + "0001 0000 0b 6d7270646f6d61696e2d31 0217 0008 0100 000a 001e 0005")
	p.must("client", p.write(iface, 0x8052, client))
	p.must("check", p.write(iface, 0x8051, ringCheck))
	p.finish()
	want := device.RingSettings{
		Client: true, Domain: [16]byte(unhex(mrpDomain)), DomainName: "mrpdomain-1", Repeats: 5, LinkDown: 10 * time.Millisecond, LinkUp: 30 * time.Millisecond,
	}
	equal(t, "settings", p.full.ring, want)
	wantBytes(t, "state", p.read(iface, 0x8050), "0212 0030 0101 0000"+mrpDomain+"0001 0001 0b 6d7270646f6d61696e2d31 0217 0008 0100 000a 001e 0005")
	wantBytes(t, "port", p.read(port2, 0x8054), "0215 0014 0100 0000"+mrpDomain)
	p.neighbour(2, "port-001.b", 20)
	equal(t, "alarms", summarize(p.alarms()), "port data change in 0/0x8002 800008008001800400000000; ")

	stores := p.app.stores
	p.full.ring = device.RingSettings{}
	p.boot()
	equal(t, "settings after a restart", p.full.ring, want)
	equal(t, "announced domain", p.Ports()[1].Local.RingDomain, want.Domain)
	p.start(p.rec(iface, 0x8052, client), p.rec(iface, 0x8051, ringCheck))
	equal(t, "writes to disk for the same project", p.app.stores, stores)
}

func TestPortsAnnounceThemselves(t *testing.T) {
	r := newRig(t, twoPorts, unnamed)
	sent := r.takeLLDP()
	equal(t, "ports", fmt.Sprint(sent[0].Port, sent[1].Port), "{7 port-001.02-00-00-00-00-10} {7 port-002.02-00-00-00-00-10}")
	r.SetLink(r.now, 1, pnio.Link{})
	r.SetLink(r.now, 2, pnio.Link{Up: true, Mbits: 10000})
	r.step()
	equal(t, "MAU type of a faster link", one(t, "adverts", r.takeLLDP()).PHY.MAUType, 0x1E)
	r.neighbour(2, "port-007.a.b", 20)
	n := one(t, "neighbours", r.Ports()[1].Neighbours)
	equal(t, "neighbour", [2]string{n.Port, n.Station}, [2]string{"port-007", "a.b"})
	r.Close(r.now)
	equal(t, "last time to live", one(t, "adverts", r.takeLLDP()).TTL, 0)
}
