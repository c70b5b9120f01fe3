package fdl

import "time"

// responderStall outlasts the worst delay reported for Linux's tty layer.
const responderStall = 30 * time.Millisecond

// Reply is a passive station's answer. NR goes out as a short acknowledge.
type Reply struct {
	Status Status
	Data   []byte
}

// Service is the protocol that a Responder carries.
type Service interface {
	// Serve carries out an SRD or SDN request, once however often it is retried.
	// The reply to an SDN is dropped. Both sides' data is valid during the call.
	Serve(now time.Duration, req Telegram) Reply
}

// Responder is a passive station: it answers FDL status, repeats its last reply
// to a retry, keeps min Tsdr, and can search for the bus rate.
type Responder struct {
	address byte
	minTsdr int
	service Service
	rx      Receiver
	search  baudSearch

	last   storedReply
	out    [MaxFrame]byte
	due    []byte // the reply that waits for min Tsdr
	dueAt  time.Duration
	faults uint64
}

type storedReply struct {
	valid  bool
	master byte
	fcb    bool
	frame  [MaxFrame]byte
	size   int
}

// NewResponder returns a station that listens at the first of rates. Given
// several, it tries them in turn until it hears flawless frames; whoever drives
// it must then follow Baud after each Step.
func NewResponder(address byte, rates []Baud, service Service) *Responder {
	return &Responder{
		address: address, minTsdr: MinTsdr, service: service,
		rx:     Receiver{baud: rates[0], stall: responderStall},
		search: baudSearch{rates: rates},
	}
}

// Address is the station's address.
func (r *Responder) Address() byte { return r.address }

// SetAddress takes effect from the next request.
func (r *Responder) SetAddress(a byte) { r.address = a }

// SetMinTsdr sets the least time before a reply, in bits.
func (r *Responder) SetMinTsdr(bits int) { r.minTsdr = max(bits, MinTsdr) }

// Baud is the rate to listen at. Found says that flawless frames arrive at it.
func (r *Responder) Baud() (rate Baud, found bool) { return r.rx.baud, r.search.found }

// HoldBaud stops the search while a watchdog of the service supervises the bus.
func (r *Responder) HoldBaud(hold bool) { r.search.held = hold }

// Faults counts the bad frames heard.
func (r *Responder) Faults() uint64 { return r.faults }

// Hear implements Station.
func (r *Responder) Hear(now time.Duration, data []byte, damaged bool) {
	if len(data) == 0 && !damaged {
		return
	}
	// Whatever follows a request means that the master has stopped waiting, and a
	// reply now would collide or be taken for another station's.
	r.due = nil
	r.rx.Feed(now, data, damaged, func(t Telegram, fault Fault) {
		r.due = nil
		switch {
		case fault != 0:
			r.faults++
			r.search.faults++
		case t.checked():
			r.search.flawless(now)
			if t.IsRequest() {
				r.request(now, t)
			}
		}
	})
	if r.rx.midFrame() {
		r.due = nil
	}
}

func (r *Responder) request(now time.Duration, t Telegram) {
	function := t.FC.Function()
	if function.unanswered() && (t.DA == r.address || t.DA == Broadcast) {
		r.service.Serve(now, t)
		return
	}
	if t.DA != r.address {
		return
	}
	r.dueAt = now + r.rx.baud.Bits(r.minTsdr)
	last := &r.last
	switch {
	case function == AskStatus:
		r.due = appendReply(r.out[:0], t, Reply{Status: OK})
	case !function.exchangesData():
		r.due = appendReply(r.out[:0], t, Reply{Status: RS})
	case t.FC.FCV() && last.valid && last.master == t.SA && last.fcb == t.FC.FCB():
		r.due = last.frame[:last.size]
	default:
		r.due = appendReply(last.frame[:0], t, r.service.Serve(now, t))
		last.valid, last.master, last.fcb, last.size = t.FC.FCV() || t.FC.FCB(), t.SA, t.FC.FCB(), len(r.due)
	}
}

func appendReply(b []byte, req Telegram, reply Reply) []byte {
	t := Telegram{DA: req.SA, SA: req.DA, DSAP: NoSAP, SSAP: NoSAP, FC: ReplyFC(TypeSlave, reply.Status), Data: reply.Data}
	if reply.Status == NR {
		t.Kind = ShortAck
	}
	if len(reply.Data) > 0 {
		t.DSAP, t.SSAP = req.SSAP, req.DSAP
	}
	return t.Append(b)
}

// Step implements Station.
func (r *Responder) Step(now time.Duration) (send []byte, wake time.Duration) {
	if r.due != nil {
		if now < r.dueAt {
			return nil, r.dueAt
		}
		send, r.due = r.due, nil
		return send, now
	}
	if r.rx.Expire(now) {
		r.faults++
		r.search.faults++
	}
	rate, wake := r.search.step(now)
	if rate != r.rx.baud {
		r.rx = Receiver{baud: rate, stall: responderStall}
	}
	return nil, min(wake, r.rx.Deadline())
}
