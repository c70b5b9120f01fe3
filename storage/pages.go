package storage

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"os"
	"syscall"
)

// bbolt trusts every length and page number in a file, so on a damaged one it
// may fault, loop or exhaust memory, and the last two look just like a busy
// machine. This file reads bbolt's layout (version 2) with every bound checked.
// It is what tells damage for certain, and what salvages from a damaged file.

const (
	// pageSize is fixed so that kernels with 16 KiB pages write no more to flash.
	pageSize = 4096

	boltMagic   = 0xED0CDAED
	boltVersion = 2

	pageHeaderLen   = 16 // id 8, type 2, count 2, overflow 4
	elementLen      = 16
	bucketHeaderLen = 16 // root page 8, sequence 8
	headerSumAt     = pageHeaderLen + 56
	headerLen       = headerSumAt + 8

	branchPage   = 0x01
	leafPage     = 0x02
	headerPage   = 0x04 // bbolt's "meta page"
	freelistPage = 0x10

	bucketElement = 0x01

	maxDepth = 32
)

var native = binary.NativeEndian

// pageFile is a bbolt file as its newest sound header page describes it.
type pageFile struct {
	file      *os.File
	size      uint64
	pageSize  uint64
	header    []byte
	badHeader int // 0 or 1 if that header page is unsound, else -1

	root, freelist, pages uint64
}

// openPages opens path under the shared lock that bbolt's readers take.
func openPages(path string) (*pageFile, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	p := &pageFile{file: file, pageSize: pageSize, badHeader: -1}
	if err = flock(file, syscall.LOCK_SH); err == nil {
		err = p.readHeaders()
	}
	if err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

func (p *pageFile) close() { _ = unlock(p.file) }

func (p *pageFile) readHeaders() error {
	info, err := p.file.Stat()
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() {
		return errors.New("not a regular file")
	}
	if p.size = uint64(info.Size()); p.size == 0 {
		return damaged("it is empty")
	}
	var newest uint64
	for id := range uint64(2) {
		h := make([]byte, headerLen)
		err := p.readAt(h, id*p.pageSize)
		if err != nil && !errors.Is(err, ErrDamaged) {
			return err
		}
		if err != nil || !soundHeader(h, id) {
			p.badHeader = int(id)
			continue
		}
		// magic 4, version 4, page size 4, flags 4, root 8, sequence 8,
		// freelist 8, page count 8, transaction 8
		m := h[pageHeaderLen:]
		if v := native.Uint32(m[4:]); v != boltVersion {
			return fmt.Errorf("%w: it has bbolt layout %d", ErrNewerFormat, v)
		}
		p.pageSize = uint64(native.Uint32(m[8:]))
		if tx := native.Uint64(m[48:]); p.header == nil || tx > newest {
			p.header, newest = h, tx
			p.root, p.freelist, p.pages = native.Uint64(m[16:]), native.Uint64(m[32:]), native.Uint64(m[40:])
		}
	}
	if p.header == nil {
		return damaged("it has no sound header page")
	}
	return nil
}

func soundHeader(h []byte, id uint64) bool {
	sum := fnv.New64a()
	sum.Write(h[pageHeaderLen:headerSumAt])
	return native.Uint64(h) == id && native.Uint16(h[8:]) == headerPage &&
		native.Uint32(h[pageHeaderLen:]) == boltMagic && native.Uint32(h[pageHeaderLen+8:]) >= 1024 &&
		native.Uint64(h[headerSumAt:]) == sum.Sum64()
}

func (p *pageFile) readAt(buf []byte, offset uint64) error {
	_, err := p.file.ReadAt(buf, int64(offset))
	switch {
	case errors.Is(err, io.EOF):
		return p.cutShort()
	case errors.Is(err, syscall.EIO), errors.Is(err, syscall.EBADMSG):
		return damaged("the disk cannot read it at byte %d", offset)
	}
	return err
}

func (p *pageFile) cutShort() error { return damaged("it is cut short at %d bytes", p.size) }

func garbled(id uint64) error { return damaged("page %d is garbled", id) }

// readPage reads a page with its overflow, into buf if that is large enough.
func (p *pageFile) readPage(id uint64, buf []byte) ([]byte, error) {
	if id < 2 || id >= p.pages {
		return nil, damaged("it refers to page %d of %d", id, p.pages)
	}
	for span := uint64(1); ; {
		if id+span > p.size/p.pageSize {
			return nil, p.cutShort()
		}
		if uint64(cap(buf)) < span*p.pageSize {
			buf = make([]byte, span*p.pageSize)
		}
		buf = buf[:span*p.pageSize]
		if err := p.readAt(buf, id*p.pageSize); err != nil {
			return nil, err
		}
		want := 1 + uint64(native.Uint32(buf[12:]))
		if native.Uint64(buf) != id || id+want > p.pages {
			return nil, garbled(id)
		}
		if want <= span {
			return buf, nil
		}
		span = want
	}
}

func (p *pageFile) checkFreelist() error {
	page, err := p.readPage(p.freelist, nil)
	if err != nil {
		return err
	}
	count, ids := uint64(native.Uint16(page[10:])), page[pageHeaderLen:]
	if count == 0xFFFF {
		count, ids = native.Uint64(ids), ids[8:]
	}
	if native.Uint16(page[8:]) != freelistPage || count > uint64(len(ids)/8) {
		return garbled(p.freelist)
	}
	for i := range count {
		if id := native.Uint64(ids[8*i:]); id < 2 || id >= p.pages {
			return garbled(p.freelist)
		}
	}
	return nil
}

// buckets returns each bucket's entry in the root, to be passed to records.
func (p *pageFile) buckets() (map[bucket][]byte, error) {
	found := map[bucket][]byte{}
	w := walk{file: p, flags: bucketElement, visit: func(name, entry []byte) error {
		found[bucket(name)] = bytes.Clone(entry)
		return nil
	}}
	return found, w.descend(p.root, nil, 0)
}

// records visits the records of bucket b in order, checking each checksum, and
// counts them into t. What visit is given is valid only during the call.
func (p *pageFile) records(b bucket, entry []byte, t *tallies, visit func(key, data []byte)) error {
	if len(entry) < bucketHeaderLen {
		return damaged("bucket %.20q is missing", b)
	}
	s := newSealer(b)
	w := walk{file: p, visit: func(key, record []byte) error {
		data, err := s.unseal(key, record)
		if err == nil {
			t.add(b, record)
			visit(key, data)
		}
		return err
	}}
	if root := native.Uint64(entry); root != 0 {
		return w.descend(root, nil, 0)
	}
	// A small bucket has its one leaf inline, with page number 0.
	leaf := entry[bucketHeaderLen:]
	if len(leaf) < pageHeaderLen || native.Uint64(leaf) != 0 || native.Uint16(leaf[8:]) != leafPage {
		return damaged("bucket %.20q is garbled", b)
	}
	return w.elements(leaf, p.root, nil, 0)
}

// A walk visits one tree. It ends on any input: depth is bounded, and a page
// reached twice breaks the rule that keys rise.
type walk struct {
	file    *pageFile
	flags   uint32 // what each leaf element must carry
	visit   func(key, value []byte) error
	lastKey []byte
	buffers [maxDepth][]byte
}

func (w *walk) descend(id uint64, firstKey []byte, depth int) error {
	if depth == maxDepth {
		return damaged("page %d is part of a loop", id)
	}
	page, err := w.file.readPage(id, w.buffers[depth])
	if err != nil {
		return err
	}
	w.buffers[depth] = page
	return w.elements(page, id, firstKey, depth)
}

// elements walks one page, which below the root must begin with firstKey.
func (w *walk) elements(page []byte, id uint64, firstKey []byte, depth int) error {
	typ, count := native.Uint16(page[8:]), uint64(native.Uint16(page[10:]))
	size := uint64(len(page))
	if typ != leafPage && typ != branchPage || pageHeaderLen+count*elementLen > size ||
		count == 0 && (depth > 0 || typ == branchPage) {
		return garbled(id)
	}
	for i := range count {
		at := pageHeaderLen + i*elementLen
		word := func(n uint64) uint64 { return uint64(native.Uint32(page[at+4*n:])) }
		// A branch has position, key length, child (8); a leaf has flags,
		// position, key length, value length.
		start, keyLen, valueLen := at+word(0), word(1), uint64(0)
		if typ == leafPage {
			start, keyLen, valueLen = at+word(1), word(2), word(3)
		}
		if keyLen == 0 || start+keyLen+valueLen > size {
			return garbled(id)
		}
		key, value := page[start:][:keyLen], page[start+keyLen:][:valueLen]
		if i == 0 && depth > 0 && !bytes.Equal(key, firstKey) {
			return garbled(id)
		}
		var err error
		switch {
		case typ == branchPage:
			err = w.descend(native.Uint64(page[at+8:]), key, depth+1)
		case word(0) != uint64(w.flags) || bytes.Compare(key, w.lastKey) <= 0:
			err = garbled(id)
		default:
			w.lastKey = append(w.lastKey[:0], key...)
			err = w.visit(key, value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
