package storage

import (
	"bytes"
	"fmt"
)

const maxValue = 16 << 20

// Value is a piece of retained state. The key has 1 to 255 bytes and the data
// up to 16 MiB. Storing nil Data deletes the key; empty Data does not.
type Value struct {
	Key  string
	Data []byte
}

func (t *txn) putValues(values []Value) error {
	for _, v := range values {
		if v.Key == "" || len(v.Key) > maxName {
			return fmt.Errorf("a key must have 1 to %d bytes, not %d", maxName, len(v.Key))
		}
		if len(v.Data) > maxValue {
			return tooLarge(fmt.Sprintf("value %q", v.Key), len(v.Data), maxValue)
		}
		if err := t.put(valuesBucket, []byte(v.Key), v.Data); err != nil {
			return err
		}
	}
	return nil
}

func (d *database) value(key string) (data []byte, ok bool, err error) {
	err = d.view(func(t *txn) error {
		stored, err := t.get(valuesBucket, []byte(key))
		data = bytes.Clone(stored)
		return err
	})
	return data, data != nil, err
}

func tooLarge(what string, size, limit int) error {
	return fmt.Errorf("%s has %d bytes; the limit is %d", what, size, limit)
}
