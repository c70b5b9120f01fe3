package console

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/controller"
)

func scanProfinet(c *call) (result, error) {
	type station struct {
		Name     string `json:"name"`
		Type     string `json:"type"`
		MAC      string `json:"mac"`
		IP       string `json:"ip"`
		VendorID uint16 `json:"vendor_id"`
		DeviceID uint16 `json:"device_id"`
		Role     string `json:"role"`
	}
	found, err := c.Loop.ListStations(c.ctx, c.args[0])
	list, rows, notes := []station{}, [][]string{{"MAC", "ADDRESS", "ID", "NAME"}}, [][]string{nil}
	for _, s := range found {
		ip := ""
		if s.IP.IsSet() {
			ip = s.IP.Address.String()
		}
		list = append(list, station{s.Name, s.Type, s.MAC.String(), ip, s.VendorID, s.DeviceID, s.Role.String()})
		rows = append(rows, []string{s.MAC.String(), cmp.Or(ip, "-"), fmt.Sprintf("%04X:%04X", s.VendorID, s.DeviceID), cmp.Or(s.Name, "-")})
		notes = append(notes, []string{strings.TrimPrefix(s.Type+", "+s.Role.String(), ", ")})
	}
	if len(list) == 0 {
		return result{list, "No station answers.\n"}, err
	}
	return result{list, annotated(rows, notes)}, err
}

// dcp runs a request for the station that the arguments name.
func (c *call) dcp(done string, request func(*controller.Controller, pnio.MAC, func(error)) error) (result, error) {
	if err := c.Loop.WithStation(c.ctx, c.args[0], c.args[1], request); err != nil {
		return result{}, err
	}
	c.record("", "station %s on bus %s %s", c.args[1], c.args[0], done)
	return result{map[string]string{"station": c.args[1], "done": done}, "The station " + done + ".\n"}, nil
}

func nameStation(c *call) (result, error) {
	name := strings.ToLower(c.args[2])
	if err := pnio.CheckName(name); err != nil {
		return result{}, err
	}
	return c.dcp("is named "+text.Quote(name), func(t *controller.Controller, mac pnio.MAC, done func(error)) error {
		return t.SetName(mac, name, true, done)
	})
}

func addressStation(c *call) (result, error) {
	ip, err := config.ParseIP(c.args[2], c.rest(3))
	if err != nil {
		return result{}, err
	}
	return c.dcp("has the address "+ip.String(), func(t *controller.Controller, mac pnio.MAC, done func(error)) error {
		return t.SetIP(mac, ip, true, done)
	})
}

func blinkStation(c *call) (result, error) { return c.dcp("blinks", (*controller.Controller).Blink) }

func resetStation(c *call) (result, error) {
	return c.dcp("has lost its name and address", (*controller.Controller).Reset)
}
