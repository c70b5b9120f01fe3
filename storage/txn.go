package storage

import (
	"math"

	bolt "go.etcd.io/bbolt"
)

// txn is a transaction that checks the checksum of what it reads, and keeps
// the checksums and tallies of what it writes. Data that it returns is valid
// only until it ends.
type txn struct {
	tx    *bolt.Tx
	state state
}

func newTxn(tx *bolt.Tx) (*txn, error) {
	t := &txn{tx: tx}
	data, err := t.get(metaBucket, []byte(stateKey))
	if err != nil {
		return nil, err
	}
	t.state, err = decodeState(data)
	return t, err
}

func (t *txn) saveState() error {
	data, err := encodeState(t.state)
	if err != nil {
		return err
	}
	return t.put(metaBucket, []byte(stateKey), data)
}

func (t *txn) bucket(b bucket) (*bolt.Bucket, error) {
	bb := t.tx.Bucket([]byte(b))
	if bb == nil {
		return nil, damaged("bucket %q is missing", b)
	}
	if b == logBucket || b == reportsBucket {
		bb.FillPercent = 1 // nothing is ever inserted in the middle
	}
	return bb, nil
}

// get returns nil if there is no such record.
func (t *txn) get(b bucket, key []byte) ([]byte, error) {
	bb, err := t.bucket(b)
	if err != nil {
		return nil, err
	}
	record := bb.Get(key)
	if record == nil {
		return nil, nil
	}
	return newSealer(b).unseal(key, record)
}

// put stores a copy of data, or deletes the record if data is nil.
func (t *txn) put(b bucket, key, data []byte) error {
	bb, err := t.bucket(b)
	if err != nil {
		return err
	}
	t.state.Tallies.remove(b, bb.Get(key))
	if data == nil {
		return bb.Delete(key)
	}
	record := newSealer(b).seal(key, data)
	t.state.Tallies.add(b, record)
	return bb.Put(key, record)
}

// each visits the records from the key from on, until visit returns false or
// an error. visit must not change the bucket.
func (t *txn) each(b bucket, from []byte, visit func(key, data []byte) (more bool, err error)) error {
	bb, err := t.bucket(b)
	if err != nil {
		return err
	}
	s, c := newSealer(b), bb.Cursor()
	for key, record := c.Seek(from); key != nil; key, record = c.Next() {
		data, err := s.unseal(key, record)
		if err != nil {
			return err
		}
		if more, err := visit(key, data); err != nil || !more {
			return err
		}
	}
	return nil
}

// eachNumbered is each for a bucket whose keys are numbers.
func (t *txn) eachNumbered(b bucket, from uint64, visit func(n uint64, data []byte) (more bool, err error)) error {
	return t.each(b, numberKey(from), func(key, data []byte) (bool, error) {
		n, err := keyNumber(key)
		if err != nil {
			return false, err
		}
		return visit(n, data)
	})
}

// chunkBytes is how much a long read takes per transaction, so that a writer
// never waits for long.
const chunkBytes = 64 << 10

// scan decodes up to limit records numbered from and higher, in short
// transactions.
func scan[T any](d *database, b bucket, from uint64, limit int, decode func(uint64, []byte) (T, error)) ([]T, error) {
	var out []T
	for more := true; more && len(out) < limit; {
		more = false
		budget := chunkBytes
		err := d.view(func(t *txn) error {
			return t.eachNumbered(b, from, func(n uint64, data []byte) (bool, error) {
				v, err := decode(n, data)
				out, from, budget = append(out, v), n+1, budget-len(data)
				more = budget <= 0 && n != math.MaxUint64
				return budget > 0 && len(out) < limit, err
			})
		})
		if err != nil {
			return nil, err
		}
	}
	return out, nil
}
