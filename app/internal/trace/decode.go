// Package trace turns the bytes of a PROFIBUS line into telegrams that an engineer can read.
package trace

import (
	"bytes"
	"fmt"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/fdl"
)

// Chunk is a frame that we sent, or whatever one read of the port gave.
type Chunk struct {
	At      time.Duration // on hal.Now's clock
	Sent    bool
	Damaged bool // a character with a parity or framing error followed
	Data    []byte
}

// unknown is the address of a frame that shows none.
const unknown = -1

// Event is a telegram, a bad frame, or a reply that did not come.
type Event struct {
	At      time.Duration `json:"-"`
	Seconds float64       `json:"seconds"` // from a moment of the caller's choice
	Sent    bool          `json:"sent"`    // by the appliance
	From    int           `json:"from"`
	To      int           `json:"to"`
	Service string        `json:"service"`
	Detail  string        `json:"detail"`
	Frame   string        `json:"frame"` // in hex

	// Trouble is a bad frame, a retry, or a reply that is negative or missing.
	Trouble bool `json:"trouble"`
	// Upkeep is the token and the search for other masters.
	Upkeep bool `json:"-"`
	// Repeat is cyclic traffic that says just what it said the last time.
	Repeat bool `json:"-"`
}

// Concerns reports whether a station sent or was sent the telegram.
func (e Event) Concerns(address int) bool { return e.From == address || e.To == address }

// Line is the event for people. With raw it shows the frame in place of its meaning.
func (e Event) Line(raw bool) string {
	address := func(a int) string {
		switch a {
		case unknown:
			return "?"
		case fdl.Broadcast:
			return "all"
		}
		return fmt.Sprint(a)
	}
	mark, detail := ' ', e.Detail
	if e.Trouble {
		mark = '!'
	}
	if raw && e.Frame != "" {
		detail = e.Frame
	}
	return strings.TrimRight(fmt.Sprintf("%11.6f %c%3s > %-3s %-14s %s", e.Seconds, mark, address(e.From), address(e.To), e.Service, detail), " ") + "\n"
}

// Heading names the columns of Line.
const Heading = "    SECONDS FROM > TO  SERVICE        CONTENT\n"

// stall is how late the rest of a frame may reach us.
const stall = 50 * time.Millisecond

// Decoder follows one line. It pairs each reply with its request, as a short
// acknowledge has no address and no reply names its service.
type Decoder struct {
	baud     fdl.Baud
	receiver *fdl.Receiver
	partial  []byte // heard since the last frame

	request  fdl.Telegram // the last one, without its data
	asked    []byte       // its frame
	open     bool         // it has had no reply
	answered bool         // and the one before it had
	echo     []byte       // our last frame, which some adapters hear too
	cyclic   map[[3]byte]string
}

// NewDecoder returns a decoder that has heard nothing.
func NewDecoder(baud fdl.Baud) *Decoder {
	return &Decoder{baud: baud, receiver: fdl.NewReceiver(baud, stall), cyclic: map[[3]byte]string{}}
}

// Feed appends what a chunk completes.
func (d *Decoder) Feed(events []Event, c Chunk) []Event {
	if deadline := d.receiver.Deadline(); deadline != fdl.Never && (c.Sent || c.At > deadline) {
		d.receiver = fdl.NewReceiver(d.baud, stall)
		events = append(events, d.bad(c.At, fdl.ErrTruncated))
	}
	if c.Sent {
		d.partial, d.echo = nil, append(d.echo[:0], c.Data...)
		if t, err := fdl.Parse(c.Data); err == nil {
			events = d.telegram(events, c, t)
		}
		return events
	}
	if len(d.partial) < fdl.MaxFrame {
		d.partial = append(d.partial, c.Data...)
	}
	d.receiver.Feed(c.At, c.Data, c.Damaged, func(t fdl.Telegram, fault fdl.Fault) {
		if fault != 0 {
			events = append(events, d.bad(c.At, fault))
			return
		}
		frame := t.Append(nil)
		if _, rest, found := bytes.Cut(d.partial, frame); found {
			d.partial = rest
		}
		if !bytes.Equal(frame, d.echo) {
			events = d.telegram(events, c, t)
		}
		d.echo = d.echo[:0]
	})
	if d.receiver.Deadline() == fdl.Never {
		d.partial = nil
	}
	return events
}

// bad puts a bad frame down to the station whose turn it was.
func (d *Decoder) bad(at time.Duration, fault fdl.Fault) Event {
	const shown = 12
	e := Event{At: at, From: unknown, To: unknown, Service: "bad frame", Detail: fault.Text(), Frame: text.Hex(d.partial), Trouble: true}
	if len(d.partial) > 0 {
		e.Detail += ": " + text.Hex(d.partial[:min(len(d.partial), shown)])
	}
	if len(d.partial) > shown {
		e.Detail += " ..."
	}
	if d.open {
		e.From, e.To = int(d.request.DA), int(d.request.SA)
	}
	d.partial, d.open = nil, false
	return e
}

func (d *Decoder) telegram(events []Event, c Chunk, t fdl.Telegram) []Event {
	frame := t.Append(nil)
	e := Event{At: c.At, Sent: c.Sent, From: int(t.SA), To: int(t.DA), Frame: text.Hex(frame)}
	if d.open && (t.Kind == fdl.Token || t.IsRequest()) {
		upkeep := d.request.FC.Function() == fdl.AskStatus // most addresses have no station
		events = append(events, Event{At: c.At, From: int(d.request.DA), To: int(d.request.SA), Service: "no reply", Trouble: !upkeep, Upkeep: upkeep})
		d.open = false
	}
	switch {
	case t.Kind == fdl.Token:
		e.Service, e.Upkeep, d.asked = "token", true, nil
	case t.IsRequest():
		function := t.FC.Function()
		e.Service, e.Detail = describeRequest(t)
		if e.Upkeep = function == fdl.AskStatus; !e.Upkeep && !d.answered && bytes.Equal(frame, d.asked) {
			e.Detail, e.Trouble = strings.TrimSpace("(retry) "+e.Detail), true
		}
		d.open = function != fdl.SDNLow && function != fdl.SDNHigh
		d.request, d.request.Data, d.asked, d.answered = t, nil, frame, !d.open
		e.Repeat = d.repeats(e, t.DSAP)
	default:
		d.reply(&e, t)
	}
	return append(events, e)
}

func (d *Decoder) reply(e *Event, t fdl.Telegram) {
	request := d.request
	if !d.open || t.Kind != fdl.ShortAck && (t.SA != request.DA || t.DA != request.SA) {
		request = fdl.Telegram{DSAP: t.SSAP} // it is late, or we missed its request
		if t.Kind == fdl.ShortAck {
			e.From, e.To, e.Service = unknown, unknown, "acknowledge"
			return
		}
	} else {
		e.From, e.To, d.open, d.answered = int(request.DA), int(request.SA), false, true
	}
	e.Service, e.Detail, e.Trouble = describeReply(request, t)
	e.Upkeep, e.Repeat = request.FC.Function() == fdl.AskStatus, d.repeats(*e, request.DSAP)
}

func (d *Decoder) repeats(e Event, sap fdl.SAP) bool {
	if e.Trouble || e.Upkeep || sap != fdl.NoSAP && sap != sapControl {
		return false
	}
	key := [3]byte{byte(e.From), byte(e.To), byte(sap)}
	last, known := d.cyclic[key]
	d.cyclic[key] = e.Detail
	return known && last == e.Detail
}
