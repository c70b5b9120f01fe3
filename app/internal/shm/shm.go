// Package shm has the two structures through which processes share memory without
// a lock: neither side can make the other wait, even if it dies in mid-write.
//
// Their type parameter must hold no pointer, and be aligned to eight bytes.
package shm

import (
	"sync/atomic"
	"unsafe"
)

// Block holds one value that one process writes and another reads, always whole.
type Block[T any] struct {
	version atomic.Uint64 // odd during a write
	value   T
}

// Words are copied with atomics, which also order them on ARM.
func words[T any](v *T) []uint64 {
	if unsafe.Sizeof(*v)%8 != 0 {
		panic("shm: a block's type must be whole words, or its last bytes would be lost")
	}
	return unsafe.Slice((*uint64)(unsafe.Pointer(v)), unsafe.Sizeof(*v)/8)
}

// Write replaces the value.
func (b *Block[T]) Write(v *T) {
	writing := b.version.Load() | 1
	b.version.Store(writing)
	to := words(&b.value)
	for i, w := range words(v) {
		if atomic.LoadUint64(&to[i]) != w { // a load costs far less than a store
			atomic.StoreUint64(&to[i], w)
		}
	}
	b.version.Store(writing + 1)
}

// Reader keeps the last whole value of a Block.
type Reader[T any] struct {
	version uint64
	Value   T
	scratch T
}

// Refresh reports whether it took a new value. While a write is under way it keeps the old one.
func (r *Reader[T]) Refresh(b *Block[T]) bool {
	for range 3 {
		version := b.version.Load()
		if version == r.version {
			return false
		}
		from, to := words(&b.value), words(&r.scratch)
		for i := range to {
			to[i] = atomic.LoadUint64(&from[i])
		}
		if version%2 == 0 && b.version.Load() == version {
			r.Value, r.version = r.scratch, version
			return true
		}
	}
	return false
}

// QueueLen is how many values a Queue holds.
const QueueLen = 128

// Queue carries values from one writer to one reader.
type Queue[T any] struct {
	read, written atomic.Uint64
	slots         [QueueLen]T
}

// Push reports false if the queue is full.
func (q *Queue[T]) Push(v *T) bool {
	n := q.written.Load()
	if n-q.read.Load() >= QueueLen {
		return false
	}
	q.slots[n%QueueLen] = *v
	q.written.Store(n + 1)
	return true
}

// Pop reports false if the queue is empty.
func (q *Queue[T]) Pop(v *T) bool {
	n := q.read.Load()
	if n == q.written.Load() {
		return false
	}
	*v = q.slots[n%QueueLen]
	q.read.Store(n + 1)
	return true
}

// Drain empties the queue. It is for the reader, or for whoever takes a dead reader's place.
func (q *Queue[T]) Drain() { q.read.Store(q.written.Load()) }

// Text is a short message without a pointer.
type Text struct {
	size uint64
	data [504]byte
}

// Set copies in as much of s as fits.
func (t *Text) Set(s string) {
	n := copy(t.data[:], s)
	clear(t.data[n:])
	t.size = uint64(n)
}

// Empty reports whether there is no message.
func (t *Text) Empty() bool { return t.size == 0 }

func (t *Text) String() string { return string(t.data[:min(t.size, uint64(len(t.data)))]) }
