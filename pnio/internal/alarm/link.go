package alarm

import (
	"encoding/binary"
	"time"

	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

// noSeq is a counter's value before its first DATA.
const noSeq = 0xFFFE

func nextSeq(seq uint16) uint16 {
	if seq == noSeq {
		return 0xFFFF
	}
	return (seq + 1) & 0x7FFF
}

// Config is what the two ends agreed on in Connect.
type Config struct {
	Local, Peer       [6]byte
	LocalRef, PeerRef uint16
	High              bool
	Tag               uint16
	Timeout           time.Duration
	Retries           int
}

// Link is one priority of one connection, in either role (APMS and APMR).
type Link struct {
	cfg  Config
	send func(frame []byte)

	sent, accepted uint16
	waiting        []byte // DATA that has no ACK yet
	retries        int
	resendAt       time.Duration
}

// NewLink returns a link that sends whole Ethernet frames through send.
func NewLink(cfg Config, send func(frame []byte)) *Link {
	return &Link{cfg: cfg, send: send, sent: noSeq, accepted: noSeq}
}

// Owns reports whether a PDU from src is for this link.
func (l *Link) Owns(src [6]byte, p PDU) bool {
	return src == l.cfg.Peer && p.High == l.cfg.High && p.DstRef == l.cfg.LocalRef && p.SrcRef == l.cfg.PeerRef
}

// Busy reports whether the last DATA still awaits its ACK.
func (l *Link) Busy() bool { return l.waiting != nil }

// Send sends payload as DATA, unless the link is Busy.
func (l *Link) Send(now time.Duration, payload []byte) bool {
	if l.Busy() {
		return false
	}
	l.sent, l.waiting = nextSeq(l.sent), append([]byte{}, payload...)
	l.retries, l.resendAt = l.cfg.Retries, now+l.cfg.Timeout
	l.emit(Data, l.waiting)
	return true
}

// Abort tells the peer that the connection has ended. Use the low priority.
func (l *Link) Abort(status uint32) { l.emit(Err, binary.BigEndian.AppendUint32(nil, status)) }

// Hear takes a PDU that the link Owns, and returns the payload of DATA the first
// time it arrives. Err PDUs are the caller's to act on.
func (l *Link) Hear(p PDU) (payload []byte, fresh bool) {
	// The answer to an alarm can overtake its ACK, so DATA acknowledges too.
	if (p.Type == Ack || p.Type == Data) && p.AckSeq == l.sent {
		l.waiting = nil
	}
	switch {
	case p.Type != Data:
	case p.SendSeq == nextSeq(l.accepted):
		l.accepted = p.SendSeq
		l.emit(Ack, nil)
		return p.Payload, true
	case p.SendSeq == l.accepted:
		l.emit(Ack, nil)
	default:
		l.emit(Nack, nil)
	}
	return nil, false
}

// Step repeats unacknowledged DATA. Failed says that the retries are used up, and
// that the connection must end.
func (l *Link) Step(now time.Duration) (wake time.Duration, failed bool) {
	if !l.Busy() {
		return wire.Never, false
	}
	if now >= l.resendAt {
		if l.retries == 0 {
			return wire.Never, true
		}
		l.retries, l.resendAt = l.retries-1, now+l.cfg.Timeout
		l.emit(Data, l.waiting)
	}
	return l.resendAt, false
}

func (l *Link) emit(t Type, payload []byte) {
	p := PDU{
		High: l.cfg.High, DstRef: l.cfg.PeerRef, SrcRef: l.cfg.LocalRef,
		Type: t, Flags: flagWindowOfOne, SendSeq: l.sent, AckSeq: l.accepted, Payload: payload,
	}
	if t == Data {
		p.Flags |= flagWantAck
	}
	l.send(ethernet.Frame{
		Dst: l.cfg.Peer, Src: l.cfg.Local, Tagged: true, TCI: l.cfg.Tag,
		Type: ethernet.TypePROFINET, Payload: p.Append(nil),
	}.Append(nil))
}
