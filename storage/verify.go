package storage

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"slices"

	bolt "go.etcd.io/bbolt"
)

// Verify is the full check of one file that no daemon has open: its format
// version, its pages, every record's checksum, and that no record is missing.
// It changes nothing. The logbook's chain is left to [History.VerifyLog].
//
// bbolt can crash the process on a damaged file, so a daemon runs this in a
// child: see [VerifyCommand].
func Verify(path string) error { return explain(path, verify(path)) }

func verify(path string) error {
	c, err := openContents(path)
	if err != nil {
		return err
	}
	defer c.close()
	if c.badHeader >= 0 {
		return errHeader
	}
	if c.pages > c.size/c.pageSize {
		return c.cutShort()
	}
	// One pass in file order fills the cache far faster than the walk's
	// scattered reads would. The walk meets any read error that matters.
	_, _ = io.Copy(io.Discard, io.NewSectionReader(c.file, 0, int64(c.pages*c.pageSize)))

	if err := c.checkFreelist(); err != nil {
		return err
	}
	for _, b := range c.kind.buckets() {
		if c.entries[b] == nil {
			return damaged("bucket %q is missing", b)
		}
	}
	var found tallies
	for _, b := range slices.Sorted(maps.Keys(c.entries)) {
		if err := c.records(b, c.entries[b], &found, func(_, _ []byte) {}); err != nil {
			return err
		}
	}
	if found != c.state.Tallies {
		return errTally
	}
	return boltCheck(path)
}

var errHeader = damaged("one of its two header pages is garbled")

// boltCheck adds bbolt's own check: that each page is either in use or free.
func boltCheck(path string) error {
	d, err := openBolt(path, true)
	if err != nil {
		return err
	}
	defer d.close()
	return d.transact(false, func(tx *bolt.Tx) error {
		var first error
		for err := range tx.Check() { // drained, or its goroutine would outlive tx
			if first == nil {
				first = damaged("%.200s", err.Error())
			}
		}
		return first
	})
}

// contents is a file of a known format, read without bbolt. It is safe to use
// on a file that is damaged or has not been checked.
type contents struct {
	*pageFile
	entries map[bucket][]byte
	kind    kind
	state   state
}

func openContents(path string) (*contents, error) {
	p, err := openPages(path)
	if err != nil {
		return nil, err
	}
	c := &contents{pageFile: p}
	if err := c.readMeta(); err != nil {
		p.close()
		return nil, err
	}
	return c, nil
}

func (c *contents) readMeta() (err error) {
	if c.entries, err = c.buckets(); err != nil {
		return err
	}
	meta := map[string][]byte{}
	walkErr := c.records(metaBucket, c.entries[metaBucket], new(tallies), func(key, data []byte) {
		meta[string(key)] = bytes.Clone(data)
	})
	// The version comes first: a newer format may seal other records otherwise.
	c.kind, err = decodeFormat(meta[formatKey])
	if walkErr != nil && !errors.Is(err, ErrNewerFormat) {
		return walkErr
	}
	if err != nil {
		return err
	}
	c.state, err = decodeState(meta[stateKey])
	return err
}
