package console

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/plant"
	"github.com/buskeeper/buskeeper/app/internal/text"
)

// zone is one of a Feller controller's. A figure that is bad is nil.
type zone struct {
	Zone     int      `json:"zone"`
	Actual   *float64 `json:"actual"`
	Setpoint *float64 `json:"setpoint"`
	Output   *float64 `json:"output"`
	Quality  string   `json:"quality"`
	Alarms   []string `json:"alarms"`
}

// zoneAlarms are a zone's points that mean trouble, the gravest first, each with a short name.
var zoneAlarms = [][2]string{
	{"sensor_break", "break"}, {"sensor_short", "short"}, {"heater_fault", "heater"}, {"high_alarm", "high"}, {"low_alarm", "low"},
	{"high_deviation_alarm", "dev+"}, {"low_deviation_alarm", "dev-"}, {"setpoint_change_alarm", "ramp"}, {"tuning_failed", "no tune"}, {"tuning", "tuning"},
}

func (c *call) controller() (string, error) {
	s, err := c.status()
	if err != nil {
		return "", err
	}
	var names []string
	for _, d := range s.Devices {
		if d.Driver == string(config.Feller) {
			names = append(names, d.Name)
		}
	}
	switch {
	case len(names) == 0:
		return "", errors.New("no Feller controller is configured")
	case len(c.args) == 0 && len(names) == 1:
		return names[0], nil
	case !slices.Contains(names, c.rest(0)):
		return "", fmt.Errorf("name a Feller controller: %s", text.List(names))
	}
	return c.args[0], nil
}

func readZones(p *plant.Plant, device string) ([]zone, error) {
	names, err := p.Points.Match(device + ".zone*.actual")
	zones := []zone{}
	for i, name := range names {
		field := func(field string) reading {
			return read(p.Points.Point(strings.TrimSuffix(name, "actual")+field), p.Now())
		}
		value := func(name string) *float64 {
			if v := field(name).number(); !math.IsNaN(v) {
				return &v
			}
			return nil
		}
		z := zone{i + 1, value("actual"), value("setpoint"), value("output"), field("actual").Quality, []string{}}
		for _, alarm := range zoneAlarms {
			if field(alarm[0]).number() == 1 {
				z.Alarms = append(z.Alarms, alarm[0])
			}
		}
		zones = append(zones, z)
	}
	return zones, err
}

func (z zone) row() string {
	state := map[bool]string{true: "ok", false: z.Quality}[z.Quality == "good"]
	if at := slices.IndexFunc(zoneAlarms, func(a [2]string) bool { return slices.Contains(z.Alarms, a[0]) }); at >= 0 {
		if state = zoneAlarms[at][1]; len(z.Alarms) > 1 {
			state += fmt.Sprintf(" +%d", len(z.Alarms)-1)
		}
	}
	return fmt.Sprintf("%4d %7s %7s %5s  %s", z.Zone, figure(z.Actual), figure(z.Setpoint), figure(z.Output), state)
}

// zoneTable has two columns for more than sixteen, so that all 32 fit a screen.
func zoneTable(zones []zone) string {
	const heading, perColumn = "ZONE  ACTUAL     SET  OUT%  STATE", 16
	rows := [][]string{{heading}}
	for i, z := range zones {
		if i == perColumn {
			rows[0] = append(rows[0], heading)
		}
		if i < perColumn {
			rows = append(rows, nil)
		}
		rows[1+i%perColumn] = append(rows[1+i%perColumn], z.row())
	}
	return text.Table(rows)
}

func showZones(c *call) (result, error) {
	device, err := c.controller()
	if err != nil {
		return result{}, err
	}
	look := func(int) (result, error) {
		return plant.Ask(c.ctx, c.Loop, func(p *plant.Plant) (result, error) {
			d, err := p.Device(device)
			if err != nil {
				return result{}, err
			}
			zones, err := readZones(p, device)
			return result{zones, zoneTable(zones) + text.Wrap(d.Status().Reason, "", width)}, err
		})
	}
	if len(c.options) > 0 {
		return c.live("zones of "+device, look)
	}
	return look(0)
}
