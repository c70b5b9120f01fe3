package main

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/controller"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

// ioPLC is a PROFINET controller of one device, on the interface pn0, whose program is the test.
type ioPLC struct {
	t      testing.TB
	frames *hal.Ethernet
	udp    *hal.UDP
	period time.Duration

	mu       sync.Mutex // guards the rest
	ctl      *controller.Controller
	device   *controller.Device
	conn     controller.Connection
	channel  rt.Channel
	status   controller.Status
	startUps int
	alarms   []controller.Alarm
	inputs   []byte // the last frame's data
	outputs  map[pnio.Address][]byte
	bad      map[pnio.Address]bool
	mode     rt.DataStatus
	mute     bool
	// These run as a frame is about to go out, and when one has come in.
	sending, heard func(now time.Duration)
}

// newIOPLC has the address 192.168.0.n.
func newIOPLC(t testing.TB, host *hal.Namespace, n byte) *ioPLC {
	p := &ioPLC{t: t, period: 16 * time.Millisecond, mode: rt.Running, outputs: map[pnio.Address][]byte{}, bad: map[pnio.Address]bool{}}
	ip := lanAddress(n)
	var arp *hal.Ethernet
	check(host.Do(func() error {
		iface := must(hal.OpenInterface("pn0"))
		defer iface.Close()
		p.frames, p.udp = must(hal.OpenEthernet(hal.EthernetConfig{Interface: "pn0", EtherType: 0x8892})), must(hal.OpenUDP("pn0", pnio.UDPPort))
		arp = must(hal.OpenEthernet(hal.EthernetConfig{Interface: "pn0", EtherType: 0x0806}))
		return iface.SetAddress(ip.Address, netip.Addr{})
	}))
	p.ctl = must(controller.New(controller.Config{Name: fmt.Sprint("plc-", n), MAC: p.frames.MAC(), IP: ip, Boot: uint32(hal.Now()) | 1}, p))
	p.ctl.SetLink(hal.Now(), pnio.Link{Up: true})
	var loops sync.WaitGroup
	loops.Go(p.hearFrames)
	loops.Go(func() { p.hearARP(arp) })
	loops.Go(p.hearDatagrams)
	t.Cleanup(func() {
		p.frames.Close()
		p.udp.Close()
		arp.Close()
		loops.Wait()
	})
	return p
}

func lanAddress(n byte) pnio.IPConfig {
	return pnio.IPConfig{Address: netip.PrefixFrom(netip.AddrFrom4([4]byte{192, 168, 0, n}), 24)}
}

func (p *ioPLC) with(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
}

func (p *ioPLC) hearFrames() {
	for buf, wake := make([]byte, 2048), time.Duration(0); ; {
		n, err := p.frames.Receive(buf, wake)
		if err != nil {
			return
		}
		p.with(func() { wake = p.turn(hal.Now(), buf[:n]) })
	}
}

func (p *ioPLC) hearARP(socket *hal.Ethernet) {
	for buf := make([]byte, 2048); ; {
		n, err := socket.Receive(buf, pnio.Never)
		if err != nil {
			return
		}
		p.with(func() { p.ctl.HearFrame(hal.Now(), buf[:n]) })
	}
}

func (p *ioPLC) hearDatagrams() {
	for buf := make([]byte, 0xFFFF); ; {
		n, from, err := p.udp.Receive(buf, pnio.Never)
		if err != nil {
			return
		}
		p.with(func() { p.ctl.HearUDP(hal.Now(), from, buf[:n]) })
		p.frames.Wake()
	}
}

func (p *ioPLC) turn(now time.Duration, frame []byte) (wake time.Duration) {
	if got, ok := p.channel.Hear(now, frame); ok {
		p.inputs = append(p.inputs[:0], got.Data...)
		if p.device.HearDataStatus(p.conn.ID, got.Status); p.heard != nil {
			p.heard(now)
		}
	} else if len(frame) > 0 {
		p.ctl.HearFrame(now, frame)
	} else if p.channel.Expired(now) {
		p.device.Abort(p.conn.ID, pnio.AbortWatchdog)
	}
	if p.channel.Due(now) {
		if p.sending != nil {
			p.sending(hal.Now())
		}
		frame, _, _ := p.channel.Send(now, p.outputData(), p.mode)
		p.SendFrame(frame)
	}
	return min(p.ctl.Step(now), p.channel.Wake(), now+10*time.Millisecond)
}

func (p *ioPLC) outputData() []byte {
	data := make([]byte, p.conn.Plan.Send.Length)
	for _, s := range p.conn.Placements {
		if s.OutLen > 0 {
			copy(data[s.Output.Data:][:s.OutLen], p.outputs[s.Address()])
		}
		for _, at := range []int{s.Output.IOPS, s.Output.IOCS} {
			if at != pnio.NoOffset && p.status.State == controller.Exchanging && !p.bad[s.Address()] {
				data[at] = pnio.Good
			}
		}
	}
	return data
}

// These six make it the controller's network and application. What is not sent is repeated.

func (p *ioPLC) SendFrame(frame []byte) {
	if !p.mute {
		_ = p.frames.Send(frame)
	}
}

func (p *ioPLC) SendUDP(to netip.AddrPort, payload []byte) {
	if !p.mute {
		_ = p.udp.Send(payload, to)
	}
}

func (p *ioPLC) StartCyclic(c controller.Connection) {
	p.conn, p.startUps = c, p.startUps+1
	check(p.channel.Start(hal.Now(), c.Plan))
}

func (p *ioPLC) StopCyclic() {
	p.channel.Stop()
	p.inputs = nil
}

func (p *ioPLC) StatusChanged(s controller.Status) { p.status = s }

func (p *ioPLC) Alarm(a controller.Alarm) { p.alarms = append(p.alarms, a) }

// download replaces the project: the station "rack" at 192.168.0.10, with the longest watchdog there is.
func (p *ioPLC) download(submodules ...pnio.Submodule) {
	p.t.Helper()
	p.release()
	p.with(func() {
		p.device = must(p.ctl.Add(controller.DeviceConfig{
			Name: "rack", IP: lanAddress(10), Period: p.period, WatchdogFactor: int(1920 * time.Millisecond / p.period), Submodules: submodules,
		}, p))
	})
}

func (p *ioPLC) connect(submodules ...pnio.Submodule) {
	p.t.Helper()
	p.download(submodules...)
	p.awaitState(controller.Exchanging)
}

func (p *ioPLC) release() {
	p.t.Helper()
	if p.device != nil {
		p.with(p.device.Remove)
		p.awaitState(controller.Removed)
		p.with(func() { p.device = nil })
	}
}

func (p *ioPLC) await(test func() error) {
	p.t.Helper()
	eventually(p.t, func() (err error) {
		p.with(func() { err = test() })
		return err
	})
}

func (p *ioPLC) awaitState(state controller.State) {
	p.t.Helper()
	p.await(func() error { return unless(p.status.State == state, "the PLC has %+v, want %v", p.status, state) })
}

func subslot(slot, n uint16) pnio.Address { return pnio.Address{Slot: slot, Subslot: n} }

func (p *ioPLC) put(slot, n uint16, data string) {
	p.with(func() { p.outputs[subslot(slot, n)] = fromHex(data) })
}

func (p *ioPLC) setMode(mode rt.DataStatus) { p.with(func() { p.mode = mode }) }

// input is a submodule's data in the last frame, and then its status bytes: as provider, and as consumer.
func (p *ioPLC) input(slot, n uint16) (data []byte) {
	for _, s := range p.conn.Placements {
		if s.Address() != subslot(slot, n) || p.inputs == nil {
			continue
		}
		if s.InLen > 0 {
			data = append(data, p.inputs[s.Input.Data:][:s.InLen]...)
		}
		for _, at := range []int{s.Input.IOPS, s.Input.IOCS} {
			if at != pnio.NoOffset {
				data = append(data, p.inputs[at])
			}
		}
	}
	return data
}

// awaitInput takes a regular expression for input in hex.
func (p *ioPLC) awaitInput(slot, n uint16, want string) {
	p.t.Helper()
	pattern := regexp.MustCompile("^" + want + "$")
	p.await(func() error {
		got := fmt.Sprintf("% X", p.input(slot, n))
		return unless(pattern.MatchString(got), "%d/%d has [%s], want [%s]; the PLC has %+v", slot, n, got, want, p.status)
	})
}

// awaitFrames lets that many of the device's frames arrive.
func (p *ioPLC) awaitFrames(n uint64) {
	p.t.Helper()
	p.with(func() { n += p.channel.Counters().Accepted })
	p.await(func() error { return unless(p.channel.Counters().Accepted >= n, "the frames have stopped") })
}

// awaitAlarms takes, in order, what some of the alarms so far begin with: "slot/subslot type USI data".
func (p *ioPLC) awaitAlarms(want ...string) {
	p.t.Helper()
	p.await(func() error {
		rest, all := want, ""
		for _, a := range p.alarms {
			text := fmt.Sprintf("%d/%d %02X %04X % X", a.Slot, a.Subslot, uint16(a.Type), a.USI, a.Data)
			if all += text + "\n"; len(rest) > 0 && strings.HasPrefix(text, rest[0]) {
				rest = rest[1:]
			}
		}
		return unless(len(rest) == 0, "the alarms lack %q:\n%s", rest, all)
	})
}

func (p *ioPLC) expectStartUps(want int) {
	p.t.Helper()
	p.with(func() {
		if p.startUps != want {
			p.t.Errorf("the PLC has started %d connections, want %d", p.startUps, want)
		}
	})
}

// request runs one of the controller's requests to its end.
func (p *ioPLC) request(start func(done func(error)) error) (err error) {
	ended := make(chan error, 1)
	if p.with(func() { err = start(func(err error) { ended <- err }) }); err != nil {
		return err
	}
	return <-ended
}

func (p *ioPLC) scan() (stations []controller.Station) {
	check(p.request(func(done func(error)) error {
		return p.ctl.Scan(func(found []controller.Station, err error) { stations = found; done(err) })
	}))
	return stations
}

// recordOutcome is the data in hex, or else the refusal's four bytes after an exclamation mark.
func recordOutcome(data []byte, err error) string {
	if status, refused := errors.AsType[pnio.Status](err); refused {
		return fmt.Sprintf("!%08X", uint32(status))
	} else if err != nil {
		return err.Error()
	}
	return fmt.Sprintf("% X", data)
}

func (p *ioPLC) read(slot, n, index uint16) string {
	var data []byte
	err := p.request(func(done func(error)) error {
		return p.device.ReadRecord(subslot(slot, n), index, 0, func(got []byte, err error) { data = slices.Clone(got); done(err) })
	})
	return recordOutcome(data, err)
}

func (p *ioPLC) expectRead(slot, n, index uint16, want string) {
	p.t.Helper()
	if got := p.read(slot, n, index); got != want {
		p.t.Errorf("record %d of %d/%d is [%s], want [%s]", index, slot, n, got, want)
	}
}

func (p *ioPLC) expectWrite(slot, n, index uint16, data, want string) {
	p.t.Helper()
	err := p.request(func(done func(error)) error {
		return p.device.WriteRecord(subslot(slot, n), index, fromHex(data), done)
	})
	if got := recordOutcome(nil, err); got != want {
		p.t.Errorf("writing %.40s to record %d of %d/%d gives [%s], want [%s]", data, index, slot, n, got, want)
	}
}
