package rpc

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"time"

	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

// NotRegistered is the status that ends a lookup.
const NotRegistered = 0x16C9A0D6

// Bits of LookupRequest.Inquiry; 0 asks for everything.
const (
	ByInterface = 1
	ByObject    = 2
)

const annotationSize = 64

var ndrSyntax = wire.UUID{0x8A, 0x88, 0x5D, 0x04, 0x1C, 0xEB, 0x11, 0xC9, 0x9F, 0xE8, 0x08, 0x00, 0x2B, 0x10, 0x48, 0x60}

// Handle is a position in the mapper's list; zero is its start.
type Handle struct {
	Attributes uint32
	ID         wire.UUID
}

func (h *Handle) walk(c *wire.Codec) {
	c.U32(&h.Attributes)
	c.UUID(&h.ID)
}

// Endpoint is an entry in the mapper's list.
type Endpoint struct {
	Object, Interface wire.UUID
	Annotation        string
	Address           netip.AddrPort
}

// LookupRequest asks the endpoint mapper for its next entries.
type LookupRequest struct {
	Inquiry           uint32
	Object, Interface wire.UUID
	Major, Minor      uint16
	VersionOption     uint32
	Handle            Handle
	MaxEntries        uint32
}

func (r *LookupRequest) walk(c *wire.Codec) {
	c.U32(&r.Inquiry)
	if c.Count(1, 4) != 0 {
		c.UUID(&r.Object)
	}
	if c.Count(2, 4) != 0 {
		c.UUID(&r.Interface)
		c.U16(&r.Major, &r.Minor)
	}
	c.U32(&r.VersionOption)
	r.Handle.walk(c)
	c.U32(&r.MaxEntries)
}

// ParseLookupRequest decodes a request body.
func ParseLookupRequest(body []byte, little bool) (r LookupRequest, err error) {
	c := reader(body, little)
	if r.walk(c); c.Err() != nil {
		return LookupRequest{}, errShort
	}
	return r, nil
}

// Body encodes the request.
func (r LookupRequest) Body(little bool) []byte {
	c := writer(little)
	r.walk(c)
	return c.Bytes()
}

// LookupResponse is the endpoint mapper's answer.
type LookupResponse struct {
	Handle     Handle
	MaxEntries uint32
	Entries    []Endpoint
	Status     uint32
}

func (r *LookupResponse) walk(c *wire.Codec) {
	r.Handle.walk(c)
	c.Count(len(r.Entries), 4)
	c.U32(&r.MaxEntries)
	c.Pad(4)
	var hasTower []bool
	wire.Items(c, &r.Entries, c.Count(len(r.Entries), 4), func(e *Endpoint) {
		c.UUID(&e.Object)
		hasTower = append(hasTower, c.Count(3+len(hasTower), 4) != 0)
		c.Pad(4)
		text := make([]byte, annotationSize)
		copy(text[:annotationSize-1], e.Annotation)
		c.Slice(&text, c.Count(len(text), 4))
		c.Align4()
		text, _, _ = bytes.Cut(text, []byte{0})
		e.Annotation = string(text)
	})
	for i := range r.Entries {
		if !hasTower[i] {
			continue
		}
		tower := r.Entries[i].tower()
		c.Count(len(tower), 4)
		c.Slice(&tower, c.Count(len(tower), 4))
		c.Align4()
		if c.Reading() && c.Err() == nil {
			c.Fail(r.Entries[i].takeTower(tower))
		}
	}
	c.U32(&r.Status)
}

// Protocols of a tower's floors.
const (
	floorUDP      = 0x08
	floorIP       = 0x09
	floorDatagram = 0x0A
	floorUUID     = 0x0D
)

type floor struct{ left, right []byte }

// A tower's lengths and UUIDs are little-endian in every packet.
func walkTower(c *wire.Codec, floors *[]floor) {
	wire.List(c, floors, func(f *floor) {
		c.Slice(&f.left, c.Count(len(f.left), 2))
		c.Slice(&f.right, c.Count(len(f.right), 2))
	})
}

func (e *Endpoint) tower() []byte {
	syntax := func(u wire.UUID, major uint16) floor {
		c := writer(true)
		c.Count(floorUUID, 1)
		c.UUID(&u)
		c.U16(&major)
		return floor{c.Bytes(), []byte{0, 0}}
	}
	major := uint16(1)
	if e.Interface == MapperInterface {
		major = 3
	}
	ip := ethernet.IP4(e.Address.Addr())
	c := writer(true)
	walkTower(c, &[]floor{
		syntax(e.Interface, major), syntax(ndrSyntax, 2), {[]byte{floorDatagram}, []byte{0, 0}},
		{[]byte{floorUDP}, binary.BigEndian.AppendUint16(nil, e.Address.Port())}, {[]byte{floorIP}, ip[:]},
	})
	return c.Bytes()
}

func (e *Endpoint) takeTower(tower []byte) error {
	var floors []floor
	c := reader(tower, true)
	walkTower(c, &floors)
	var ip [4]byte
	var port uint16
	for i, f := range floors {
		switch {
		case i == 0 && len(f.left) > 16:
			reader(f.left[1:], true).UUID(&e.Interface)
		case bytes.Equal(f.left, []byte{floorUDP}):
			wire.Reader(f.right).U16(&port)
		case bytes.Equal(f.left, []byte{floorIP}):
			copy(ip[:], f.right)
		}
	}
	e.Address = netip.AddrPortFrom(netip.AddrFrom4(ip), port)
	return c.Err()
}

// ParseLookupResponse decodes a response body.
func ParseLookupResponse(body []byte, little bool) (r LookupResponse, err error) {
	c := reader(body, little)
	if r.walk(c); c.Err() != nil {
		return LookupResponse{}, errors.New("rpc: malformed lookup response")
	}
	return r, nil
}

// Body encodes the response.
func (r LookupResponse) Body(little bool) []byte {
	c := writer(little)
	r.walk(c)
	return c.Bytes()
}

// serveMapper gives one entry a call. The handle is the position in the list, so
// an abandoned lookup leaves nothing behind.
func (s *Server) serveMapper(now time.Duration, call *Call) {
	if call.Op == LookupFree {
		s.respond(now, call, make([]byte, 24))
		return
	}
	if call.Op != Lookup {
		s.Reject(now, call, BadOperation)
		return
	}
	req, err := ParseLookupRequest(call.Body, call.Little)
	if err != nil {
		s.Reject(now, call, ProtocolError)
		return
	}
	res := LookupResponse{MaxEntries: req.MaxEntries, Status: NotRegistered}
	for i, e := range s.Endpoints() {
		if req.MaxEntries == 0 || uint32(i) < binary.BigEndian.Uint32(req.Handle.ID[:]) ||
			req.Inquiry&ByInterface != 0 && req.Interface != e.Interface ||
			req.Inquiry&ByObject != 0 && req.Object != e.Object {
			continue
		}
		res.Handle.ID = Unique([6]byte{}, s.Boot, uint32(i+1))
		res.Entries, res.Status = []Endpoint{e}, 0
		break
	}
	s.respond(now, call, res.Body(call.Little))
}
