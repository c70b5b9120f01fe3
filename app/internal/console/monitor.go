package console

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/plant"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/app/internal/trace"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/hal"
)

// monitor is one run of the command.
type monitor struct {
	*call
	tap       plant.Tap
	began     time.Duration
	addresses []int
	left      int
	searches  bool // for the rate, so what is heard before that is found means nothing

	decoder *trace.Decoder
	baud    fdl.Baud
	state   string // as last said
}

func monitorBus(c *call) (result, error) {
	name, err := c.busName("master", "slave")
	if err != nil {
		return result{}, err
	}
	m := monitor{call: c, tap: plant.Tap{Loop: c.Loop, Bus: name}, searches: plant.IsPort(name) && c.wantsSearch()}
	if m.left, err = c.numberOption("count", all, 1, all); err != nil {
		return result{}, err
	}
	if m.addresses, err = c.addressFilter(name); err != nil {
		return result{}, err
	}
	giveBack, err := c.borrow(name, true)
	if err != nil {
		return result{}, err
	}
	defer giveBack()
	m.began = hal.Now()
	return result{}, c.repeat(20*time.Millisecond, m.step)
}

// addressFilter reads --address and --device.
func (c *call) addressFilter(bus string) (addresses []int, err error) {
	for word := range strings.SplitSeq(c.options["address"], ",") {
		if a, err := number(word, "--address", 0, fdl.Broadcast); err == nil {
			addresses = append(addresses, a)
		} else if c.has("address") {
			return nil, err
		}
	}
	if !c.has("device") {
		return addresses, nil
	}
	return plant.Ask(c.ctx, c.Loop, func(p *plant.Plant) ([]int, error) {
		d, err := p.Device(c.options["device"])
		if err != nil {
			return nil, err
		}
		if s := d.Status(); s.Bus != bus {
			return nil, fmt.Errorf("%s is on bus %s", s.Name, s.Bus)
		}
		return append(addresses, d.Status().Address), nil
	})
}

func (m *monitor) wanted(e trace.Event) bool {
	return (!e.Upkeep || m.has("all")) && (e.Trouble || !m.has("errors")) && (!e.Repeat || !m.has("changes")) &&
		(m.addresses == nil || slices.ContainsFunc(m.addresses, e.Concerns))
}

func (m *monitor) step() (more bool, err error) {
	for more = true; more && m.left > 0; {
		traffic, err := m.tap.Read(m.ctx)
		if err != nil {
			return false, err
		}
		if more = traffic.More; m.follow(traffic) {
			if err := m.showChunks(traffic.Chunks); err != nil {
				return false, err
			}
		}
	}
	return m.left > 0, nil
}

// follow says what has changed about the line, and reports whether its bytes can be read.
func (m *monitor) follow(t plant.Traffic) bool {
	state, readable := fmt.Sprintf("%s runs at %d bit/s. Ctrl-C ends.\n", m.tap.Bus, t.Baud), false
	switch {
	case t.Down != "":
		state = m.tap.Bus + " does not run: " + t.Down + "\n"
	case m.searches && !t.Found:
		state = "Listening only, and searching for the rate. Ctrl-C ends.\n"
	case plant.IsPort(m.tap.Bus):
		state, readable = fmt.Sprintf("Listening only, at %d bit/s. Ctrl-C ends.\n", t.Baud), true
	default:
		readable = true
	}
	if state != m.state {
		m.tell(Note, "%s", state)
		if m.state = state; readable {
			_ = m.show(Stream, result{text: trace.Heading}) // the first event fails too
		}
	}
	if t.Skipped {
		m.tell(Note, "-- telegrams skipped: they come faster than they can be shown; filter them --\n")
	}
	if t.Skipped || !readable || t.Baud != m.baud {
		m.decoder, m.baud = trace.NewDecoder(t.Baud), t.Baud
	}
	return readable
}

func (m *monitor) showChunks(chunks []trace.Chunk) error {
	var events []trace.Event
	for _, chunk := range chunks {
		events = m.decoder.Feed(events, chunk)
	}
	for _, e := range events {
		if !m.wanted(e) || m.left == 0 || m.ctx.Err() != nil {
			continue
		}
		m.left--
		e.Seconds = (e.At - m.began).Round(time.Microsecond).Seconds()
		if err := m.show(Stream, result{e, e.Line(m.has("hex"))}); err != nil {
			return err
		}
	}
	return nil
}

func showLosses(c *call) (result, error) {
	c.flushLog()
	history, err := c.Log.History(c.ctx)
	if err != nil {
		return result{}, err
	}
	losses, err := trace.Losses(history)
	if err != nil {
		return result{}, err
	}
	if len(c.args) > 0 {
		return c.showLoss(losses)
	}
	rows, notes := [][]string{{"LOSS", "TIME", "BUS", "DEVICE", "ADDRESS"}}, [][]string{nil}
	for i, l := range losses {
		cause, _, _ := strings.Cut(l.Reason, ";")
		rows, notes = append(rows, []string{fmt.Sprint(l.Number), c.when(l.Time), l.Bus, l.Device, fmt.Sprint(l.Address)}), append(notes, []string{cause})
		losses[i].Events = nil
	}
	if len(losses) == 0 {
		return result{losses, "No device has been lost.\n"}, nil
	}
	return result{losses, annotated(rows, notes)}, nil
}

func (c *call) showLoss(losses []trace.Loss) (result, error) {
	for _, l := range slices.Backward(losses) {
		if c.args[0] != fmt.Sprint(l.Number) && c.args[0] != l.Device && c.args[0] != "last" {
			continue
		}
		var b strings.Builder
		b.WriteString(text.Wrap(fmt.Sprintf("Loss %d: %s on bus %s, %s: %s", l.Number, l.Device, l.Bus, c.when(l.Time), l.Reason), "", width) + trace.Heading)
		after := slices.IndexFunc(l.Events, func(e trace.Event) bool { return e.Seconds > 0 })
		for i, e := range l.Events {
			if i == after {
				b.WriteString("   -------- it counts as lost from here\n")
			}
			b.WriteString(e.Line(c.has("hex")))
		}
		return result{l, b.String()}, nil
	}
	return result{}, errors.New(`no such loss is kept; "losses" lists those that are`)
}
