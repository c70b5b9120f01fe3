package device_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/device"
	"github.com/buskeeper/buskeeper/pnio/internal/dcp"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/internal/lldp"
	"github.com/buskeeper/buskeeper/pnio/internal/pntest"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
)

func heap() int {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc)
}

// flat checks that 1,000 rounds leave no more behind than the 100 before them.
func (r *rig) flat(t *testing.T, round func(n int)) {
	var before int
	for n := range 1100 {
		if n == 100 {
			before = heap()
		}
		round(n)
		r.frames, r.datagrams, r.app.held = nil, nil, nil
	}
	if growth := heap() - before; growth > 16<<10 {
		t.Errorf("the heap grew by %d bytes", growth)
	}
	r.app.hold = false
}

func TestAbandonedStartUps(t *testing.T) {
	steps := []struct {
		name string
		do   func(*plc)
	}{
		{"a fragment", func(p *plc) {
			p.hearUDP(p.socket, rpc.Packet{Flags: 0x24, Interface: rpc.DeviceInterface, Activity: rpc.Unique(p.ar.MAC, 2, uint32(p.ar.SessionKey)), Body: make([]byte, 1384)}.Append(nil))
		}},
		{"Connect", func(p *plc) { p.connect() }},
		{"Write", func(p *plc) { p.must("write", p.write(port1, 0x802B, peerCheck)) }},
		{"a slow Write", func(p *plc) {
			p.app.hold = true
			p.send(rpc.Write, p.rec(valve, 1, make([]byte, 1000)).Append(nil))
			p.app.hold = false
		}},
		{"PrmEnd", func(p *plc) { p.must("PrmEnd", p.prmEnd()) }},
		{"ApplicationReady", func(p *plc) { p.answerReady() }},
	}
	for last, step := range steps {
		for _, strangers := range []bool{false, true} {
			t.Run(fmt.Sprintf("after %s, strangers %v", step.name, strangers), func(t *testing.T) {
				r := newRig(t)
				r.flat(t, func(n int) {
					p := r.plc(1)
					if strangers {
						p = r.plc(n + 2)
						r.run(65 * time.Second)
						r.datagrams = nil
					}
					p.ar.SessionKey, p.ar.AR, p.activity = uint16(n), rpc.Unique(p.ar.MAC, 3, uint32(n)), rpc.Unique(p.ar.MAC, 4, uint32(n))
					for _, s := range steps[:last+1] {
						s.do(p)
					}
				})
				if strangers {
					r.run(65 * time.Second)
					r.datagrams = nil
				}
				r.plc(1).start()
			})
		}
	}
}

func TestADesertedStartUpGivesWay(t *testing.T) {
	r := newRig(t)
	r.plc(1).connect()
	second := r.plc(2)
	status, _ := second.tryConnect()
	equal(t, "at once", status, 0xDB814004)
	r.run(5 * time.Second)
	second.start()
}

func TestFloodsLeaveTheConnectionAlone(t *testing.T) {
	for name, round := range map[string]func(*plc){
		"lookups": func(p *plc) { p.lookup(rpc.Handle{}) },
		"reads":   func(p *plc) { p.implicit(head, 0xF841) },
		"slow reads": func(p *plc) {
			p.app.hold = true
			p.sendRead(rpc.ReadImplicit, valve, 1, 10)
		},
		"connects": func(p *plc) { p.refused() },
		"searches": func(p *plc) {
			p.hear(1, dcp.Message{Service: dcp.Identify, DelayFactor: 6400, Blocks: []dcp.Block{{Option: dcp.All}}}.Frame(dcp.IdentifyMAC, p.ar.MAC))
		},
		"neighbours": func(p *plc) {
			id := lldp.ID{Subtype: 7, Value: p.ar.Name}
			p.hear(1, lldp.Advert{Chassis: id, Port: id, TTL: 65535}.Frame(p.ar.MAC))
		},
		"diagnoses": func(p *plc) { p.diagnose(pnio.Submodule{Slot: 9}, device.Diagnosis{Error: uint16(p.ar.MAC[5])}) },
	} {
		t.Run(name, func(t *testing.T) {
			p := newRig(t).plc(1).start()
			p.must("write", p.write(valve, 1, []byte{1}))
			p.flat(t, func(n int) { round(p.plc(n + 2)) })
			p.duplicate()
			equal(t, "writes after a duplicate", p.app.writes, 1)
			wantBytes(t, "record", p.read(valve, 1), "01")
			p.must("Release", p.disconnect())
			p.plc(2000).start()
		})
	}
}

// wholeLife makes the device send everything that it can.
func wholeLife(t tester) *rig {
	r := commissioned(t, twoPorts, traced)
	r.ask("fefe 0500 00000001 0001 0004 ffff0000")
	r.ask("fefd 0300 00000003 0000 0006 033d 0101 0102")
	r.neighbour(1, "port-003.switch1", 20)
	other := valve
	other.Slot = 7
	p := r.plc(1, head, iface, port1, port2, sensor, valve, other)
	p.lookup(p.lookup(p.lookup(rpc.Handle{}).Handle).Handle)
	p.connect()
	status, _ := p.call(rpc.Write, p.multiple(p.rec(iface, 0x8071, newNames), p.rec(iface, 0x8051, ringCheck), p.rec(iface, 0x8052, ringRole(1)),
		p.rec(port1, 0x802B, peerCheck), p.rec(port1, 0x802F, fixed100), p.rec(valve, 1, make([]byte, 3001))))
	p.must("MultipleWrite", status)
	p.finish()
	r.plc(2).refused()
	tool := r.tool(3)
	tool.little = false
	tool.connect()
	p.diagnose(sensor, wireBreak, device.Diagnosis{Coding: device.VendorCoded, USI: 0x10, Data: []byte{1, 2, 3, 4}},
		device.Diagnosis{Coding: device.ExtendedCoded, Severity: device.MaintenanceRequired, Error: 0x100})
	for _, kind := range []pnio.AlarmType{pnio.AlarmProcess, pnio.AlarmReturn} {
		equal(t, "SendAlarm", r.SendAlarm(device.Alarm{Address: sensor.Address(), Type: kind, USI: 1, Data: []byte{1}}), nil)
	}
	p.alarms()
	for s, indices := range map[pnio.Submodule][]uint16{
		head:   {0xAFF0, 0xAFF1, 0xAFF2, 0xAFF3, 0xAFF4, 0xE000, 0xE001, 0xE002, 0xF000, 0xF80C, 0xF820, 0xF821, 0xF830, 0xF840, 0xF841, 0xF842},
		iface:  {0x8050, 0x8071, 0x8072, 0x8080},
		port1:  {0x802A, 0x802B, 0x802F, 0x8054},
		sensor: {0x8028}, valve: {1, 0x8029},
	} {
		for _, index := range indices {
			p.read(s, index)
		}
	}
	status, _ = tool.tryRead(rpc.Read, head, 0x9999)
	equal(t, "an unknown record", status, 0xDE80B000)
	tool.must("I&M1", tool.write(head, 0xAFF1, imText(1, "x")))
	tool.send(9, nil)
	p.diagnose(sensor)
	p.alarms()
	p.must("Release", p.disconnect())
	r.set(dcp.Reset, 4, nil)
	return r
}

func TestTsharkFindsNothingMalformed(t *testing.T) {
	r := wholeLife(t)
	text := pntest.Tshark(t, r.trace, "-V", "-Y", "eth.src in {02:00:00:00:00:10, 02:00:00:00:00:11, 02:00:00:00:00:12}")
	for frame := range strings.SplitSeq(text, "\nFrame ") {
		for _, sign := range []string{"Malformed", "Expert Info (Warning", "Expert Info (Error", "Undecoded", "Long frame"} {
			if strings.Contains(frame, sign) {
				t.Errorf("%s in frame %s", sign, frame)
				break
			}
		}
	}
	for _, want := range []string{"NumberOfARs: 2", "CMInitiatorStationName: plc3", "MRP_DomainName: mrpdomain-1", "Annotation: Buskeeper", "PeerChassisID: switch1", "Return of submodule", "EntryDetail"} {
		if !strings.Contains(text, want) {
			t.Errorf("tshark did not find %q", want)
		}
	}
}

// heard is what the device is sent in its wholeLife.
func heard(t tester) (frames [][]byte) {
	for _, p := range wholeLife(t).trace {
		if !bytes.HasPrefix(p.Frame[6:], deviceMAC[:5]) || p.Frame[11]>>4 != 1 {
			frames = append(frames, p.Frame)
		}
	}
	return frames
}

func (r *rig) feed(frame []byte) {
	f, _ := ethernet.Parse(frame)
	if d, err := ethernet.ParseDatagram(f.Payload); err == nil && f.Type == ethernet.TypeIPv4 {
		r.hearUDP(d.Src, d.Payload)
	} else {
		r.hear(1, frame)
	}
	r.run(10 * time.Millisecond)
}

// recovers checks that whatever went before, an ordinary start-up works.
func (r *rig) recovers() {
	r.app.hold = false
	if c := r.app.conn; c != nil {
		r.Abort(c.ID, pnio.AbortWatchdog)
	}
	r.step()
	r.run(3 * time.Minute)
	r.datagrams = nil
	r.plc(200).start()
}

func TestDamagedConversations(t *testing.T) {
	frames := heard(t)
	rapid.Check(t, func(t *rapid.T) {
		r := newRig(t, twoPorts)
		for _, frame := range frames {
			frame = bytes.Clone(frame)
			switch rapid.IntRange(0, 11).Draw(t, "fault") {
			case 8:
				continue
			case 9:
				r.feed(frame)
			case 10:
				r.app.hold = !r.app.hold
			case 11:
				frame[rapid.IntRange(12, len(frame)-1).Draw(t, "at")] = rapid.Byte().Draw(t, "value")
			}
			r.feed(frame)
			for len(r.app.held) > 0 && !r.app.hold {
				r.release()
			}
		}
		r.recovers()
	})
}

// The input is frames, each after its length, for a device in mid start-up.
func FuzzDevice(f *testing.F) {
	var all []byte
	for _, frame := range heard(f) {
		seed := append(binary.BigEndian.AppendUint16(nil, uint16(len(frame))), frame...)
		f.Add(seed)
		all = append(all, seed...)
	}
	f.Add(all)
	f.Fuzz(func(t *testing.T, input []byte) {
		r := newRig(t, twoPorts, func(r *rig) { r.cfg.AdoptAccessPoint = len(input)%2 == 0 })
		r.plc(1, head, iface, port1, port2, sensor, valve).connect()
		for len(input) > 2 {
			size := min(int(binary.BigEndian.Uint16(input)), len(input)-2)
			r.feed(input[2:][:size])
			input = input[2+size:]
		}
		r.recovers()
	})
}
