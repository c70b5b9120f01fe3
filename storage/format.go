package storage

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
)

// formatVersion rises when an older release could no longer use the files
// correctly. Every later release must still read every earlier version.
const formatVersion = 1

// A bucket is the name of a top-level bbolt bucket. None is nested.
type bucket string

const (
	metaBucket      bucket = "meta"
	valuesBucket    bucket = "values"
	revisionsBucket bucket = "revisions"
	filesBucket     bucket = "files"
	logBucket       bucket = "log"
	reportsBucket   bucket = "reports"
)

// The records of metaBucket. The place and layout of the format record are
// fixed for good, as it is how a release recognises a file it cannot read.
const (
	formatKey = "format"
	stateKey  = "state"
)

// A kind tells the two files apart.
type kind string

const (
	settingsKind kind = "settings"
	historyKind  kind = "history"
)

func (k kind) buckets() []bucket {
	switch k {
	case settingsKind:
		return []bucket{metaBucket, valuesBucket, revisionsBucket, filesBucket}
	case historyKind:
		return []bucket{metaBucket, valuesBucket, logBucket, reportsBucket}
	}
	return nil
}

func encodeFormat(k kind) []byte {
	return append(binary.BigEndian.AppendUint32(nil, formatVersion), k...)
}

func decodeFormat(data []byte) (kind, error) {
	if len(data) < 4 {
		return "", damaged("it has no format record")
	}
	version, k := binary.BigEndian.Uint32(data), kind(data[4:])
	if version > formatVersion {
		return "", fmt.Errorf("%w: it has format %d and this release reads up to %d; install that release again",
			ErrNewerFormat, version, formatVersion)
	}
	if version == 0 || k.buckets() == nil {
		return "", damaged("its format record is malformed")
	}
	return k, nil
}

// state is rewritten by every transaction. It is stored field by field,
// big-endian; a file leaves the other kind's fields zero.
type state struct {
	Changes uint64 // transactions so far; tells which of two copies is newer
	Tallies tallies

	LastRevision uint64

	Boot       uint32
	LastReport uint64
	LogDropped uint64   // the logbook holds LogDropped+1 to LogLast
	LogLast    uint64   // zero before the first entry
	LogAnchor  [32]byte // chain hash of entry LogDropped
	LogHead    [32]byte // chain hash of entry LogLast
}

// tallies hold the sum of weight over each bucket's records. They show what no
// checksum can: a record that has vanished, or an old one that is back.
type tallies struct{ Values, Revisions, Files, Reports uint64 }

// add counts a stored record in; remove counts it out.
func (t *tallies) add(b bucket, record []byte)    { t.adjust(b, weight(record)) }
func (t *tallies) remove(b bucket, record []byte) { t.adjust(b, -weight(record)) }

// The logbook has no tally. A gap in it is for VerifyLog to show, and must not
// get the evidence set aside.
func (t *tallies) adjust(b bucket, by uint64) {
	switch b {
	case valuesBucket:
		t.Values += by
	case revisionsBucket:
		t.Revisions += by
	case filesBucket:
		t.Files += by
	case reportsBucket:
		t.Reports += by
	}
}

func weight(record []byte) uint64 {
	if len(record) < crc32.Size {
		return 0
	}
	return 1<<32 + uint64(binary.BigEndian.Uint32(record[len(record)-crc32.Size:]))
}

var errTally = damaged("records are missing or out of date")

func encodeState(s state) ([]byte, error) {
	return binary.Append(nil, binary.BigEndian, &s)
}

func decodeState(data []byte) (state, error) {
	var s state
	if n, err := binary.Decode(data, binary.BigEndian, &s); err != nil || n != len(data) || s.LogDropped > s.LogLast {
		return state{}, damaged("its state record is missing or malformed")
	}
	return s, nil
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A sealer makes and checks the checksums of one bucket's records.
type sealer struct {
	bucket bucket
	start  uint32
	length [2]byte // scratch, so that a record costs no allocation
}

func newSealer(b bucket) *sealer {
	return &sealer{bucket: b, start: crc32.Checksum(append([]byte(b), 0), castagnoli)}
}

func (s *sealer) checksum(key, data []byte) uint32 {
	binary.BigEndian.PutUint16(s.length[:], uint16(len(key)))
	sum := crc32.Update(s.start, castagnoli, s.length[:])
	sum = crc32.Update(sum, castagnoli, key)
	return crc32.Update(sum, castagnoli, data)
}

// seal returns the record to store: a copy of data, and the checksum.
func (s *sealer) seal(key, data []byte) []byte {
	record := append(make([]byte, 0, len(data)+crc32.Size), data...)
	return binary.BigEndian.AppendUint32(record, s.checksum(key, data))
}

// unseal checks a stored record and returns the data within it.
func (s *sealer) unseal(key, record []byte) ([]byte, error) {
	n := len(record) - crc32.Size
	if n >= 0 && binary.BigEndian.Uint32(record[n:]) == s.checksum(key, record[:n]) {
		return record[:n:n], nil
	}
	if len(key) == 8 && key[0] == 0 {
		return nil, damaged("record %d in %.20q fails its checksum", binary.BigEndian.Uint64(key), s.bucket)
	}
	return nil, damaged("record %q in %.20q fails its checksum", key[:min(len(key), 40)], s.bucket)
}

// numberKey makes a key that sorts as n does.
func numberKey(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }

func keyNumber(key []byte) (uint64, error) {
	if len(key) != 8 {
		return 0, damaged("a numbered record has a key of %d bytes", len(key))
	}
	return binary.BigEndian.Uint64(key), nil
}
