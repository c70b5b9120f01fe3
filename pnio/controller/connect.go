package controller

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/alarm"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
	"github.com/buskeeper/buskeeper/pnio/internal/wire"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

// The values of an S7-1500, which every device has been tried with.
const (
	activityTimeout = 20 * time.Second
	alarmTimeout    = 100 * time.Millisecond
	maxAlarmLength  = 256

	timeoutUnit = 100 * time.Millisecond
	anyFrameID  = 0xFFFF
	anyOffset   = 0xFFFFFFFF
	// connectResponse leaves room for a long name and modules that we did not list.
	connectResponse = 4096
)

func (d *Device) connectTo(now time.Duration, submodules []pnio.Submodule) {
	l, _ := arrange(submodules) // checked with the configuration, or when learnt
	d.connect(now, l, d.cfg.modes(), fault{})
}

// connect tries the first of the modes, and the others if that may help. Telling is
// the first refusal that was not about the mode, which later ones must not hide.
func (d *Device) connect(now time.Duration, l layout, modes []mode, telling fault) {
	d.conn = nil
	k := d.newConnection(l, modes[0])
	d.phase, d.conn = connected, k
	d.dial()
	request := d.connectRequest(l, modes[0])
	d.call(now, rpc.Connect, request, max(len(request), connectResponse), func(now time.Duration, response []byte, err error) {
		if err == nil {
			err = d.accept(response)
		}
		if err == nil {
			d.start(now)
			return
		}
		f := d.callFault("Connect", ConnectRefused, err)
		rest, aboutMode := fallback(modes, f.code)
		if !aboutMode {
			telling = cmp.Or(telling, f)
		}
		if len(rest) == 0 {
			d.fail(now, cmp.Or(telling, f))
			return
		}
		d.connect(now, l, rest, telling)
	})
}

// fallback is the modes still worth trying after the first was refused.
func fallback(modes []mode, code pnio.Status) (rest []mode, aboutMode bool) {
	const (
		faultyAR, badProperties     = 0x8101, 0x810109
		faultyIOCR, badClass, badID = 0x8102, 0x810207, 0x810209
	)
	switch cause := code.In(0); {
	case cause == badClass || cause == badID:
		return slices.DeleteFunc(slices.Clone(modes), func(m mode) bool { return m.class == modes[0].class }), true
	case cause>>8 == faultyAR || cause>>8 == faultyIOCR:
		// Old devices do not all blame the right field.
		return modes[1:], cause == badProperties
	}
	return nil, false
}

func (d *Device) newConnection(l layout, m mode) *connection {
	c := d.c
	c.attempts = max(c.attempts+1, 1)
	ar := connectionUUID(c.cfg.MAC, d.cfg.Name)

	in := d.cfg.timing()
	in.Phase = 1 + uint16(d.number%uint32(in.Reduction))
	out := in
	in.FrameID, in.Length = c.freeFrameID(ar), uint16(l.inLen)
	out.FrameID, out.Length = anyFrameID, uint16(l.outLen)
	if m.class == 1 {
		in.FrameID += class1Shift
	}
	return &connection{
		Connection: Connection{ID: c.attempts, Placements: l.placements, Plan: rt.Plan{
			Local: c.cfg.MAC, Send: out, Receive: in, Tag: rt.DefaultTag, AnyPort: true,
			Watchdog: time.Duration(d.cfg.watchdogFactor()) * in.Period(),
		}},
		// The session differs from that of our last run too.
		ar: ar, session: uint16(1 + (c.cfg.Boot+c.attempts)%0xFFFF),
		multipleWrite: d.cfg.MultipleWrite, differences: map[pnio.Address]Difference{},
	}
}

// connectionUUID is the same in every run. A device that still holds a connection
// of ours then knows to drop it, where it would refuse a stranger until a timeout.
func connectionUUID(mac pnio.MAC, device string) wire.UUID {
	sum := sha256.Sum256(append(mac[:], device...))
	u := wire.UUID(sum[:16])
	u[6], u[8] = 0x40|u[6]&0x0F, 0x80|u[8]&0x3F
	return u
}

// freeFrameID prefers the same ID for a device in every run, so that frames which
// one still sends to our last run are not taken for another's. It always finds
// one: the range has an ID for each of MaxDevices.
func (c *Controller) freeFrameID(ar wire.UUID) uint16 {
	count := uint32(c.cfg.LastFrameID-c.cfg.FirstFrameID) + 1
	for n := binary.BigEndian.Uint32(ar[:]) % count; ; n++ {
		id := c.cfg.FirstFrameID + uint16(n%count)
		if !slices.ContainsFunc(c.devices, func(d *Device) bool {
			return !d.removed && d.conn != nil && d.conn.Plan.Receive.FrameID&^class1Shift == id
		}) {
			return id
		}
	}
}

func (d *Device) connectRequest(l layout, m mode) []byte {
	k, own := d.conn, d.c.cfg
	ar := &blocks.ARRequest{
		ARType: blocks.ARController, AR: k.ar, SessionKey: k.session, MAC: own.MAC, Object: d.c.object(),
		Properties: blocks.ARActive | blocks.ARByController,
		Timeout:    uint16(activityTimeout / timeoutUnit), UDPPort: ethernet.TypePROFINET, Name: own.Name,
	}
	if m.advanced {
		ar.Properties |= blocks.ARAdvancedStartup
	}
	iocr := func(direction uint16, s rt.Stream) blocks.Block {
		factor := uint16(d.cfg.watchdogFactor())
		return &blocks.IOCRRequest{
			Direction: direction, Reference: direction, EtherType: ethernet.TypePROFINET, Properties: uint32(m.class),
			DataLength: s.Length, FrameID: s.FrameID, SendClock: s.SendClock, Reduction: s.Reduction, Phase: s.Phase,
			SendOffset: anyOffset, Watchdog: factor, DataHold: factor, Tag: k.Plan.Tag, APIs: l.frameItems(direction),
		}
	}
	request := blocks.Append(nil, ar, iocr(blocks.Input, k.Plan.Receive), iocr(blocks.Output, k.Plan.Send))
	return blocks.Append(blocks.Append(request, l.expected()...), &blocks.AlarmCRRequest{
		CRType: 1, EtherType: ethernet.TypePROFINET, Timeout: uint16(alarmTimeout / timeoutUnit), Retries: uint16(alarmRetries(k.Plan)),
		Reference: k.alarmReference(), MaxLength: maxAlarmLength, TagHigh: alarm.TagHigh, TagLow: alarm.TagLow,
	})
}

// alarmRetries keeps an alarm from ending a connection in a stall that its watchdog
// allows, as far as the protocol's 3 to 15 go.
func alarmRetries(p rt.Plan) int { return min(max(int(p.Watchdog/alarmTimeout), 3), 15) }

// accept completes the connection from the device's response.
func (d *Device) accept(response []byte) error {
	k := d.conn
	list, err := blocks.Parse(response)
	if err != nil {
		return err
	}
	ar, alarms := blocks.Find[*blocks.ARResponse](list), blocks.Find[*blocks.AlarmCRResponse](list)
	switch {
	case ar == nil || alarms == nil:
		return errors.New("a block is missing")
	case ar.AR != k.ar || ar.SessionKey != k.session:
		return errors.New("it is for another connection")
	case !pnio.MAC(ar.MAC).IsUnicast():
		return fmt.Errorf("%v is not a station's MAC address", pnio.MAC(ar.MAC))
	}
	k.Plan.Peer = ar.MAC
	for _, cr := range blocks.All[*blocks.IOCRResponse](list) {
		if cr.Direction == blocks.Output {
			k.Plan.Send.FrameID = cr.FrameID
		} else if cr.FrameID != k.Plan.Receive.FrameID {
			return fmt.Errorf("the input frame has ID %#04x and not the one asked for", cr.FrameID)
		}
	}
	if err := k.Plan.Check(); err != nil {
		return err
	}
	link := alarm.Config{
		Local: k.Plan.Local, Peer: k.Plan.Peer, LocalRef: k.alarmReference(), PeerRef: alarms.Reference,
		Tag: alarm.TagLow, Timeout: alarmTimeout, Retries: alarmRetries(k.Plan),
	}
	k.low.Link = alarm.NewLink(link, d.c.net.SendFrame)
	link.High, link.Tag = true, alarm.TagHigh
	k.high.Link = alarm.NewLink(link, d.c.net.SendFrame)
	k.takeDiff(blocks.Find[*blocks.ModuleDiff](list))
	k.accepted = true
	return nil
}
