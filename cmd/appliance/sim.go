package main

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/testrig"
)

type simCmd struct {
	Devices []string `arg:"" optional:"" help:"Each is feller-fp, rsg45 or generic, perhaps with @ADDRESS. Default: feller-fp@7 rsg45@5 generic@8."`
	Config  string   `placeholder:"FILE" help:"Simulate the slaves of this configuration instead."`
	Bus     string   `placeholder:"NAME" help:"Which of its buses; default: the first."`

	Port      string        `placeholder:"TTY" help:"The serial port. Without one a pty is made, and its name printed."`
	Link      string        `placeholder:"PATH" help:"Make a symbolic link to that pty."`
	Baud      string        `default:"auto" help:"The rate, or auto."`
	Direction hal.Direction `default:"none" help:"RS-485 direction control: none, kernel or gpio:LINE."`

	Zones int    `default:"16" help:"Zones of a feller-fp, 1-32."`
	Ident string `placeholder:"0x000B" help:"Ident number of a generic or rsg45."`
	Cfg   string `placeholder:"HEX" help:"Identifiers of a generic; default: 20 10. It returns its outputs as inputs."`

	Noise       float64       `help:"Share of replies, 0-1, with a flipped bit."`
	LostReplies float64       `help:"Share of replies, 0-1, that are never sent."`
	Restart     time.Duration `help:"Restart each device this often."`
}

func (c *simCmd) Run(ctx context.Context) error {
	slaves, rates, err := c.slaves()
	if err != nil {
		return err
	}
	if !(c.Noise >= 0 && c.Noise <= 1 && c.LostReplies >= 0 && c.LostReplies <= 1 && c.Restart >= 0) {
		return errors.New("--noise and --lost-replies are shares from 0 to 1, and --restart cannot be negative")
	}
	port, name, err := c.open(rates[0])
	if err != nil {
		return err
	}
	defer port.Close()
	if c.Link != "" {
		if err := link(name, c.Link); err != nil {
			return err
		}
		defer os.Remove(c.Link)
	}
	rates = slices.DeleteFunc(rates, func(rate fdl.Baud) bool { return port.SetBaud(int(rate)) != nil })
	if err := port.SetBaud(int(rates[0])); err != nil {
		return err
	}
	var stations []fdl.Station
	for i, s := range slaves {
		station, err := simulate(s, rates, c.Zones, func(text string) { fmt.Printf("%s: %s\n", s.Name, app.Printable(text)) })
		if err != nil {
			return fmt.Errorf("%s: %w", s.Name, err)
		}
		stations = append(stations, testrig.WithFaults(station,
			testrig.Faults{Noise: c.Noise, LostReplies: c.LostReplies, RestartEvery: c.Restart, Seed: uint64(i)}))
	}
	fmt.Printf("Simulating on %s\n", name)
	for _, s := range slaves {
		fmt.Printf("  %s at address %d\n", s.Driver, s.Peer.Address)
	}
	return testrig.Serve(ctx, port, stations...)
}

// slaves gives what to simulate, and the rates to listen at, in the order of the search.
func (c *simCmd) slaves() (slaves []app.Slave, rates []fdl.Baud, err error) {
	if c.Config == "" {
		slaves, err = c.named()
	} else {
		slaves, err = c.configured()
	}
	if err != nil {
		return nil, nil, err
	}
	if !strings.EqualFold(c.Baud, "auto") {
		rate, err := app.ParseBaud(c.Baud)
		return slaves, []fdl.Baud{rate}, err
	}
	if slaves[0].Baud != 0 {
		return slaves, []fdl.Baud{slaves[0].Baud}, nil
	}
	return slaves, fdl.Bauds(), nil
}

func (c *simCmd) configured() ([]app.Slave, error) {
	if len(c.Devices) > 0 {
		return nil, errors.New("give --config or a list of devices, not both")
	}
	summary, err := app.Check(c.Config)
	if err != nil {
		return nil, err
	}
	bus := c.Bus
	if bus == "" && len(summary.Slaves) > 0 {
		bus = summary.Slaves[0].Bus
	}
	slaves := slices.DeleteFunc(summary.Slaves, func(s app.Slave) bool { return s.Bus != bus })
	if len(slaves) == 0 {
		return nil, fmt.Errorf("%s has no PROFIBUS device to simulate on bus %q", c.Config, bus)
	}
	return slaves, nil
}

func (c *simCmd) named() (slaves []app.Slave, err error) {
	words := c.Devices
	if len(words) == 0 {
		words = []string{"feller-fp", "rsg45", "generic"}
	}
	for _, word := range words {
		kind, address, placed := strings.Cut(word, "@")
		s, known := stockSlaves[kind]
		if !known {
			return nil, fmt.Errorf("there is no simulator %q; use feller-fp, rsg45 or generic", kind)
		}
		if placed {
			n, err := strconv.ParseUint(address, 10, 8)
			if s.Peer.Address = byte(n); err != nil || n > fdl.DefaultAddress {
				return nil, fmt.Errorf("%s: the address must be a number from 0 to %d", word, fdl.DefaultAddress)
			}
		}
		if slices.ContainsFunc(slaves, func(other app.Slave) bool { return other.Peer.Address == s.Peer.Address }) {
			return nil, fmt.Errorf("%s: address %d is taken; add @ADDRESS", word, s.Peer.Address)
		}
		if s.Name, s.Driver = word, kind; c.Ident != "" {
			n, err := strconv.ParseUint(c.Ident, 0, 16)
			if s.Peer.Ident = uint16(n); err != nil {
				return nil, errors.New("--ident must be a number from 0 to 0xFFFF")
			}
		}
		if kind == "generic" && c.Cfg != "" {
			if s.Peer.Cfg, err = hex.DecodeString(strings.Join(strings.Fields(c.Cfg), "")); err != nil {
				return nil, errors.New(`--cfg must be bytes in hex, such as "20 10"`)
			}
		}
		slaves = append(slaves, s)
	}
	return slaves, nil
}

type simPort interface {
	testrig.Port
	Close() error
}

func (c *simCmd) open(rate fdl.Baud) (port simPort, name string, err error) {
	if c.Port != "" {
		port, err = hal.OpenSerial(hal.SerialConfig{Path: c.Port, Baud: int(rate), Direction: c.Direction})
		return port, c.Port, err
	}
	pty, err := hal.OpenPty()
	if err != nil {
		return nil, "", err
	}
	return pty, pty.Path(), nil
}

// link replaces an earlier link, and nothing else.
func link(target, path string) error {
	if info, err := os.Lstat(path); err == nil && info.Mode()&fs.ModeSymlink != 0 {
		_ = os.Remove(path) // Symlink reports what is left in the way
	}
	if err := os.Symlink(target, path); err != nil {
		return fmt.Errorf("cannot make the link: %w; give --link a path that is free", err)
	}
	return nil
}
