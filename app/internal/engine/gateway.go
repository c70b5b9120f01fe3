package engine

import (
	"time"

	"github.com/buskeeper/buskeeper/app/internal/shm"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/pnio"
)

// maxRoutes is more submodules than a connection can have. One may take a byte of a single frame.
const maxRoutes = 2 * pnio.MaxCyclicData

// routeTable ties DP slaves to one PROFINET connection's frames.
type routeTable struct {
	Serial uint64
	Slaves [fdl.Broadcast]routedSlave
	Routes [maxRoutes]route
	Count  int64 // of slaves
}

type routedSlave struct {
	Edition       edition // of its Station
	MaxAge        time.Duration
	Unit, Address uint8
	Hold          bool // a module that the PLC marks bad keeps its last outputs
	In, Out       uint16
	First, Count  uint16 // its routes
}

// route is one module. Offsets that a frame lacks are pnio.NoOffset.
type route struct {
	In, Out             copying
	InStatus, OutStatus int16 // each direction's IOPS
	ConsumerStatus      int16 // our IOCS
}

type copying struct{ Slave, Frame, Len int16 }

// routedOutput is a slave's outputs as the PLC gives them.
type routedOutput struct {
	Edition edition
	Given   bool // Data is from a PLC
	Paused  bool // which gives none now
	Data    dp.Buffer
}

// feeds reports that the slave is to get Data. It is for a reader's own copy, in
// which it drops paused outputs for good: holding them later must not bring them back.
func (o *routedOutput) feeds(to *output) bool {
	o.Given = o.Given && (!o.Paused || to.Hold)
	return o.Given && o.Edition == to.Routed
}

// gateway copies between a PLC's frames and the DP slaves' blocks, on the network's
// thread. A block is read and written whole, so no module is ever torn.
type gateway struct {
	mem    *memory
	area   *unitArea
	table  shm.Reader[routeTable]
	active routeTable
	slaves [fdl.Broadcast]gatewaySlave
}

type gatewaySlave struct {
	input  shm.Reader[input]
	output routedOutput
	data   [dp.MaxData]byte
}

func (g *gateway) station(s *routedSlave) *stationArea {
	return &g.mem.units[s.Unit].stations[s.Address]
}

func (g *gateway) refresh() {
	if !g.table.Refresh(&g.area.routes) {
		return
	}
	next := &g.table.Value
	for i := range g.active.Count { // what no longer has a route must not keep the PLC's last word
		s, stays := &g.active.Slaves[i], false
		for _, n := range next.Slaves[:next.Count] {
			stays = stays || n.Edition == s.Edition && n.Address == s.Address && next.Serial == g.active.Serial
		}
		if !stays {
			g.release(s)
		}
	}
	g.active = *next
	for _, s := range g.active.Slaves[:g.active.Count] {
		if state := &g.slaves[s.Address]; state.output.Edition != s.Edition {
			*state = gatewaySlave{output: routedOutput{Edition: s.Edition}}
		}
	}
}

// cut pauses the outputs of a connection that has ended.
func (g *gateway) cut(serial uint64) {
	for i := int64(0); serial == g.active.Serial && i < g.active.Count; i++ {
		g.release(&g.active.Slaves[i])
	}
}

func (g *gateway) release(s *routedSlave) {
	if state := &g.slaves[s.Address]; state.output.Given && !state.output.Paused {
		state.output.Paused = true
		g.station(s).routed.Write(&state.output)
	}
}

// take passes a PLC's frame on to the slaves. A module whose status is bad gets zeros.
func (g *gateway) take(serial uint64, frame []byte, usable bool) {
	for i := int64(0); serial == g.active.Serial && i < g.active.Count; i++ {
		s := &g.active.Slaves[i]
		state, live := &g.slaves[s.Address], false
		if !s.Hold {
			clear(state.data[:s.Out])
		}
		for _, r := range g.active.Routes[s.First : s.First+s.Count] {
			if c := r.Out; c.Len > 0 && usable && frame[r.OutStatus]&pnio.Good != 0 {
				copy(state.data[c.Slave:c.Slave+c.Len], frame[c.Frame:])
				live = true
			}
		}
		if !live {
			g.release(s)
			continue
		}
		state.output.Given, state.output.Paused = true, false
		state.output.Data.Set(state.data[:s.Out])
		g.station(s).routed.Write(&state.output)
	}
}

// fill puts the slaves' inputs into our frame. The supervisor turns a status good,
// as it must send the alarm that goes with that; a lost slave turns it bad at once.
func (g *gateway) fill(now time.Duration, serial uint64, frame []byte) {
	for i := int64(0); serial == g.active.Serial && i < g.active.Count; i++ {
		s := &g.active.Slaves[i]
		reader := &g.slaves[s.Address].input
		reader.Refresh(&g.station(s).input)
		in := &reader.Value
		data := in.Data.Bytes()
		valid := in.Valid && !in.Frozen && in.Edition >= s.Edition && now-in.At <= s.MaxAge && len(data) == int(s.In)
		for _, r := range g.active.Routes[s.First : s.First+s.Count] {
			if !valid {
				markBad(frame, r.InStatus)
				markBad(frame, r.ConsumerStatus)
			} else if c := r.In; c.Len > 0 && frame[r.InStatus]&pnio.Good != 0 {
				copy(frame[c.Frame:], data[c.Slave:c.Slave+c.Len])
			}
		}
	}
}

func markBad(frame []byte, at int16) {
	if at != pnio.NoOffset {
		frame[at] = 0
	}
}
