package snmp

import (
	"crypto/subtle"
	"slices"
	"sort"

	"github.com/gosnmp/gosnmp"
)

// MaxCommunity is the length in bytes of the longest community that works.
const MaxCommunity = 127

const (
	maxResponse = 1472            // what one Ethernet frame holds
	maxBindings = maxResponse / 7 // none is shorter than that
)

// Agent answers requests. An empty community admits nobody.
type Agent struct {
	Community      string // may read
	WriteCommunity string // may read and write
	// Store makes new labels last, before the manager is told that they are set.
	// It is needed only with a WriteCommunity.
	Store func(Labels) error
}

// result is the part of a response that differs from its request.
type result struct {
	bindings []gosnmp.SnmpPDU
	status   gosnmp.SNMPError
	index    int // of the binding at fault, counted from 1
}

// Answer returns the response to a datagram, which fits one Ethernet frame. It returns
// nil for a wrong community and for anything but a request of version 1 or 2c.
func (a Agent) Answer(request []byte, d *Device) []byte {
	p := decode(request)
	if p == nil || !isRequest(p) {
		return nil
	}
	mayWrite := admits(a.WriteCommunity, p.Community)
	if !mayWrite && !admits(a.Community, p.Community) {
		return nil
	}
	var r result
	switch {
	case p.PDUType == gosnmp.GetBulkRequest:
		return fitting(p, bulk(p, viewOf(d)))
	case len(p.Variables) > maxBindings:
		r.status = gosnmp.TooBig
	case p.PDUType == gosnmp.GetRequest:
		r = read(p, viewOf(d).get)
	case p.PDUType == gosnmp.GetNextRequest:
		r = read(p, viewOf(d).next)
	default:
		r = a.set(p, d.Labels, mayWrite)
	}
	if b := respond(p, r); len(b) <= maxResponse {
		return b
	}
	return respond(p, result{status: gosnmp.TooBig})
}

func isRequest(p *gosnmp.SnmpPacket) bool {
	switch p.PDUType {
	case gosnmp.GetRequest, gosnmp.GetNextRequest, gosnmp.SetRequest:
		return p.Version == gosnmp.Version1 || p.Version == gosnmp.Version2c
	case gosnmp.GetBulkRequest:
		return p.Version == gosnmp.Version2c
	}
	return false
}

func admits(community, offered string) bool {
	return community != "" && len(community) <= MaxCommunity && subtle.ConstantTimeCompare([]byte(community), []byte(offered)) == 1
}

// version1Errors follows RFC 3584, section 4.4.
var version1Errors = map[gosnmp.SNMPError]gosnmp.SNMPError{
	gosnmp.NoAccess: gosnmp.NoSuchName, gosnmp.NotWritable: gosnmp.NoSuchName, gosnmp.NoCreation: gosnmp.NoSuchName,
	gosnmp.WrongType: gosnmp.BadValue, gosnmp.WrongLength: gosnmp.BadValue, gosnmp.WrongValue: gosnmp.BadValue,
	gosnmp.CommitFailed: gosnmp.GenErr,
}

func respond(request *gosnmp.SnmpPacket, r result) []byte {
	if older, differs := version1Errors[r.status]; differs && request.Version == gosnmp.Version1 {
		r.status = older
	}
	return encode(&gosnmp.SnmpPacket{
		Version: request.Version, Community: request.Community, PDUType: gosnmp.GetResponse, RequestID: request.RequestID,
		Error: r.status, ErrorIndex: uint8(r.index), Variables: r.bindings,
	})
}

func refusal(p *gosnmp.SnmpPacket, status gosnmp.SNMPError, i int) result {
	return result{bindings: p.Variables, status: status, index: i + 1}
}

func read(p *gosnmp.SnmpPacket, find func(oid) (object, bool)) (r result) {
	for i, b := range p.Variables {
		o, found := find(parseOID(b.Name))
		if !found && p.Version == gosnmp.Version1 {
			return refusal(p, gosnmp.NoSuchName, i)
		}
		r.bindings = append(r.bindings, o.binding())
	}
	return r
}

// bulk follows RFC 3416, section 4.2.3, and stops where no response could hold more.
func bulk(p *gosnmp.SnmpPacket, v *view) (bindings []gosnmp.SnmpPDU) {
	var names []oid
	for _, b := range p.Variables[:min(len(p.Variables), maxBindings)] {
		names = append(names, parseOID(b.Name))
	}
	advance := func(names []oid) (more bool) {
		for i := range names {
			o, found := v.next(names[i])
			names[i], more = o.name, more || found
			bindings = append(bindings, o.binding())
		}
		return more
	}
	once := min(int(p.NonRepeaters), len(names))
	advance(names[:once])
	for range p.MaxRepetitions {
		if !advance(names[once:]) || len(bindings) >= maxBindings {
			break
		}
	}
	return bindings
}

// fitting responds with as many of the bindings as there is room for.
func fitting(p *gosnmp.SnmpPacket, bindings []gosnmp.SnmpPDU) []byte {
	first := func(n int) []byte { return respond(p, result{bindings: bindings[:n]}) }
	return first(sort.Search(len(bindings), func(i int) bool { return len(first(i+1)) > maxResponse }))
}

// set changes all that is asked for, or nothing.
func (a Agent) set(p *gosnmp.SnmpPacket, labels Labels, mayWrite bool) result {
	for i, b := range p.Variables {
		if !mayWrite {
			return refusal(p, gosnmp.NoAccess, i)
		}
		if status := labels.set(b); status != gosnmp.NoError {
			return refusal(p, status, i)
		}
	}
	done := result{bindings: p.Variables}
	switch {
	case len(respond(p, done)) > maxResponse:
		return result{status: gosnmp.TooBig}
	case len(p.Variables) > 0 && (a.Store == nil || a.Store(labels) != nil):
		return refusal(p, gosnmp.CommitFailed, 0)
	}
	return done
}

func (l *Labels) set(b gosnmp.SnmpPDU) gosnmp.SNMPError {
	name := parseOID(b.Name)
	for column, label := range map[uint32]*string{sysContact: &l.Contact, sysName: &l.Name, sysLocation: &l.Location} {
		if !name.under(system.with(column)) {
			continue
		}
		content, _ := b.Value.([]byte)
		switch {
		case b.Type != gosnmp.OctetString:
			return gosnmp.WrongType
		case len(content) > maxText:
			return gosnmp.WrongLength
		case slices.ContainsFunc(content, func(c byte) bool { return c < ' ' || c > '~' }):
			return gosnmp.WrongValue
		case !slices.Equal(name, system.with(column, 0)):
			return gosnmp.NoCreation
		}
		*label = string(content)
		return gosnmp.NoError
	}
	return gosnmp.NotWritable
}
