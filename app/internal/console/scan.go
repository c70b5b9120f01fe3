package console

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/plant"
	"github.com/buskeeper/buskeeper/app/internal/store"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/app/internal/users"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/hal"
)

// busName is the first argument or, without one, the only bus in one of the roles.
func (c *call) busName(roles ...string) (string, error) {
	if len(c.args) > 0 {
		return c.args[0], nil
	}
	s, err := c.status()
	if err != nil {
		return "", err
	}
	var names []string
	for _, b := range s.Buses {
		if slices.Contains(roles, b.Role) {
			names = append(names, b.Name)
		}
	}
	switch len(names) {
	case 0:
		return "", errors.New(`no such bus is configured; name a port, as "ports" lists them`)
	case 1:
		return names[0], nil
	}
	return "", fmt.Errorf("name a bus: %s", text.List(names))
}

// line is a master's place on a port.
type line struct {
	port, direction string
	baud            fdl.Baud
	address         int
}

const usualMaster = 2

// usualDirection is that of the wiring guide for a Pi's own UART. Adapters switch by themselves.
func usualDirection(port string) string {
	if strings.HasPrefix(port, "/dev/ttyAMA") {
		return "kernel"
	}
	return "none"
}

func (l line) table(name string) string {
	return fmt.Sprintf("[profibus.%s]\nrole = \"master\"\nport = %s\ndirection = %s\nbaud = %d\naddress = %d\n",
		config.JoinKey([]string{name}), config.Literal(l.port), config.Literal(l.direction), l.baud, l.address)
}

// master has the times that a bus configured on the line would have.
func (l line) master() (*config.Master, error) {
	cfg, err := config.Parse([]byte(l.table("port")), nil)
	if problems, ok := errors.AsType[config.Problems](err); ok {
		return nil, errors.New(store.ForConsole(problems[0].Text))
	}
	return cfg.Masters[0], nil
}

func (c *call) borrowLine(l line, listen, search bool) (giveBack func(), err error) {
	m, err := l.master()
	if err != nil {
		return nil, err
	}
	return c.Loop.Borrow(c.ctx, plant.Loan{Master: m, Listen: listen, Auto: search})
}

func (c *call) wantsSearch() bool {
	return strings.EqualFold(cmp.Or(c.options["baud"], "auto"), "auto")
}

// borrow opens a port as the options say. For the name of a bus it does nothing.
func (c *call) borrow(name string, listen bool) (giveBack func(), err error) {
	switch {
	case !plant.IsPort(name) && (c.has("baud") || c.has("direction") || c.has("master")):
		return nil, errors.New("a configured bus has its own rate, direction and address; those options are for a port")
	case !plant.IsPort(name):
		return func() {}, nil
	case c.role != users.Engineer:
		return nil, errors.New("only the engineer may open a port that is not configured")
	case !listen && c.wantsSearch():
		return nil, fmt.Errorf(`give the rate, as in --baud 187500; "monitor %s" finds that of a bus that runs`, name)
	}
	l := line{port: name, direction: cmp.Or(c.options["direction"], usualDirection(name)), baud: 19200}
	if !c.wantsSearch() {
		if l.baud, err = config.ParseBaud(c.options["baud"]); err != nil {
			return nil, err
		}
	}
	if l.address, err = c.numberOption("master", usualMaster, 0, fdl.MaxAddress); err != nil {
		return nil, err
	}
	return c.borrowLine(l, listen, c.wantsSearch())
}

// onBusOrPort lets a command whose first argument is a bus take a port too.
func onBusOrPort(run func(*call) (result, error)) func(*call) (result, error) {
	return func(c *call) (result, error) {
		giveBack, err := c.borrow(c.args[0], false)
		if err != nil {
			return result{}, err
		}
		defer giveBack()
		return run(c)
	}
}

func scan(c *call) (result, error) {
	name, err := c.busName("master", "controller")
	if err != nil {
		return result{}, err
	}
	c.args = []string{name}
	if isProfinet, _ := plant.Ask(c.ctx, c.Loop, func(p *plant.Plant) (bool, error) { return p.IsProfinet(name), nil }); isProfinet {
		return scanProfinet(c)
	}
	first, err := c.numberOption("from", 0, 0, fdl.DefaultAddress)
	if err != nil {
		return result{}, err
	}
	last, err := c.numberOption("to", fdl.DefaultAddress, first, fdl.DefaultAddress)
	if err != nil {
		return result{}, err
	}
	return onBusOrPort(func(c *call) (result, error) {
		found, err := c.sweep(name, first, last)
		return result{found, scanTable(found)}, err
	})(c)
}

func (c *call) sweep(bus string, first, last int) ([]plant.Found, error) {
	shown := -1
	return c.Loop.Scan(c.ctx, bus, byte(first), byte(last), func(percent, found int) {
		if percent != shown {
			c.tell(Progress, "Scanning: %d %%, %d found. Ctrl-C ends.", percent, found)
		}
		shown = percent
	})
}

func scanTable(found []plant.Found) string {
	if len(found) == 0 {
		return "No station answers. Check power and termination, that A and B are not swapped, and that the devices support the rate.\n"
	}
	rows := [][]string{{"ADDRESS", "IDENT", "OWNER", "DEVICE", "IDENTIFIERS"}}
	for _, f := range found {
		row := []string{fmt.Sprint(f.Address), fmt.Sprintf("0x%04X", f.Ident), "none", cmp.Or(f.Device, "-"), cmp.Or(f.Cfg, "(it does not tell)")}
		switch {
		case f.Kind == plant.KindMaster:
			row[1], row[2], row[4] = "-", "-", "(another master)"
		case f.Kind == plant.KindOther:
			row[1], row[2], row[4] = "-", "-", "(no DP slave)"
		case f.Ours:
			row[2] = "us"
		case f.Owner != nil:
			row[2] = fmt.Sprint("master ", *f.Owner)
		}
		rows = append(rows, row)
	}
	return text.Table(rows)
}

type portUse struct {
	Path   string `json:"path"`
	Driver string `json:"driver"`
	Use    string `json:"use,omitempty"`
}

// serialPorts opens none.
func (c *call) serialPorts() ([]portUse, error) {
	ports := hal.SerialPorts()
	return plant.Ask(c.ctx, c.Loop, func(p *plant.Plant) ([]portUse, error) {
		list := []portUse{}
		for _, port := range ports {
			use := portUse{Path: port.Path, Driver: port.Driver}
			if bus := plant.BusOn(p.Config, port.Path); bus != "" {
				use.Use = "bus " + bus
			} else if port.Path == c.Console {
				use.Use = "the console"
			}
			list = append(list, use)
		}
		return list, nil
	})
}

func portTable(ports []portUse) string {
	if len(ports) == 0 {
		return "The kernel lists no serial port. Plug an adapter in, or enable a UART.\n"
	}
	rows := [][]string{{"PORT", "DRIVER", "USED BY"}}
	for _, p := range ports {
		rows = append(rows, []string{p.Path, p.Driver, p.Use})
	}
	return text.Table(rows)
}

func listSerialPorts(c *call) (result, error) {
	ports, err := c.serialPorts()
	return result{ports, portTable(ports)}, err
}
