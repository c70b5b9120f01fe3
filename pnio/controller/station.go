package controller

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/dcp"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/internal/lldp"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
)

const (
	nameWait       = 400 * time.Millisecond
	advertInterval = 5 * time.Second
	advertTTL      = 20
	maxDelayed     = 8
)

// station is the controller as one more station on the network.
type station struct {
	check   *exchange // of its own name
	checkAt time.Duration
	checked bool
	rival   pnio.MAC // has the same name

	advertAt time.Duration
	delayed  []delayedAnswer
}

type delayedAnswer struct {
	at    time.Duration
	frame []byte
}

func (c *Controller) forgetNameCheck() {
	c.cancel(c.station.check)
	c.station = station{advertAt: c.station.advertAt}
}

func (c *Controller) stepStation(now time.Duration) (wake time.Duration) {
	s := &c.station
	if !c.link.Up || c.closed {
		return pnio.Never
	}
	wake = c.checkName(now)
	s.delayed = slices.DeleteFunc(s.delayed, func(a delayedAnswer) bool {
		if now < a.at {
			wake = min(wake, a.at)
			return false
		}
		c.net.SendFrame(a.frame)
		return true
	})
	if c.cfg.Shared {
		return wake
	}
	if now >= s.advertAt {
		s.advertAt = now + advertInterval
		c.net.SendFrame(c.advert().Frame(c.cfg.MAC))
	}
	return min(wake, s.advertAt)
}

// checkName asks for the controller's own name until nobody answers.
func (c *Controller) checkName(now time.Duration) (wake time.Duration) {
	s := &c.station
	if s.checked || s.check != nil {
		return pnio.Never
	}
	if now < s.checkAt {
		return s.checkAt
	}
	s.check = c.identify(c.cfg.Name, nameWait, func(now time.Duration, others []Station) {
		s.check, s.checked, s.rival = nil, len(others) == 0, pnio.MAC{}
		if !s.checked {
			s.rival, s.checkAt = others[0].MAC, now+searchInterval
		}
	})
	return pnio.Never
}

// identity is in the order of an Identify response.
func (c *Controller) identity() []dcp.Block {
	ip := c.cfg.IP.Bytes()
	address := dcp.Block{Option: dcp.IP, Value: ip[:]}
	if c.cfg.IP.IsSet() {
		address.Prefix = dcp.IPIsSet
	}
	return []dcp.Block{
		{Option: dcp.Name, Value: []byte(c.cfg.Name)},
		{Option: dcp.Options, Value: dcp.Words(dcp.Instance)},
		{Option: dcp.StationType, Value: []byte(c.cfg.StationType)},
		{Option: dcp.DeviceID, Value: dcp.Words(c.cfg.VendorID, c.cfg.DeviceID)},
		{Option: dcp.Role, Value: []byte{dcp.RoleController, 0}},
		{Option: dcp.Instance, Value: dcp.Words(c.cfg.Instance)},
		address,
	}
}

func (c *Controller) answerDCP(now time.Duration, f ethernet.Frame, m dcp.Message) {
	own := dcp.Message{Service: m.Service, Kind: dcp.Success, Xid: m.Xid, Blocks: c.identity()}
	switch {
	case c.closed || len(m.Blocks) == 0:
	case m.Service == dcp.Identify:
		if matches(own, m.Blocks) && len(c.station.delayed) < maxDelayed {
			at := now + dcp.ResponseDelay(c.cfg.MAC, m.DelayFactor)
			c.station.delayed = append(c.station.delayed, delayedAnswer{at, own.Frame(f.Src, c.cfg.MAC)})
		}
	case f.Dst == c.cfg.MAC && !c.cfg.Shared && (m.Service == dcp.Get || m.Service == dcp.Set):
		own.Blocks = append(own.Blocks, dcp.Block{Option: dcp.MAC, Value: c.cfg.MAC[:]})
		own.Blocks = answerItems(own, m)
		c.net.SendFrame(own.Frame(f.Src, c.cfg.MAC))
	}
}

func matches(own dcp.Message, filters []dcp.Block) bool {
	return !slices.ContainsFunc(filters, func(filter dcp.Block) bool {
		b, ok := own.Find(filter.Option)
		same := bytes.Equal(b.Value, filter.Value) || filter.Option == dcp.Name && strings.EqualFold(string(b.Value), string(filter.Value))
		return filter.Option != dcp.All && (!ok || !same)
	})
}

// answerItems refuses every change: name and address are the configuration's.
func answerItems(own, request dcp.Message) []dcp.Block {
	return dcp.Answers(request.Blocks, func(item dcp.Block) dcp.Block {
		b, known := own.Find(item.Option)
		switch set := request.Service == dcp.Set; {
		case set && (item.Option == dcp.Begin || item.Option == dcp.End):
			return dcp.ResultBlock(item.Option, dcp.OK)
		case !known:
			return dcp.ResultBlock(item.Option, dcp.SuboptionUnsupported)
		case set:
			return dcp.ResultBlock(item.Option, dcp.LocalReasons)
		}
		return b
	})
}

func (c *Controller) advert() lldp.Advert {
	const byIndex = 2
	a := lldp.Advert{
		TTL: advertTTL, Address: c.cfg.IP.Address.Addr(), InterfaceSubtype: byIndex, Interface: 1,
		PortStatus: new(lldp.PortStatus), MAC: c.cfg.MAC, PHY: lldp.Link(c.link).PHY(),
	}
	// The MAC stands in for the serial number that makes a chassis ID unique.
	a.Chassis, a.Port = lldp.IDs(false, c.cfg.Name, fmt.Sprintf("%-25.25s %X", c.cfg.StationType, c.cfg.MAC[:]), c.cfg.MAC, 1)
	return a
}

func (c *Controller) endpoints() []rpc.Endpoint {
	return []rpc.Endpoint{{
		Object: c.object(), Interface: rpc.ControllerInterface, Annotation: c.cfg.StationType,
		Address: netip.AddrPortFrom(c.cfg.IP.Address.Addr(), rpc.Port),
	}}
}
