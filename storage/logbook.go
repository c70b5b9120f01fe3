package storage

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"
)

// Entry is one line of the logbook. Kind, Device and User are cut to 255 bytes
// and Text to 2,048, so that no entry is ever refused.
type Entry struct {
	Seq      uint64        // set by Apply, counting from 1; the only order there is
	Time     time.Time     // read back in UTC
	Unsynced bool          // the wall clock was not trusted
	Boot     uint32        // set by Apply: how often the history has been opened
	Uptime   time.Duration // by the caller's monotonic clock

	Kind, Device, User, Text string
}

const unsyncedFlag = 1

// A log record is the entry's chain hash followed by this body.
func appendBody(out []byte, e Entry) []byte {
	var flags uint64
	if e.Unsynced {
		flags |= unsyncedFlag
	}
	out = binary.AppendUvarint(out, flags)
	out = appendTime(out, e.Time)
	out = binary.AppendUvarint(out, uint64(e.Boot))
	out = binary.AppendVarint(out, int64(e.Uptime))
	out = appendField(out, clip(e.Kind, maxName))
	out = appendField(out, clip(e.Device, maxName))
	out = appendField(out, clip(e.User, maxName))
	return appendField(out, clip(e.Text, maxText))
}

// decodeEntry ignores unknown flags and bytes after the last field, so both can
// be added. The chain covers them all the same.
func decodeEntry(seq uint64, data []byte) (Entry, error) {
	f := fields{rest: data}
	f.take(sha256.Size)
	flags, when, boot := f.uint(), f.time(), f.uint()
	e := Entry{
		Seq: seq, Time: when, Unsynced: flags&unsyncedFlag != 0, Boot: uint32(boot), Uptime: time.Duration(f.int()),
		Kind: f.string(), Device: f.string(), User: f.string(), Text: f.string(),
	}
	if f.bad || boot > math.MaxUint32 {
		return Entry{}, damaged("entry %d is malformed", seq)
	}
	return e, nil
}

func chain(previous digest, seq uint64, body []byte) digest {
	buf := append(make([]byte, 0, 512), previous[:]...)
	return sha256.Sum256(append(binary.BigEndian.AppendUint64(buf, seq), body...))
}

// extraDrops is how much of a backlog one change clears when the ring has been
// made smaller, so that no transaction is huge.
const extraDrops = 1000

func (t *txn) appendEntries(entries []Entry, keep uint64) error {
	s := &t.state
	record := make([]byte, sha256.Size, 256)
	for _, e := range entries {
		s.LogLast++
		e.Boot = s.Boot
		record = appendBody(record[:sha256.Size], e)
		s.LogHead = chain(s.LogHead, s.LogLast, record[sha256.Size:])
		copy(record, s.LogHead[:])
		if err := t.put(logBucket, numberKey(s.LogLast), record); err != nil {
			return err
		}
	}
	for n := len(entries) + extraDrops; n > 0 && s.LogLast-s.LogDropped > keep; n-- {
		s.LogDropped++
		key := numberKey(s.LogDropped)
		// A bad oldest entry must not stop the logbook. It spoils the anchor
		// only until the next entry is dropped.
		data, _ := t.get(logBucket, key)
		copy(s.LogAnchor[:], data)
		if err := t.put(logBucket, key, nil); err != nil {
			return err
		}
	}
	return nil
}

// LogCheck is the result of [History.VerifyLog]. The figures are what the
// logbook should hold; First and Last are zero if it is empty.
type LogCheck struct {
	Entries, First, Last uint64

	// Head is the chain hash of entry Last. The chain has no secret, so only a
	// Head noted elsewhere shows up a forger who recomputes all of it.
	Head [32]byte

	Fault string // "" if sound, else the first bad entry and what is wrong
}

// VerifyLog follows the logbook's hash chain from end to end, and finds an
// entry that was altered, removed, moved or added. Changes go on meanwhile.
// An error means that the check could not be made.
func (h *History) VerifyLog() (LogCheck, error) {
	var c chainCheck
	for !c.done && c.fault == "" {
		if err := h.db.view(c.step); err != nil {
			return LogCheck{}, err
		}
	}
	s := c.state
	result := LogCheck{Entries: s.LogLast - s.LogDropped, Head: s.LogHead, Fault: c.fault}
	if result.Entries > 0 {
		result.First, result.Last = s.LogDropped+1, s.LogLast
	}
	return result, nil
}

// chainCheck carries a VerifyLog from one short transaction to the next.
type chainCheck struct {
	state state  // as last seen
	seq   uint64 // the last entry found sound
	hash  digest // and its chain hash
	done  bool
	fault string
}

func (c *chainCheck) step(t *txn) error {
	c.state = t.state
	from := c.seq + 1
	if c.seq <= t.state.LogDropped { // just begun, or overtaken by the ring
		c.seq, c.hash, from = t.state.LogDropped, t.state.LogAnchor, 0
	}
	budget := chunkBytes
	_, err := guard(func() error {
		return t.eachNumbered(logBucket, from, func(seq uint64, data []byte) (bool, error) {
			c.fault = c.follow(seq, data)
			budget -= len(data)
			return c.fault == "" && budget > 0, nil
		})
	})
	if d, ok := errors.AsType[damage](err); ok {
		c.fault = fmt.Sprintf("entry %d is damaged: %s", c.seq+1, string(d))
		return nil
	}
	if err != nil || c.fault != "" || budget <= 0 {
		return err
	}
	c.done = true
	switch {
	case c.seq < t.state.LogLast:
		c.fault = missing(c.seq+1, t.state.LogLast) + " from the end"
	case c.hash != t.state.LogHead:
		c.fault = fmt.Sprintf("entry %d does not end the chain: it or an earlier entry was rewritten", c.seq)
	}
	return nil
}

// follow takes the chain one entry on, or says why it cannot.
func (c *chainCheck) follow(seq uint64, data []byte) (fault string) {
	switch {
	case seq <= c.seq || seq > c.state.LogLast:
		return fmt.Sprintf("entry %d does not belong in the logbook", seq)
	case seq != c.seq+1:
		return missing(c.seq+1, seq-1)
	case len(data) < sha256.Size || digest(data) != chain(c.hash, seq, data[sha256.Size:]):
		return fmt.Sprintf("entry %d breaks the chain: it was altered or moved, or the one before it was rewritten", seq)
	}
	c.seq, c.hash = seq, digest(data)
	return ""
}

func missing(first, last uint64) string {
	if first == last {
		return fmt.Sprintf("entry %d is missing", first)
	}
	return fmt.Sprintf("entries %d to %d are missing", first, last)
}
