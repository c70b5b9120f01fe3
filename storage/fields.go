package storage

import (
	"encoding/binary"
	"time"
	"unicode/utf8"
)

// Limits on what is written. Readers accept more, so they can be raised.
const (
	maxName = 255
	maxText = 2048
)

// clip shortens s to at most limit bytes, between characters, and marks the cut.
func clip(s string, limit int) string {
	if len(s) <= limit {
		return s
	}
	const mark = "..."
	n := limit - len(mark)
	for i := 1; i < utf8.UTFMax && !utf8.RuneStart(s[n]); i++ {
		n--
	}
	return s[:n] + mark
}

func appendField[T string | []byte](out []byte, field T) []byte {
	return append(binary.AppendUvarint(out, uint64(len(field))), field...)
}

// appendTime keeps seconds apart from nanoseconds, so that any date fits,
// however wrong the clock.
func appendTime(out []byte, t time.Time) []byte {
	return binary.AppendUvarint(binary.AppendVarint(out, t.Unix()), uint64(t.Nanosecond()))
}

// fields reads a record from the front. After the first field that does not
// fit, bad is set and every field is zero.
type fields struct {
	rest []byte
	bad  bool
}

func (f *fields) fail() { f.rest, f.bad = nil, true }

func (f *fields) take(n uint64) []byte {
	if n > uint64(len(f.rest)) {
		f.fail()
		return nil
	}
	out := f.rest[:n]
	f.rest = f.rest[n:]
	return out
}

func (f *fields) uint() uint64 {
	v, n := binary.Uvarint(f.rest)
	if n <= 0 {
		f.fail()
		return 0
	}
	f.rest = f.rest[n:]
	return v
}

func (f *fields) int() int64 {
	v, n := binary.Varint(f.rest)
	if n <= 0 {
		f.fail()
		return 0
	}
	f.rest = f.rest[n:]
	return v
}

func (f *fields) bytes() []byte  { return f.take(f.uint()) }
func (f *fields) string() string { return string(f.bytes()) }

func (f *fields) time() time.Time {
	seconds, nanos := f.int(), f.uint()
	if nanos >= uint64(time.Second) {
		f.fail()
	}
	return time.Unix(seconds, int64(nanos)).UTC()
}
