package console

import (
	"fmt"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/plant"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
)

func setMode(c *call) (result, error) {
	i, err := choose(c.args[1], dp.Stop.String(), dp.Clear.String(), dp.Operate.String())
	if err != nil {
		return result{}, err
	}
	bus, mode := c.args[0], dp.Mode(i)
	before, err := plant.Ask(c.ctx, c.Loop, func(p *plant.Plant) (string, error) {
		m, err := p.Master(bus)
		if err != nil {
			return "", err
		}
		return m.Status().Mode, nil
	})
	if err == nil {
		err = c.Loop.SetMode(c.ctx, bus, mode)
	}
	if err != nil {
		return result{}, err
	}
	c.record("", "bus %s set to %v; it was in %s", bus, mode, before)
	return result{map[string]any{"bus": bus, "mode": mode.String()}, fmt.Sprintf("Bus %s is in %v.\n", bus, mode)}, nil
}

func sendControl(c *call) (result, error) {
	names := []string{"sync", "unsync", "freeze", "unfreeze"}
	i, err := choose(c.args[1], names...)
	group := [...]int{config.SyncGroup, config.FreezeGroup}[i/2]
	if err == nil && len(c.args) > 2 {
		group, err = number(c.args[2], "the group", 1, 8)
	}
	if err == nil {
		err = c.Loop.Control(c.ctx, c.args[0], [...]dp.Control{dp.Sync, dp.Unsync, dp.Freeze, dp.Unfreeze}[i], group)
	}
	if err != nil {
		return result{}, err
	}
	c.record("", "%s sent to group %d of bus %s", names[i], group, c.args[0])
	return result{map[string]any{"bus": c.args[0], "command": names[i], "group": group}, "Sent.\n"}, nil
}

func identify(c *call) (result, error) {
	address, err := number(c.args[1], "the address", 0, fdl.DefaultAddress)
	if err != nil {
		return result{}, err
	}
	s, err := c.Loop.Identify(c.ctx, c.args[0], byte(address))
	return result{s, describeStation(s)}, err
}

func describeStation(s plant.Station) string {
	owner := "no master"
	if s.Owner != nil {
		owner = fmt.Sprintf("master %d", *s.Owner)
	}
	return fmt.Sprintf("Address %d: ident 0x%04X, identifiers [%s], %s\n%s\n", s.Address, s.Ident, s.Cfg, owner, s.Flags)
}

func readdress(c *call) (result, error) {
	from, err := number(c.args[1], "the old address", 0, fdl.DefaultAddress)
	if err != nil {
		return result{}, err
	}
	to, err := number(c.args[2], "the new address", 0, fdl.MaxAddress)
	if err != nil {
		return result{}, err
	}
	s, err := c.readdress(c.args[0], from, to)
	return result{s, describeStation(s)}, err
}

func (c *call) readdress(bus string, from, to int) (plant.Station, error) {
	s, err := c.Loop.Readdress(c.ctx, bus, byte(from), byte(to))
	if err == nil {
		c.record("", "the slave at address %d of bus %s was given address %d", from, bus, to)
	}
	return s, err
}
