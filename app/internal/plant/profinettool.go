package plant

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/controller"
)

// This file is the console's DCP tool. The functions of Loop wait, so they are for other goroutines.

// IsProfinet reports whether a bus of that name is PROFINET.
func (p *Plant) IsProfinet(bus string) bool {
	return slices.ContainsFunc(p.Config.IODevices, func(c *config.IODevice) bool { return c.Name == bus }) ||
		slices.ContainsFunc(p.Config.IOControllers, func(c *config.IOController) bool { return c.Name == bus })
}

// dcpTool gives the controller of a bus. A device role makes one that only ever speaks DCP.
func (p *Plant) dcpTool(name string) (*controller.Controller, error) {
	b, err := find("PROFINET bus", name, slices.DeleteFunc(slices.Clone(p.buses), func(b bus) bool { return !p.IsProfinet(b.name()) }), bus.name)
	switch role := b.(type) {
	case *controllerRole:
		if role.ctl != nil {
			return role.ctl, nil
		}
	case *deviceRole:
		if role.dev != nil {
			return role.lendTool(p)
		}
	default:
		return nil, err
	}
	return nil, fmt.Errorf("bus %s does not run: %s", name, b.Status().Reason)
}

func (r *deviceRole) lendTool(p *Plant) (_ *controller.Controller, err error) {
	if r.tool == nil {
		r.tool, err = controller.New(controller.Config{Name: "buskeeper-tool", MAC: r.iface.MAC, Boot: rand.Uint32() | 1, Shared: true}, r.iface)
	}
	if err == nil {
		r.tool.SetLink(p.now, pnio.Link{Up: slices.ContainsFunc(r.links, func(l hal.Link) bool { return l.Carrier })})
	}
	return r.tool, err
}

// ListStations asks every station on a PROFINET bus who it is.
func (l *Loop) ListStations(ctx context.Context, bus string) ([]controller.Station, error) {
	stations, err := Await(ctx, l, func(p *Plant, done func([]controller.Station, error)) {
		tool, err := p.dcpTool(bus)
		if err == nil {
			err = tool.Scan(done)
		}
		if err != nil {
			done(nil, err)
		}
	})
	return stations, plainProfinet(err)
}

// WithStation runs one DCP request for the station of a name or a MAC address.
func (l *Loop) WithStation(ctx context.Context, bus, station string, request func(*controller.Controller, pnio.MAC, func(error)) error) error {
	var mac pnio.MAC
	if mac.UnmarshalText([]byte(station)) != nil {
		all, err := l.ListStations(ctx, bus)
		all = slices.DeleteFunc(all, func(s controller.Station) bool { return !strings.EqualFold(s.Name, station) || station == "" })
		switch {
		case err != nil:
			return err
		case len(all) != 1:
			return fmt.Errorf(`%d stations are named %s; give the MAC address that "scan %s" shows`, len(all), text.Quote(station), bus)
		}
		mac = all[0].MAC
	}
	return plainProfinet(Do(ctx, l, func(p *Plant, done func(error)) {
		tool, err := p.dcpTool(bus)
		if err == nil {
			err = request(tool, mac, done)
		}
		if err != nil {
			done(err)
		}
	}))
}

// plainProfinet drops the names of packages, which mean nothing to a user.
func plainProfinet(err error) error {
	for _, prefix := range []string{"controller: ", "pnio: "} {
		if err != nil && strings.HasPrefix(err.Error(), prefix) {
			return errors.New(strings.TrimPrefix(err.Error(), prefix))
		}
	}
	return err
}
