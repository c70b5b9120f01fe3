package console

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/app/internal/plant"
	"github.com/buskeeper/buskeeper/app/internal/rsg45"
	"github.com/buskeeper/buskeeper/app/internal/text"
)

// These commands go through the RSG45's records, so they work alike on the
// appliance itself and, with --device, on an instrument.

func (c *call) device() string { return c.options["device"] }

func (c *call) instrument(f func(rsg45.Client) error) error {
	return c.Loop.WithInstrument(c.ctx, c.device(), c.user, f)
}

// change is instrument for what changes something. The appliance logs its own changes itself.
func (c *call) change(f func(rsg45.Client) error, format string, args ...any) (result, error) {
	if err := c.instrument(f); err != nil {
		return result{}, err
	}
	what := fmt.Sprintf(format, args...)
	if c.device() != "" {
		c.record(c.device(), "%s: %s", c.device(), what)
	}
	return result{map[string]any{"done": what}, strings.ToUpper(what[:1]) + what[1:] + ".\n"}, nil
}

func sendText(c *call) (result, error) {
	return c.change(func(i rsg45.Client) error { return i.Text(c.ctx, c.rest(0)) }, "logged %s", text.Quote(c.rest(0)))
}

func runBatch(run bool) func(*call) (result, error) {
	return func(c *call) (result, error) {
		n, err := number(c.args[0], "the batch", 1, datamgr.Batches)
		var user datamgr.User
		if word, given := c.options["user"]; given && err == nil {
			if user.ID, user.Name, given = strings.Cut(word, ";"); !given || user.ID == "" {
				err = errors.New(`--user takes an ID and a name, as in --user "IDSPS;RemoteX"`)
			}
		}
		if err != nil {
			return result{}, err
		}
		verb := map[bool]string{true: "started", false: "stopped"}[run]
		return c.change(func(i rsg45.Client) error { return i.RunBatch(c.ctx, n, run, user) }, "batch %d %s", n, verb)
	}
}

func setBatchField(c *call) (result, error) {
	n, err := number(c.args[0], "the batch", 1, datamgr.Batches)
	if err != nil {
		return result{}, err
	}
	f, err := choose(c.args[1], datamgr.Fields...)
	if err != nil {
		return result{}, err
	}
	return c.change(func(i rsg45.Client) error { return i.SetBatchField(c.ctx, n, datamgr.Field(f), c.rest(2)) },
		"the %s of batch %d is %s", datamgr.Fields[f], n, text.Quote(c.rest(2)))
}

func showBatches(c *call) (result, error) {
	type batch struct {
		Batch   int                 `json:"batch"`
		Running bool                `json:"running"`
		Details *datamgr.BatchState `json:"details,omitempty"` // only the appliance's own tell them
	}
	var list []batch
	err := c.instrument(func(i rsg45.Client) error {
		running, _, err := i.Batches(c.ctx)
		for n, on := range running {
			list = append(list, batch{Batch: n + 1, Running: on})
		}
		return err
	})
	if err == nil && c.device() == "" {
		list, err = plant.Ask(c.ctx, c.Loop, func(p *plant.Plant) ([]batch, error) {
			list := slices.Clone(list)
			for i := range list {
				if state, configured := p.Data.Batch(i + 1); configured {
					list[i].Details = &state
				}
			}
			return list, nil
		})
	}
	rows := [][]string{{"BATCH", "STATE"}}
	if c.device() == "" {
		rows[0] = append(rows[0], "DESIGNATION", "NAME", "NUMBER", "COUNTER", "PRESET")
	}
	for _, b := range list {
		row := []string{strconv.Itoa(b.Batch), map[bool]string{true: "running", false: "stopped"}[b.Running]}
		if d := b.Details; d != nil {
			row = append(row, d.Designation, d.Name, d.Number, figure(&d.Counter), d.Preset)
		} else if c.device() == "" {
			row[1] = "not configured"
		}
		rows = append(rows, row)
	}
	return result{list, text.Table(rows)}, err
}

func showRelays(c *call) (result, error) {
	type relay struct {
		Relay int  `json:"relay"`
		On    bool `json:"on"`
	}
	var list []relay
	rows := [][]string{{"RELAY"}, {"STATE"}}
	err := c.instrument(func(i rsg45.Client) error {
		states, err := i.Relays(c.ctx)
		for n := range datamgr.Relays {
			on := states>>n&1 != 0
			list, rows[0], rows[1] = append(list, relay{n + 1, on}), append(rows[0], strconv.Itoa(n+1)), append(rows[1], datamgr.OnOff(on))
		}
		return err
	})
	return result{list, text.Table(rows)}, err
}

func setRelay(c *call) (result, error) {
	n, err := number(c.args[0], "the relay", 1, datamgr.Relays)
	if err != nil {
		return result{}, err
	}
	on, err := choose(c.args[1], "off", "on")
	if err != nil {
		return result{}, err
	}
	return c.change(func(i rsg45.Client) error { return i.SetRelay(c.ctx, n, on == 1) }, "relay %d is %s", n, datamgr.OnOff(on == 1))
}

func beginLimits(c *call) (result, error) {
	return c.change(func(i rsg45.Client) error { return i.BeginLimits(c.ctx) }, "a change of limits has begun")
}

func changeLimit(c *call) (result, error) {
	n, err := number(c.args[0], "the limit", 1, 255)
	if err != nil {
		return result{}, err
	}
	return c.change(func(i rsg45.Client) error { return i.ChangeLimit(c.ctx, n, c.args[1]) }, "noted %s for limit %d", text.Quote(c.args[1]), n)
}

func giveReason(c *call) (result, error) {
	return c.change(func(i rsg45.Client) error { return i.GiveReason(c.ctx, c.rest(0)) }, "noted the reason %s", text.Quote(c.rest(0)))
}

func acceptLimits(c *call) (result, error) {
	return c.change(func(i rsg45.Client) error { return i.AcceptLimits(c.ctx) }, "the limits are in force")
}

func setLimit(c *call) (result, error) {
	n, err := number(c.args[0], "the limit", 1, 255)
	if err != nil {
		return result{}, err
	}
	return c.change(func(i rsg45.Client) error {
		err := i.BeginLimits(c.ctx)
		if err == nil {
			err = i.ChangeLimit(c.ctx, n, c.args[1])
		}
		if reason, given := c.options["reason"]; given && err == nil {
			err = i.GiveReason(c.ctx, reason)
		}
		if err != nil {
			_ = i.BeginLimits(c.ctx) // so that no later accept takes half of this; the first error is the one to tell
			return err
		}
		return i.AcceptLimits(c.ctx)
	}, "limit %d is %s", n, text.Quote(c.args[1]))
}

func showLimits(c *call) (result, error) {
	type limit struct {
		Limit      int     `json:"limit"`
		Name       string  `json:"name,omitempty"`
		Channel    string  `json:"channel"`
		Kind       string  `json:"kind"`
		Value      float64 `json:"value"`
		Value2     float64 `json:"value2,omitempty"`
		Span       float64 `json:"span_s,omitempty"`
		Delay      float64 `json:"delay_s"`
		Hysteresis float64 `json:"hysteresis"`
		Relay      int     `json:"relay,omitempty"`
		State      string  `json:"state"`
	}
	return plant.Ask(c.ctx, c.Loop, func(p *plant.Plant) (result, error) {
		list, rows := []limit{}, [][]string{{"LIMIT", "CHANNEL", "SETTING", "STATE", "NAME"}}
		for i, l := range p.Data.Config().Limit {
			if l == nil {
				continue
			}
			state := "met"
			if s := p.Points.Point(fmt.Sprint("limit", i+1)).Read(); !s.Usable() {
				state = "unknown"
			} else if s.Bool() {
				state = "violated"
			}
			list = append(list, limit{i + 1, l.Name, l.Channel, datamgr.LimitKinds[l.Kind], l.Value, l.Value2, l.Span.Seconds(), l.Delay.Seconds(), l.Hysteresis, l.Relay, state})
			rows = append(rows, []string{strconv.Itoa(i + 1), l.Channel, l.Describe(), state, l.Name})
		}
		return result{list, text.Table(rows)}, nil
	})
}

func switchMonitor(c *call) (result, error) {
	on, err := choose(c.args[0], "off", "on")
	if err == nil {
		err = plant.Do(c.ctx, c.Loop, func(p *plant.Plant, done func(error)) { done(p.SetMonitor(on == 1)) })
	}
	return result{map[string]bool{"on": on == 1}, "The status monitor is " + datamgr.OnOff(on == 1) + ".\n"}, err
}

func showSlots(c *call) (result, error) {
	type bus struct {
		Bus   string       `json:"bus"`
		Slots []plant.Slot `json:"slots"`
	}
	return plant.Ask(c.ctx, c.Loop, func(p *plant.Plant) (result, error) {
		var list []bus
		rows := [][]string{{"BUS", "SLOT", "MODULE", "IDENTIFIER", "CHANNELS"}}
		for _, b := range p.Status().Buses {
			if b.Slots != nil {
				list = append(list, bus{b.Name, b.Slots})
			}
			for _, s := range b.Slots {
				slot := strconv.Itoa(s.Slot)
				if s.Subslot != 0 {
					slot += fmt.Sprint("/", s.Subslot)
				}
				rows = append(rows, []string{b.Name, slot, s.Module, s.Identifier, strings.Join(s.Channels, " ")})
			}
		}
		if list == nil {
			return result{}, errors.New(`the appliance shows no slots to a PLC: no bus has role = "slave" or "device"`)
		}
		return result{list, text.Table(rows)}, nil
	})
}
