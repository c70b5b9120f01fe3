package engine

import (
	"time"

	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/app/internal/shm"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

// Part is one submodule of a PROFINET connection, and the place of its data in an image.
type Part struct {
	pnio.Placement
	// Image has the data, from InAt and OutAt on. It is nil if there is none, or if the gateway copies it.
	Image       *image.Device
	InAt, OutAt int
	// Good is the status that we send for it, as provider and as consumer.
	Good bool
	// Problem, if not empty, says why its data is not to be used either way.
	Problem string

	markedBad string
}

// Channel is the supervisor's view of one PROFINET connection's cyclic data.
type Channel struct {
	Parts []Part

	bus     *Bus
	area    *channelArea
	plan    rt.Plan
	edition edition
	serial  uint64
	input   shm.Reader[frameInput]
	output  frameOutput
	next    frameOutput
	outages uint32 // as of the last Flush
	images  map[*image.Device]*sentImage
	edges   [frameChunks]edgeReader
}

// sentImage remembers which frame first carried an image's latest outputs.
type sentImage struct{ generation, frame uint32 }

// Open starts a connection's cyclic frames in a place, 0 to MaxChannels-1. They are all bad until Flush.
func (b *Bus) Open(place int, plan rt.Plan, parts []Part) *Channel {
	b.engine.edition++
	c := &Channel{bus: b, area: &b.area.channels[place], plan: plan, edition: b.edition, serial: uint64(b.engine.edition)}
	for i := range c.edges {
		c.edges[i].counters = &c.area.rises[i]
	}
	c.SetParts(parts)
	c.area.setup.Write(&channelSetup{Edition: b.edition, Serial: c.serial, Plan: plan})
	b.area.setups.Add(1)
	return c
}

// SetParts ties the frames to their images anew.
func (c *Channel) SetParts(parts []Part) {
	c.Parts, c.images = parts, map[*image.Device]*sentImage{}
	for i := range parts {
		p := &parts[i]
		p.markedBad = "its sender marks " + p.Address().String() + " as bad"
		if dev := p.Image; dev != nil && c.images[dev] == nil {
			c.images[dev] = &sentImage{generation: dev.Generation - 1}
			dev.Rises = func(offset, bit int) uint64 { return c.rises(dev, offset, bit) }
		}
	}
}

// sides gives a part's offsets and lengths in the frame that we receive, and in the one that we send.
func (c *Channel) sides(p *Part) (rx pnio.Offsets, rxLen int, tx pnio.Offsets, txLen int) {
	if c.bus.plan.Network.Controller {
		return p.Input, p.InLen, p.Output, p.OutLen
	}
	return p.Output, p.OutLen, p.Input, p.InLen
}

func (c *Channel) rises(dev *image.Device, offset, bit int) uint64 {
	for i := range c.Parts {
		p := &c.Parts[i]
		if rx, n, _, _ := c.sides(p); p.Image == dev && offset >= p.InAt && offset < p.InAt+n {
			at := rx.Data + offset - p.InAt
			return c.edges[at/dp.MaxData].rises(at%dp.MaxData, bit)
		}
	}
	return 0
}

// Close stops the frames.
func (c *Channel) Close() {
	c.area.setup.Write(&channelSetup{})
	c.bus.area.setups.Add(1)
}

// Reception is what has come in on a channel.
type Reception struct {
	Heard  bool
	Lost   bool // the watchdog ran out, or the engine or the interface has gone
	Status rt.DataStatus
	Pauses uint32 // how often the peer's data has stopped being usable
	// Outages counts the times that the engine has marked our data bad, as we had stalled.
	Outages uint32
	Frames  uint64
}

// Fetch brings the latest frame into the images, with a Gap for each part that is bad.
// Whether the images are up at all is for the caller to say.
func (c *Channel) Fetch() Reception {
	c.input.Refresh(&c.area.input)
	in := &c.input.Value
	gone := c.edition < c.bus.first || c.bus.down != ""
	if in.Serial != c.serial {
		return Reception{Lost: gone}
	}
	for dev, sent := range c.images {
		dev.At, dev.Period, dev.Gaps, dev.Unused = in.At, c.plan.Receive.Period(), dev.Gaps[:0], dev.Unused[:0]
		if sent.frame != 0 && int32(in.Delivered-sent.frame) >= 0 {
			dev.Delivered = sent.generation
		}
	}
	for i := range c.Parts {
		p := &c.Parts[i]
		rx, n, _, out := c.sides(p)
		switch dev := p.Image; {
		case dev == nil:
		case p.Problem != "":
			dev.Gaps = append(dev.Gaps, image.Gap{From: p.InAt, To: p.InAt + n, Reason: p.Problem})
			dev.Unused = append(dev.Unused, image.Gap{From: p.OutAt, To: p.OutAt + out, Reason: p.Problem})
		case n == 0:
		case rx.Data == pnio.NoOffset || rx.IOPS == pnio.NoOffset || in.Data[rx.IOPS]&pnio.Good == 0:
			dev.Gaps = append(dev.Gaps, image.Gap{From: p.InAt, To: p.InAt + n, Reason: p.markedBad})
		default:
			copy(dev.In[p.InAt:p.InAt+n], in.Data[rx.Data:])
		}
	}
	return Reception{Heard: in.Heard, Lost: gone || in.Expired, Status: in.Status, Pauses: in.Pauses, Outages: in.Outages, Frames: in.Frames}
}

// Sent reports that the frame of a Flush, or a later one, has gone out, as of the last Fetch.
func (c *Channel) Sent(flush uint32) bool {
	return c.input.Value.Serial == c.serial && int32(c.input.Value.Delivered-flush) >= 0
}

// Data is the whole data of the last frame each way.
func (c *Channel) Data() (sent, received []byte) {
	return c.output.Data[:c.plan.Send.Length], c.input.Value.Data[:c.plan.Receive.Length]
}

// Flush hands our frame to the engine, if it has changed, and gives its number for Sent.
func (c *Channel) Flush(status rt.DataStatus) uint32 {
	next := &c.next
	*next = frameOutput{Serial: c.serial, Generation: c.output.Generation, Status: status}
	for i := range c.Parts {
		p := &c.Parts[i]
		if !p.Good {
			continue
		}
		_, _, tx, n := c.sides(p)
		if p.Image != nil && n > 0 && tx.Data != pnio.NoOffset {
			copy(next.Data[tx.Data:], p.Image.Out[p.OutAt:p.OutAt+n])
		}
		for _, at := range [...]int{tx.IOPS, tx.IOCS} {
			if at != pnio.NoOffset {
				next.Data[at] = pnio.Good
			}
		}
	}
	// After an outage, Sent must not go by a frame from before it.
	changed := *next != c.output || c.outages != c.input.Value.Outages
	c.outages = c.input.Value.Outages
	for dev, sent := range c.images {
		if sent.generation != dev.Generation {
			sent.generation, sent.frame, changed = dev.Generation, next.Generation+1, true
		}
	}
	if changed {
		next.Generation++
		c.output = *next
		c.area.output.Write(next)
	}
	return c.output.Generation
}

// Route is a DP slave whose data the engine itself copies to and from a PLC.
type Route struct {
	Station *Station
	MaxAge  time.Duration
	Parts   []Part // InAt and OutAt count in the slave's inputs and outputs
}

// SetRoutes gives a device's connection its gateway.
func (c *Channel) SetRoutes(routes []Route) {
	table := &routeTable{Serial: c.serial, Count: int64(len(routes))}
	used := 0
	for i, r := range routes {
		s := r.Station
		table.Slaves[i] = routedSlave{
			Edition: s.edition, MaxAge: r.MaxAge, Unit: uint8(s.bus.slot), Address: s.address, Hold: s.output.Hold,
			In: uint16(len(s.dev.In)), Out: uint16(len(s.dev.Out)), First: uint16(used), Count: uint16(len(r.Parts)),
		}
		for _, p := range r.Parts {
			table.Routes[used] = route{
				In: copyOf(p.InAt, p.Input, p.InLen), Out: copyOf(p.OutAt, p.Output, p.OutLen),
				InStatus: int16(p.Input.IOPS), OutStatus: int16(p.Output.IOPS), ConsumerStatus: int16(p.Input.IOCS),
			}
			used++
		}
	}
	c.bus.area.routes.Write(table)
	c.bus.area.setups.Add(1)
}

func copyOf(at int, frame pnio.Offsets, n int) copying {
	if frame.Data == pnio.NoOffset || frame.IOPS == pnio.NoOffset {
		return copying{}
	}
	return copying{Slave: int16(at), Frame: int16(frame.Data), Len: int16(n)}
}
