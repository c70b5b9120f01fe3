package plant

import (
	"fmt"

	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/storage"
)

// stored gives a retained value if it has the size, or any for size 0.
func (e *Env) stored(key string, size int) []byte {
	value, _, err := e.Settings.Get(key)
	if err != nil {
		e.Log.Add(logbook.System, "", fmt.Sprintf("cannot read the stored %s: %v", key, err))
	}
	if len(value) != size && size != 0 {
		return nil
	}
	return value
}

// retain stores a value that nobody waits for, and logs the consequence if it cannot.
func (e *Env) retain(value storage.Value, consequence string) {
	e.Background(func() {
		if err := e.Settings.Put(value); err != nil {
			e.Log.Add(logbook.System, "", consequence+": "+err.Error())
		}
	})
}
