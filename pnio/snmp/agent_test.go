package snmp_test

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/gosnmp/gosnmp"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/pntest"
	"github.com/buskeeper/buskeeper/pnio/snmp"
)

const (
	v1, v2c = gosnmp.Version1, gosnmp.Version2c

	sysDescr    = ".1.3.6.1.2.1.1.1.0"
	sysContact  = ".1.3.6.1.2.1.1.4.0"
	sysName     = ".1.3.6.1.2.1.1.5.0"
	sysLocation = ".1.3.6.1.2.1.1.6.0"
	lastObject  = ".1.3.6.1.2.1.2.2.1.20.3"
)

var reader = snmp.Agent{Community: "public"}

func device() *snmp.Device {
	return &snmp.Device{
		Description: "gateway", Uptime: 90 * time.Second, Labels: snmp.Labels{Contact: "shift", Name: "oven", Location: "hall"},
		Station: "oven", Chassis: snmp.ID{Subtype: 7, Value: "chassis"}, Address: netip.MustParseAddr("192.0.2.7"),
		Interface: snmp.Interface{Description: "pn0", MAC: pnio.MAC{2, 0, 0, 0, 0, 1}, Enabled: true, Link: true},
		Ports: []snmp.Port{{
			Interface: snmp.Interface{Description: "eth0", Speed: 10000, Enabled: true},
			ID:        snmp.ID{Subtype: 7, Value: "port-001.oven"},
		}, {
			Interface: snmp.Interface{
				Description: "eth1", MAC: pnio.MAC{2, 0, 0, 0, 0, 2}, Speed: 100, Enabled: true, Link: true,
				InBytes: 1<<32 + 10, InDiscards: 13, InErrors: 14, OutBytes: 16, OutDiscards: 19, OutErrors: 20,
			},
			ID: snmp.ID{Subtype: 7, Value: "port-002.oven"}, Domain: [16]byte{15: 1}, PHY: snmp.PHY{Autonegotiation: 3, Advertised: 0x6C00, MAUType: 16},
			Neighbours: []snmp.Neighbour{{
				Since: 3 * time.Second, Chassis: snmp.ID{Subtype: 4, Value: "\x02\x00\x00\x00\x00\x09"}, Port: snmp.ID{Subtype: 7, Value: "port-004"},
				Station: "plc", PortDescription: "X1", Address: netip.MustParseAddr("192.0.2.1"), InterfaceSubtype: 2, Interface: 5,
				TxDelay: 100, RxDelay: 300, Domain: [16]byte{15: 2}, PHY: snmp.PHY{Autonegotiation: 1, Advertised: 1, MAUType: 30},
			}},
		}},
	}
}

func request(version gosnmp.SnmpVersion, kind gosnmp.PDUType, names ...string) *gosnmp.SnmpPacket {
	p := &gosnmp.SnmpPacket{Version: version, Community: "public", PDUType: kind, RequestID: 77}
	for _, name := range names {
		p.Variables = append(p.Variables, gosnmp.SnmpPDU{Name: name, Type: gosnmp.Null})
	}
	return p
}

// ask gives nil for silence.
func ask(t *testing.T, a snmp.Agent, d *snmp.Device, p *gosnmp.SnmpPacket) *gosnmp.SnmpPacket {
	t.Helper()
	b, err := p.MarshalMsg()
	if err != nil {
		t.Fatal(err)
	}
	if b = a.Answer(b, d); b == nil {
		return nil
	}
	r, err := new(gosnmp.GoSNMP).SnmpDecodePacket(b)
	if err != nil || len(b) > 1472 || r.RequestID != p.RequestID || r.PDUType != gosnmp.GetResponse {
		t.Fatalf("%v in the %d bytes % X", err, len(b), b)
	}
	return r
}

func lines(bindings []gosnmp.SnmpPDU) (list []string) {
	for _, b := range bindings {
		format := "%s %v %v"
		if b.Type == gosnmp.OctetString {
			format = "%s %v %q"
		}
		list = append(list, strings.Replace(fmt.Sprintf(format, b.Name, b.Type, b.Value), ".1.0.8802.1.1.2.1", "L", 1))
	}
	return list
}

func walk(t *testing.T, d *snmp.Device) (all []gosnmp.SnmpPDU) {
	for name := ".0.0"; ; name = all[len(all)-1].Name {
		r := ask(t, reader, d, request(v1, gosnmp.GetNextRequest, name))
		if r.Error == gosnmp.NoSuchName {
			return all
		}
		all = append(all, r.Variables...)
	}
}

// The bytes follow RFC 1157 and RFC 3416.
var exchanges = map[string][2]string{
	"get": {
		"3026 020100 0406 7075626c6963 a019 02012a 020100 020100 300e 300c 0608 2b06010201010500 0500",
		"302a 020100 0406 7075626c6963 a21d 02012a 020100 020100 3012 3010 0608 2b06010201010500 0404 6f76656e",
	},
	"next, with a negative ID": {
		"3026 020101 0406 7075626c6963 a119 0201fe 020100 020100 300e 300c 0608 2b06010201010200 0500",
		"3028 020101 0406 7075626c6963 a21b 0201fe 020100 020100 3010 300e 0608 2b06010201010300 4302 2328",
	},
	"unknown in version 1": {
		"3026 020100 0406 7075626c6963 a019 02012a 020100 020100 300e 300c 0608 2b06010201016300 0500",
		"3026 020100 0406 7075626c6963 a219 02012a 020102 020101 300e 300c 0608 2b06010201016300 0500",
	},
	"bulk": {
		"3026 020101 0406 7075626c6963 a519 02012a 020100 020102 300e 300c 0608 2b06010201010600 0500",
		"3036 020101 0406 7075626c6963 a229 02012a 020100 020100 301e 300d 0608 2b06010201010700 02014e 300d 0608 2b06010201020100 020103",
	},
	"set by a reader": {
		"3027 020101 0406 7075626c6963 a31a 02012a 020100 020100 300f 300d 0608 2b06010201010500 040178",
		"3027 020101 0406 7075626c6963 a21a 02012a 020106 020101 300f 300d 0608 2b06010201010500 040178",
	},
	"wrong community":   {"3026 020100 0406 7075626c6964 a019 02012a 020100 020100 300e 300c 0608 2b06010201010500 0500"},
	"empty community":   {"3020 020100 0400 a019 02012a 020100 020100 300e 300c 0608 2b06010201010500 0500"},
	"a response":        {"3026 020100 0406 7075626c6963 a219 02012a 020100 020100 300e 300c 0608 2b06010201010500 0500"},
	"bulk in version 1": {"3026 020100 0406 7075626c6963 a519 02012a 020100 020102 300e 300c 0608 2b06010201010600 0500"},
	"cut short":         {"3026 020100 0406 7075626c6963 a019 02012a"},
	"version 3":         {"3038 020103 300e 020101 020300ffe3 040104 020103 0410 300e 0400 020100 020100 0400 0400 0400 3011 0400 0400 a00b 020101 020100 020100 3000"},
}

func TestBytes(t *testing.T) {
	for name, e := range exchanges {
		if got, want := reader.Answer(pntest.Hex(e[0]), device()), pntest.Hex(e[1]); !bytes.Equal(got, want) {
			t.Errorf("%s:\ngot  % x\nwant % x", name, got, want)
		}
	}
}

func TestWalkShowsTheDevice(t *testing.T) {
	zeros := strings.Repeat(`\x00`, 15)
	want := strings.Split(`L.1.7.1.1.1.4.192.0.2.7 OctetString "\xc0"
L.3.1.0 Integer 7
L.3.2.0 OctetString "chassis"
L.3.7.1.2.2 Integer 7
L.3.7.1.3.1 OctetString "port-001.oven"
L.3.7.1.3.2 OctetString "port-002.oven"
L.3.7.1.4.2 OctetString "eth1"
L.3.8.1.3.1.4.192.0.2.7 Integer 5
L.3.8.1.4.1.4.192.0.2.7 Integer 2
L.3.8.1.5.1.4.192.0.2.7 Integer 3
L.4.1.1.4.300.2.1 Integer 4
L.4.1.1.5.300.2.1 OctetString "\x02\x00\x00\x00\x00\t"
L.4.1.1.6.300.2.1 Integer 7
L.4.1.1.7.300.2.1 OctetString "port-004"
L.4.1.1.8.300.2.1 OctetString "X1"
L.4.2.1.3.300.2.1.1.4.192.0.2.1 Integer 2
L.4.2.1.4.300.2.1.1.4.192.0.2.1 Integer 5
L.5.3791.1.2.1.1.1.2 Gauge32 0
L.5.3791.1.2.1.1.6.2 OctetString "oven"
L.5.3791.1.2.1.1.7.2 OctetString "`+zeros+`\x01"
L.5.3791.1.3.1.1.2.300.2.1 Gauge32 100
L.5.3791.1.3.1.1.3.300.2.1 Gauge32 300
L.5.3791.1.3.1.1.6.300.2.1 OctetString "plc"
L.5.3791.1.3.1.1.7.300.2.1 OctetString "`+zeros+`\x02"
L.5.4623.1.2.1.1.1.2 Integer 1
L.5.4623.1.2.1.1.2.2 Integer 1
L.5.4623.1.2.1.1.3.2 OctetString "l\x00"
L.5.4623.1.2.1.1.4.2 Integer 16
L.5.4623.1.3.1.1.1.300.2.1 Integer 1
L.5.4623.1.3.1.1.2.300.2.1 Integer 2
L.5.4623.1.3.1.1.4.300.2.1 Integer 30
.1.3.6.1.2.1.1.1.0 OctetString "gateway"
.1.3.6.1.2.1.1.2.0 ObjectIdentifier .1.3.6.1.4.1.24686
.1.3.6.1.2.1.1.3.0 TimeTicks 9000
.1.3.6.1.2.1.1.4.0 OctetString "shift"
.1.3.6.1.2.1.1.6.0 OctetString "hall"
.1.3.6.1.2.1.2.1.0 Integer 3
.1.3.6.1.2.1.2.2.1.1.3 Integer 3
.1.3.6.1.2.1.2.2.1.2.3 OctetString "pn0"
.1.3.6.1.2.1.2.2.1.3.2 Integer 6
.1.3.6.1.2.1.2.2.1.4.2 Integer 1500
.1.3.6.1.2.1.2.2.1.5.1 Gauge32 4294967295
.1.3.6.1.2.1.2.2.1.5.2 Gauge32 100000000
.1.3.6.1.2.1.2.2.1.6.2 OctetString "\x02\x00\x00\x00\x00\x02"
.1.3.6.1.2.1.2.2.1.7.1 Integer 1
.1.3.6.1.2.1.2.2.1.8.1 Integer 2
.1.3.6.1.2.1.2.2.1.10.2 Counter32 10
.1.3.6.1.2.1.2.2.1.13.2 Counter32 13
.1.3.6.1.2.1.2.2.1.14.2 Counter32 14
.1.3.6.1.2.1.2.2.1.16.2 Counter32 16
.1.3.6.1.2.1.2.2.1.19.2 Counter32 19
.1.3.6.1.2.1.2.2.1.20.2 Counter32 20`, "\n")
	got := slices.DeleteFunc(lines(walk(t, device())), func(line string) bool { return !slices.Contains(want, line) })
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestExceptionsOfVersion2(t *testing.T) {
	d := device()
	d.Ports[1].Neighbours, d.Address = nil, netip.Addr{}
	r := ask(t, reader, d, request(v2c, gosnmp.GetRequest, ".1.3.6.1.2.1.1.99.0", ".1.3.6.1.2.1.1.5.1", ".1.0.8802.1.1.2.1.4.1.1.5.300.2.1"))
	r.Variables = append(r.Variables, ask(t, reader, d, request(v2c, gosnmp.GetNextRequest, lastObject)).Variables...)
	want := []string{
		".1.3.6.1.2.1.1.99.0 NoSuchObject <nil>", ".1.3.6.1.2.1.1.5.1 NoSuchInstance <nil>",
		"L.4.1.1.5.300.2.1 NoSuchInstance <nil>", lastObject + " EndOfMibView <nil>",
	}
	if diff := cmp.Diff(want, lines(r.Variables)); diff != "" {
		t.Error(diff)
	}
}

func TestBulkIsCutToAFrame(t *testing.T) {
	all := lines(walk(t, device()))
	p := request(v2c, gosnmp.GetBulkRequest, sysContact, ".0.0")
	p.NonRepeaters, p.MaxRepetitions = 1, 1<<31-1
	got := lines(ask(t, reader, device(), p).Variables)
	if len(got) < 40 || len(got) >= len(all) || got[0] != sysName+` OctetString "oven"` || !slices.Equal(got[1:], all[:len(got)-1]) {
		t.Errorf("got %d of %d objects:\n%s", len(got), len(all), strings.Join(got, "\n"))
	}
	p.Variables[1].Name = lastObject
	if got := lines(ask(t, reader, device(), p).Variables); len(got) != 2 {
		t.Errorf("past the end it gives %v", got)
	}
}

func TestTooBig(t *testing.T) {
	for _, n := range []int{100, 300} {
		r := ask(t, reader, device(), request(v2c, gosnmp.GetRequest, slices.Repeat([]string{sysDescr}, n)...))
		if r.Error != gosnmp.TooBig || len(r.Variables) != 0 {
			t.Errorf("%d names give %v and %d values", n, r.Error, len(r.Variables))
		}
	}
}

func TestSet(t *testing.T) {
	text := func(name, s string) gosnmp.SnmpPDU {
		return gosnmp.SnmpPDU{Name: name, Type: gosnmp.OctetString, Value: s}
	}
	for name, c := range map[string]struct {
		second   gosnmp.SnmpPDU
		storeErr error
		want     [2]gosnmp.SNMPError // by version
		index    uint8
	}{
		"two labels":    {second: text(sysLocation, "")},
		"read-only":     {text(sysDescr, "x"), nil, [2]gosnmp.SNMPError{gosnmp.NoSuchName, gosnmp.NotWritable}, 2},
		"no such row":   {text(".1.3.6.1.2.1.1.5.1", "x"), nil, [2]gosnmp.SNMPError{gosnmp.NoSuchName, gosnmp.NoCreation}, 2},
		"a number":      {gosnmp.SnmpPDU{Name: sysName, Type: gosnmp.Integer, Value: 1}, nil, [2]gosnmp.SNMPError{gosnmp.BadValue, gosnmp.WrongType}, 2},
		"too long":      {text(sysName, strings.Repeat("x", 256)), nil, [2]gosnmp.SNMPError{gosnmp.BadValue, gosnmp.WrongLength}, 2},
		"not printable": {text(sysName, "\x1b[2J"), nil, [2]gosnmp.SNMPError{gosnmp.BadValue, gosnmp.WrongValue}, 2},
		"disk full":     {text(sysLocation, ""), errors.New("full"), [2]gosnmp.SNMPError{gosnmp.GenErr, gosnmp.CommitFailed}, 1},
	} {
		for version, want := range c.want {
			var stored, wantStored []snmp.Labels
			a := snmp.Agent{Community: "public", WriteCommunity: "secret", Store: func(l snmp.Labels) error {
				stored = append(stored, l)
				return c.storeErr
			}}
			if c.index < 2 {
				wantStored = []snmp.Labels{{Contact: "night", Name: "oven"}}
			}
			p := request(gosnmp.SnmpVersion(version), gosnmp.SetRequest)
			p.Community, p.Variables = "secret", []gosnmp.SnmpPDU{text(sysContact, "night"), c.second}
			if r := ask(t, a, device(), p); r.Error != want || r.ErrorIndex != c.index || !slices.Equal(stored, wantStored) {
				t.Errorf("%s, version %v: %v at %d, stored %v", name, p.Version, r.Error, r.ErrorIndex, stored)
			}
			if r := ask(t, reader, device(), p); r != nil {
				t.Errorf("%s: an agent with no write community answers %v", name, r.Error)
			}
		}
	}
}

func FuzzAnswer(f *testing.F) {
	for _, e := range exchanges {
		f.Add(pntest.Hex(e[0]))
	}
	f.Fuzz(func(t *testing.T, request []byte) {
		a := snmp.Agent{Community: "public", WriteCommunity: "secret", Store: func(snmp.Labels) error {
			if !bytes.Contains(request, []byte("secret")) {
				t.Error("stored without the community")
			}
			return nil
		}}
		response := a.Answer(request, device())
		if response == nil {
			return
		}
		if _, err := new(gosnmp.GoSNMP).SnmpDecodePacket(response); err != nil || len(response) > 1472 || a.Answer(response, device()) != nil {
			t.Errorf("%v in the response % X", err, response)
		}
	})
}
