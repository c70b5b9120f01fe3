package dcp

import (
	"encoding/binary"
	"fmt"
)

// Result is the outcome of one item of a Get or Set.
type Result uint8

// Results.
const (
	OK                   Result = 0
	OptionUnsupported    Result = 1
	SuboptionUnsupported Result = 2
	NotSet               Result = 3
	NoResource           Result = 4
	LocalReasons         Result = 5
	InOperation          Result = 6
)

// ResultBlock answers the item with option o.
func ResultBlock(o Option, r Result) Block {
	return Block{Option: Response, Value: []byte{byte(o >> 8), byte(o), byte(r)}}
}

// Result decodes a Response block.
func (b Block) Result() (o Option, r Result, ok bool) {
	if b.Option != Response || len(b.Value) < 3 {
		return 0, 0, false
	}
	return Option(binary.BigEndian.Uint16(b.Value)), Result(b.Value[2]), true
}

// Words is a value made of 16-bit numbers.
func Words[W ~uint16](words ...W) []byte {
	var b []byte
	for _, w := range words {
		b = binary.BigEndian.AppendUint16(b, uint16(w))
	}
	return b
}

// Station is what an Identify response, a Get response or a Hello tells.
type Station struct {
	Name, Type         string
	VendorID, DeviceID uint16
	Role               uint8
	Instance           uint16
	HasInstance        bool
	IP                 [12]byte // address, mask, gateway
	IPInfo             uint16
}

// Station collects the blocks that it knows, and skips those that are too short.
func (m Message) Station() Station {
	var s Station
	for _, b := range m.Blocks {
		switch v := b.Value; {
		case b.Option == Name:
			s.Name = string(v)
		case b.Option == StationType:
			s.Type = string(v)
		case b.Option == DeviceID && len(v) >= 4:
			s.VendorID, s.DeviceID = binary.BigEndian.Uint16(v), binary.BigEndian.Uint16(v[2:])
		case b.Option == Role && len(v) >= 1:
			s.Role = v[0]
		case b.Option == Instance && len(v) >= 2:
			s.Instance, s.HasInstance = binary.BigEndian.Uint16(v), true
		case (b.Option == IP || b.Option == IPSuite) && len(v) >= 12:
			s.IP, s.IPInfo = [12]byte(v), b.Prefix
		}
	}
	return s
}

func named[K comparable](names map[K]string, k K, format string, args ...any) string {
	if s, ok := names[k]; ok {
		return s
	}
	return fmt.Sprintf(format, args...)
}

var serviceNames = map[Service]string{Get: "Get", Set: "Set", Identify: "Identify", Hello: "Hello"}

func (s Service) String() string { return named(serviceNames, s, "service %d", uint8(s)) }

var kindNames = map[Kind]string{Request: "request", Success: "response", Unsupported: "not supported"}

func (k Kind) String() string { return named(kindNames, k, "type %d", uint8(k)) }

var optionNames = map[Option]string{
	MAC: "MAC", IP: "IP", IPSuite: "IP suite", StationType: "type", Name: "name", DeviceID: "ID",
	Role: "role", Options: "options", Alias: "alias", Instance: "instance", OEMID: "OEM ID",
	Begin: "begin", End: "end", Signal: "signal", Response: "result", FactoryReset: "factory reset",
	Reset: "reset", Initiative: "initiative", All: "all",
}

func (o Option) String() string { return named(optionNames, o, "%d/%d", uint8(o>>8), uint8(o)) }

var resultNames = map[Result]string{
	OK: "OK", OptionUnsupported: "option not supported", SuboptionUnsupported: "suboption not supported",
	NotSet: "value not accepted", NoResource: "out of resources", LocalReasons: "not allowed by the station",
	InOperation: "not possible while in operation",
}

func (r Result) String() string { return named(resultNames, r, "error %d", uint8(r)) }
