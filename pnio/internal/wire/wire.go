// Package wire lets one function state a layout for both reading and writing, so
// that the two directions cannot drift apart.
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"
)

// Never is a wake-up time that does not come.
const Never = time.Duration(math.MaxInt64)

// ErrShort says that the input ended inside a field.
var ErrShort = errors.New("cut short")

// UUID is in the order in which it is printed, which is big-endian.
type UUID [16]byte

func (u UUID) String() string {
	return fmt.Sprintf("%x-%x-%x-%x-%x", u[:4], u[4:6], u[6:8], u[8:10], u[10:])
}

// Codec fills the variables it is shown from its input, or appends them to its
// output. After the first error reading does nothing, so a layout needs no checks
// between fields. Slices that it reads alias the input.
type Codec struct {
	// Little selects little-endian integers and UUIDs.
	Little bool
	// Depth is for layouts that nest, to bound their recursion.
	Depth int

	buf     []byte
	pos     int // reading: the next byte; writing: where this layout began
	reading bool
	err     error
}

// Reader returns a Codec that decodes b.
func Reader(b []byte) *Codec { return &Codec{buf: b, reading: true} }

// Writer returns a Codec that appends to dst.
func Writer(dst []byte) *Codec { return &Codec{buf: dst, pos: len(dst)} }

// Reading tells the direction.
func (c *Codec) Reading() bool { return c.reading }

// Bytes is a Writer's output.
func (c *Codec) Bytes() []byte { return c.buf }

// Err is a Reader's first error.
func (c *Codec) Err() error { return c.err }

// Fail records err unless an error came before it.
func (c *Codec) Fail(err error) {
	if c.err == nil {
		c.err = err
	}
}

// Left counts the bytes that a Reader has yet to read.
func (c *Codec) Left() int {
	if !c.reading || c.err != nil {
		return 0
	}
	return len(c.buf) - c.pos
}

// Offset counts the bytes read or written.
func (c *Codec) Offset() int {
	if c.reading {
		return c.pos
	}
	return len(c.buf) - c.pos
}

// Slice is n bytes when reading, and all of *v when writing.
func (c *Codec) Slice(v *[]byte, n int) {
	switch {
	case !c.reading:
		c.buf = append(c.buf, *v...)
	case n < 0 || n > c.Left():
		c.Fail(ErrShort)
	case n > 0:
		*v = c.buf[c.pos : c.pos+n : c.pos+n]
		c.pos += n
	}
}

// Rest is everything up to the end.
func (c *Codec) Rest(v *[]byte) { c.Slice(v, c.Left()) }

// Array is exactly len(v) bytes.
func (c *Codec) Array(v []byte) {
	b := v
	c.Slice(&b, len(v))
	if c.reading {
		copy(v, b)
	}
}

func (c *Codec) number(v uint64, size int) uint64 {
	var b [8]byte
	if c.Little {
		binary.LittleEndian.PutUint64(b[:], v)
		c.Array(b[:size])
		return binary.LittleEndian.Uint64(b[:])
	}
	binary.BigEndian.PutUint64(b[:], v)
	c.Array(b[8-size:])
	return binary.BigEndian.Uint64(b[:])
}

// U8 is one byte.
func (c *Codec) U8(v *uint8) { *v = uint8(c.number(uint64(*v), 1)) }

// U16 is each of vs in turn.
func (c *Codec) U16(vs ...*uint16) {
	for _, v := range vs {
		*v = uint16(c.number(uint64(*v), 2))
	}
}

// U32 is each of vs in turn.
func (c *Codec) U32(vs ...*uint32) {
	for _, v := range vs {
		*v = uint32(c.number(uint64(*v), 4))
	}
}

// U64 is eight bytes.
func (c *Codec) U64(v *uint64) { *v = c.number(*v, 8) }

// Count writes n in size bytes, or reads such a number, and returns it.
func (c *Codec) Count(n, size int) int {
	return int(min(c.number(uint64(n), size), math.MaxInt32))
}

// UUID follows the byte order in its first three fields.
func (c *Codec) UUID(u *UUID) {
	b := *u
	if c.Little && !c.reading {
		b = b.swapped()
	}
	c.Array(b[:])
	if c.Little {
		b = b.swapped()
	}
	*u = b
}

func (u UUID) swapped() UUID {
	u[0], u[1], u[2], u[3] = u[3], u[2], u[1], u[0]
	u[4], u[5], u[6], u[7] = u[5], u[4], u[7], u[6]
	return u
}

// Pad is n zeros. A Reader ignores their value, and their absence at the end.
func (c *Codec) Pad(n int) {
	if c.reading {
		c.pos += min(n, c.Left())
		return
	}
	c.buf = append(c.buf, make([]byte, n)...)
}

// Align4 pads to a multiple of four from the start of the layout.
func (c *Codec) Align4() { c.Pad(-c.Offset() & 3) }

// Text is n characters, cut or filled with spaces to fit.
func (c *Codec) Text(s *string, n int) {
	b := []byte(*s + strings.Repeat(" ", n))[:n]
	c.Array(b)
	if c.reading {
		*s = strings.TrimRight(string(b), " ")
	}
}

// Counted is a string after its length, which takes size bytes.
func (c *Codec) Counted(s *string, size int) {
	b := []byte(*s)
	b = b[:min(len(b), 1<<(8*size)-1)]
	c.Slice(&b, c.Count(len(b), size))
	if c.reading {
		*s = string(b)
	}
}

// Items is n items when reading, and all of them when writing. A count beyond the
// input costs no memory.
func Items[T any](c *Codec, list *[]T, n int, item func(*T)) {
	if !c.reading {
		for i := range *list {
			item(&(*list)[i])
		}
		return
	}
	for ; n > 0 && c.err == nil; n-- {
		var v T
		item(&v)
		*list = append(*list, v)
	}
}

// List is items after their count in two bytes.
func List[T any](c *Codec, list *[]T, item func(*T)) {
	Items(c, list, c.Count(len(*list), 2), item)
}
