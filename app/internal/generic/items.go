package generic

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/buskeeper/buskeeper/pnio/gsdml"
)

var itemTypes = map[string]string{
	"Unsigned8": "uint8", "Unsigned16": "uint16", "Unsigned32": "uint32", "Unsigned64": "uint64",
	"Integer8": "int8", "Integer16": "int16", "Integer32": "int32", "Integer64": "int64",
	"Float32": "float32", "Float64": "float64", "Boolean": "uint8",
	// The drive profile's types.
	"N2": "int16", "N4": "int32", "X2": "int16", "X4": "int32", "E2": "int16", "C4": "int32",
	"V2": "uint16", "L2": "uint16", "R2": "uint16", "T2": "uint16", "T4": "uint32", "D2": "uint16",
}

var (
	umlauts     = strings.NewReplacer("ä", "ae", "ö", "oe", "ü", "ue", "ß", "ss")
	notWordRuns = regexp.MustCompile(`[^a-z0-9]+`)
)

// word makes a vendor's text fit a point's name and a formula.
func word(s, fallback string) string {
	s = strings.Trim(notWordRuns.ReplaceAllString(umlauts.Replace(strings.ToLower(s)), "_"), "_")
	s = strings.TrimRight(s[:min(len(s), 48)], "_")
	if s == "" || s[0] <= '9' {
		return strings.TrimSuffix(fallback+"_"+s, "_")
	}
	return s
}

// ItemPoints names a station's data items, as in slot1.status_word, or slot1_2.speed
// for subslot 2. Items that are no numbers have only their named bits.
func ItemPoints(station *gsdml.Station, taken []PointConfig) []PointConfig {
	if station == nil {
		return nil
	}
	n := namer{used: map[string]bool{}}
	for _, p := range taken {
		n.used[p.Name] = true
	}
	for _, s := range station.Subslots {
		place := fmt.Sprint("slot", s.Slot)
		if s.Number != 1 {
			place += fmt.Sprint("_", s.Number)
		}
		for _, it := range s.Submodule.Inputs {
			n.item(place, it, PointConfig{Offset: s.InOffset + it.Offset, Scale: 1})
		}
		for _, it := range s.Submodule.Outputs {
			n.item(place, it, PointConfig{Output: true, Offset: s.OutOffset + it.Offset, Scale: 1})
		}
	}
	return n.points
}

type namer struct {
	used   map[string]bool
	points []PointConfig
}

// reserve numbers a name that a file uses more than once.
func (n *namer) reserve(name string, output bool) string {
	if n.used[name] && output {
		name += "_out"
	}
	unique := name
	for i := 2; n.used[unique]; i++ {
		unique = fmt.Sprint(name, "_", i)
	}
	n.used[unique] = true
	return unique
}

func (n *namer) item(place string, it gsdml.Item, p PointConfig) {
	name := n.reserve(place+"."+word(it.Name, "item"), p.Output)
	// A type such as Float32+Unsigned8 is a value and its status.
	kind, _, hasStatus := strings.Cut(it.Type, "+")
	if kind == "OctetString" && it.Length == 1 {
		kind = "Unsigned8"
	}
	at := slices.IndexFunc(Types, func(t Type) bool { return t.Name == itemTypes[kind] })
	isNumber := at >= 0 && Types[at].Size <= it.Length
	add := func(name string, t Type, offset, bit int) {
		n.points = append(n.points, PointConfig{Name: name, Output: p.Output, Offset: p.Offset + offset, Bit: bit, Type: t, Scale: 1})
	}
	if isNumber {
		if add(name, Types[at], 0, 0); hasStatus && it.Length > Types[at].Size {
			add(n.reserve(name+".status", false), Types[1], it.Length-1, 0)
		}
	}
	for _, bit := range it.Bits {
		if offset := bit.Offset / 8; bit.Offset >= 0 && offset < it.Length {
			if isNumber { // its bits count from the least significant, which comes last
				offset = it.Length - 1 - offset
			}
			add(n.reserve(name+"."+word(bit.Name, "bit"), false), Bool, offset, bit.Offset%8)
		}
	}
}
