package snmp

import (
	"slices"
	"strconv"
	"strings"

	"github.com/gosnmp/gosnmp"
)

type oid []uint32

// parseOID takes the dotted form that gosnmp has decoded, whose numbers all fit.
func parseOID(text string) (o oid) {
	for part := range strings.SplitSeq(strings.TrimPrefix(text, "."), ".") {
		n, _ := strconv.ParseUint(part, 10, 32)
		o = append(o, uint32(n))
	}
	return o
}

func (o oid) String() string {
	var b []byte
	for _, n := range o {
		b = strconv.AppendUint(append(b, '.'), uint64(n), 10)
	}
	return string(b)
}

func (o oid) with(more ...uint32) oid { return slices.Concat(o, more) }

func (o oid) under(parent oid) bool {
	return len(o) >= len(parent) && slices.Equal(o[:len(parent)], parent)
}

type value struct {
	kind gosnmp.Asn1BER
	data any
}

// row holds values by their column.
type row map[uint32]value

type object struct {
	name oid
	value
}

func (o object) binding() gosnmp.SnmpPDU {
	return gosnmp.SnmpPDU{Name: o.name.String(), Type: o.kind, Value: o.data}
}

// view is every object of one snapshot.
type view struct {
	objects []object // sorted, once it is complete
	columns []oid    // also those of tables that have no row
}

// declare makes the columns known, so that a missing row is told from a missing object.
func (v *view) declare(entry oid, r row) {
	for column := range r {
		v.columns = append(v.columns, entry.with(column))
	}
}

func (v *view) add(entry, index oid, r row) {
	v.declare(entry, r)
	for column, value := range r {
		v.objects = append(v.objects, object{entry.with(column).with(index...), value})
	}
}

func (v *view) sort() {
	slices.SortFunc(v.objects, func(a, b object) int { return slices.Compare(a.name, b.name) })
}

func (v *view) search(name oid) (int, bool) {
	return slices.BinarySearchFunc(v.objects, name, func(o object, name oid) int { return slices.Compare(o.name, name) })
}

// get gives the object of that name, or false and the exception that says why not.
func (v *view) get(name oid) (object, bool) {
	if i, found := v.search(name); found {
		return v.objects[i], true
	}
	if slices.ContainsFunc(v.columns, name.under) {
		return object{name, value{kind: gosnmp.NoSuchInstance}}, false
	}
	return object{name, value{kind: gosnmp.NoSuchObject}}, false
}

// next is like get, for the object that follows name.
func (v *view) next(name oid) (object, bool) {
	i, found := v.search(name)
	if found {
		i++
	}
	if i == len(v.objects) {
		return object{name, value{kind: gosnmp.EndOfMibView}}, false
	}
	return v.objects[i], true
}
