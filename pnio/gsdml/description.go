package gsdml

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"
)

// Description is a device for [Generate]. It has one access point, in slot 0.
//
// Of a [Module] the file takes Name, Info, OrderNumber, Ident and Submodules; of
// a [Submodule] Name, Info, API, Ident, Inputs and Outputs; of an [Item] Name,
// Type, AsBits, Bits, and Length where the type does not fix it. An ID is kept
// if given, and otherwise made from the ident. Records are refused.
type Description struct {
	VendorID, DeviceID uint16
	Vendor, Product    string
	Info               string
	OrderNumber        string
	Hardware, Software string    // releases
	StationName        string    // what an engineering tool proposes
	Date               time.Time // for the file's name, by which tools tell versions apart

	AccessPointIdent uint32   // of the module in slot 0
	DeviceIdent      uint32   // of subslot 1
	InterfaceIdent   uint32   // of subslot 0x8000
	PortIdents       []uint32 // of subslots 0x8001 and 0x8002; two ports make an MRP client of class B
	ClassB           bool     // claim class B, and so SNMP, even with one port
	Instance         uint16   // in the RPC object UUID

	MinDeviceInterval time.Duration
	MaxIn, MaxOut     int // cyclic bytes; engineering tools count the status bytes too

	Modules []ModuleUse
	Errors  []ErrorText // types from 0x0100 to 0x7FFF, extended types from 1 to 0x7FFF, API 0
}

var (
	nameLabel = regexp.MustCompile(`^[a-z0-9]([a-z0-9-]*[a-z0-9])?$`)
	notInName = regexp.MustCompile(`[^A-Za-z0-9]+`)
)

const (
	firstVendorError = 0x0100
	lastVendorError  = 0x7FFF
	lastSlot         = 0x7FFF // and the last subslot before the interface
)

// FileName returns the name that the file must have for an engineering tool to
// import it. It includes the time of day unless that is midnight.
func (d Description) FileName() string {
	part := func(s string) string { return cmp.Or(strings.Trim(notInName.ReplaceAllString(s, "_"), "_"), "Unnamed") }
	stamp := strings.TrimSuffix(d.Date.Format("20060102-150405"), "-000000")
	return fmt.Sprintf("GSDML-V2.35-%s-%s-%s.xml", part(d.Vendor), part(d.Product), stamp)
}

// check covers the device itself; the writer checks the rest as it goes.
func (d Description) check() error {
	switch {
	case d.DeviceID == 0 || d.AccessPointIdent == 0:
		return errors.New("neither the device ID nor the access point's ident may be 0")
	case tidy(d.Vendor) == "" || tidy(d.Product) == "":
		return errors.New("the vendor and the product need names")
	case len(d.StationName) > 240 || slices.ContainsFunc(strings.Split(d.StationName, "."), func(l string) bool { return len(l) > 63 || !nameLabel.MatchString(l) }):
		return fmt.Errorf("station name %q: use lower-case letters, digits, hyphens and dots", d.StationName)
	case len(d.PortIdents) != 1 && len(d.PortIdents) != 2:
		return fmt.Errorf("%d ports: there must be one or two", len(d.PortIdents))
	case d.MinDeviceInterval < tick || d.MinDeviceInterval > maxReduction*standardSendClock*tick || d.MinDeviceInterval%tick != 0:
		return fmt.Errorf("the shortest interval is %v: use a multiple of %v up to 512ms", d.MinDeviceInterval, tick)
	case min(d.MaxIn, d.MaxOut) < 1 || max(d.MaxIn, d.MaxOut) > maxFrame:
		return fmt.Errorf("the largest input and output lengths must be from 1 to %d", maxFrame)
	}
	return nil
}

// checkPlaces adds the positions that p fills from the start to filled.
func checkPlaces(p Places, unit string, filled *[]Range) error {
	for _, list := range [][]Range{p.Allowed, p.Used, p.Fixed} {
		if !within(list, 1, lastSlot) {
			return fmt.Errorf("%ss must be from 1 to %d", unit, lastSlot)
		}
	}
	if p.all() == nil {
		return fmt.Errorf("it has no %s", unit)
	}
	own := union(p.Used, p.Fixed)
	for _, r := range own {
		for _, other := range *filled {
			if r.Min <= other.Max && other.Min <= r.Max {
				return fmt.Errorf("%s %d is filled twice", unit, max(r.Min, other.Min))
			}
		}
	}
	*filled = union(*filled, own)
	return nil
}

// itemLength refuses what the schema of V2.35 does not know.
func itemLength(item Item) (int, error) {
	length, fixed := itemSizes[item.Type]
	switch item.Type {
	case "OctetString", "VisibleString", "UnicodeString8", "61131_STRING", "61131_WSTRING", "OctetString_S":
		length = item.Length
	default:
		if !fixed {
			return 0, fmt.Errorf("there is no type %q", item.Type)
		}
	}
	if length < 1 || length >= maxFrame || item.Length != 0 && item.Length != length {
		return 0, fmt.Errorf("a %s cannot be %d bytes long", item.Type, item.Length)
	}
	seen := map[int]bool{}
	for _, b := range item.Bits {
		if b.Offset < 0 || b.Offset >= min(8*length, math.MaxUint8+1) || seen[b.Offset] {
			return 0, fmt.Errorf("bit %d is outside the item or named twice", b.Offset)
		}
		seen[b.Offset] = true
	}
	return length, nil
}
