package controller

import (
	"bytes"
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/dcp"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
)

const (
	setTries    = 3
	setInterval = time.Second
	maxStations = 2048
)

// exchange is a DCP request that waits for its answers.
type exchange struct {
	to       pnio.MAC
	request  dcp.Message
	tries    int
	interval time.Duration
	dueAt    time.Duration // of the next try, or of the end

	stations []Station // the answers to an Identify
	err      error     // the outcome of a Set

	ended func(now time.Duration)
	// dropped is set for the application's requests, which must always be answered.
	dropped func(error)
}

func (c *Controller) begin(e *exchange) *exchange {
	c.xids++
	e.request.Xid = c.xids
	c.exchanges = append(c.exchanges, e)
	return e
}

// identify asks who has a name. The stations come in the order of their MACs.
func (c *Controller) identify(name string, wait time.Duration, then func(now time.Duration, stations []Station)) *exchange {
	e := &exchange{to: dcp.IdentifyMAC, tries: 1, interval: wait, request: dcp.Message{
		Service: dcp.Identify, DelayFactor: 1, Blocks: []dcp.Block{{Option: dcp.Name, Value: []byte(name)}},
	}}
	e.ended = func(now time.Duration) { then(now, e.stations) }
	return c.begin(e)
}

func (c *Controller) set(to pnio.MAC, item dcp.Block, then func(now time.Duration, err error)) *exchange {
	e := &exchange{to: to, tries: setTries, interval: setInterval, err: ErrNoAnswer, request: dcp.Message{
		Service: dcp.Set, Blocks: []dcp.Block{item},
	}}
	e.ended = func(now time.Duration) { then(now, e.err) }
	return c.begin(e)
}

// ipBlock says "no router" with the station's own address, which devices of every
// age understand.
func ipBlock(ip pnio.IPConfig, qualifier uint16) dcp.Block {
	ip.Gateway = cmp.Or(ip.Gateway, ip.Address.Addr())
	value := ip.Bytes()
	return dcp.Block{Option: dcp.IP, Prefix: qualifier, Value: value[:]}
}

func (c *Controller) cancel(e *exchange) {
	c.exchanges = slices.DeleteFunc(c.exchanges, func(o *exchange) bool { return o == e })
}

func (c *Controller) endExchanges(now time.Duration) {
	for {
		i := slices.IndexFunc(c.exchanges, func(e *exchange) bool { return e.tries == 0 && now >= e.dueAt })
		if i < 0 {
			return
		}
		e := c.exchanges[i]
		c.cancel(e)
		e.ended(now)
	}
}

func (c *Controller) sendExchanges(now time.Duration) (wake time.Duration) {
	wake = pnio.Never
	for _, e := range c.exchanges {
		if e.tries > 0 && now >= e.dueAt {
			e.tries, e.dueAt = e.tries-1, now+e.interval
			c.net.SendFrame(e.request.Frame(e.to, c.cfg.MAC))
		}
		wake = min(wake, e.dueAt)
	}
	return wake
}

func (c *Controller) hearDCP(now time.Duration, f ethernet.Frame, m dcp.Message) {
	switch {
	case m.Service == dcp.Hello:
		c.hurry(now, m.Station().Name)
	case m.Kind == dcp.Request:
		c.answerDCP(now, f, m)
	case f.Dst == c.cfg.MAC:
		for _, e := range c.exchanges {
			if e.request.Xid == m.Xid && e.request.Service == m.Service {
				e.hear(now, f.Src, m)
			}
		}
	}
}

func (e *exchange) hear(now time.Duration, from pnio.MAC, m dcp.Message) {
	switch {
	case m.Service == dcp.Identify && m.Kind == dcp.Success:
		e.hearStation(now, stationOf(from, m))
	case m.Service == dcp.Set && from == e.to:
		e.tries, e.dueAt, e.err = 0, now, setOutcome(m, e.request.Blocks[0].Option)
	}
}

func (e *exchange) hearStation(now time.Duration, s Station) {
	if filter := e.request.Blocks[0]; filter.Option == dcp.Name {
		if !strings.EqualFold(s.Name, string(filter.Value)) {
			return
		}
		if len(e.stations) == 0 {
			e.dueAt = now + twinWait
		}
	}
	// Two roles on one interface answer under two names.
	i, known := slices.BinarySearchFunc(e.stations, s, func(a, b Station) int {
		return cmp.Or(bytes.Compare(a.MAC[:], b.MAC[:]), cmp.Compare(a.Name, b.Name))
	})
	if !known && len(e.stations) < maxStations {
		e.stations = slices.Insert(e.stations, i, s)
	}
}

// refusal is a station's no to a Set.
type refusal dcp.Result

func (r refusal) Error() string { return "controller: the station refused: " + dcp.Result(r).String() }

func setOutcome(m dcp.Message, item dcp.Option) error {
	for _, b := range m.Blocks {
		if option, result, ok := b.Result(); ok && option == item {
			if result == dcp.OK {
				return nil
			}
			return refusal(result)
		}
	}
	return refusal(dcp.OptionUnsupported)
}
