package update

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"syscall"
)

const recordFile = "slots.json"

// record is what is known of a slot beyond the selector. Booting never depends on it:
// losing it costs only the way back. Other versions read it, so fields may only be added.
type record struct {
	Version    string `json:"version,omitempty"`
	Incomplete bool   `json:"incomplete,omitempty"`
	Proven     bool   `json:"proven,omitempty"` // committed since it was written
	Trying     bool   `json:"trying,omitempty"` // a trial was asked for, and its end not yet seen
	Reason     string `json:"reason,omitempty"`
}

func (s *System) records() map[Slot]record {
	var records map[Slot]record
	data, err := os.ReadFile(s.path(recordDir, recordFile))
	if err != nil || json.Unmarshal(data, &records) != nil || records == nil {
		return map[Slot]record{}
	}
	return records
}

// note changes a slot's record, on disk and whole.
func (s *System) note(slot Slot, change func(*record)) error {
	dir, err := os.Open(s.path(recordDir))
	if err != nil {
		return err
	}
	defer dir.Close()
	if err := syscall.Flock(int(dir.Fd()), syscall.LOCK_EX); err != nil {
		return err
	}
	records := s.records()
	r := records[slot]
	if change(&r); r == records[slot] {
		return nil
	}
	records[slot] = r
	data, _ := json.Marshal(records) // plain data
	path := filepath.Join(dir.Name(), recordFile)
	f, err := os.Create(path + ".new")
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	return errors.Join(os.Rename(f.Name(), path), dir.Sync())
}
