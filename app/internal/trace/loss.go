package trace

import (
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/storage"
)

// Loss is the telegrams around the moment that a station left data exchange.
type Loss struct {
	Number  uint64    `json:"number"`
	Time    time.Time `json:"time"`
	Bus     string    `json:"bus"`
	Device  string    `json:"device"`
	Address int       `json:"address"`
	Reason  string    `json:"reason"`
	Events  []Event   `json:"events,omitempty"` // their seconds count from the loss
}

const (
	// KeptLosses is how many are stored. A new one takes the oldest's place.
	KeptLosses = 32

	eventsBefore, eventsAfter = 32, 16
	// ownBefore reaches back to the station's last good exchange, on a bus with many.
	ownBefore = 16
)

// Around decodes chunks, and keeps the events near a station's loss.
func Around(chunks []Chunk, baud fdl.Baud, at time.Duration, address int) []Event {
	var events []Event
	d := NewDecoder(baud)
	for _, c := range chunks {
		events = d.Feed(events, c)
	}
	events = slices.DeleteFunc(events, func(e Event) bool { return e.Upkeep })
	loss := len(events)
	for loss > 0 && events[loss-1].At > at {
		loss--
	}
	var kept []Event
	own := 0
	for i, e := range slices.Backward(events[:min(loss+eventsAfter, len(events))]) {
		if i < loss && e.Concerns(address) {
			own++
		}
		if i >= loss-eventsBefore || e.Concerns(address) && own <= ownBefore {
			e.Seconds = (e.At - at).Round(time.Microsecond).Seconds()
			kept = append(kept, e)
		}
	}
	slices.Reverse(kept)
	return kept
}

// Values is where losses are stored.
type Values interface {
	Get(key string) ([]byte, bool, error)
}

func lossKey(number uint64) string { return fmt.Sprint("loss/", number%KeptLosses) }

// Value is the loss as it is stored.
func (l Loss) Value() storage.Value {
	data, _ := json.Marshal(l) // it is plain data
	return storage.Value{Key: lossKey(l.Number), Data: data}
}

// Losses gives those that are stored, oldest first.
func Losses(values Values) ([]Loss, error) {
	losses := []Loss{}
	for slot := range uint64(KeptLosses) {
		data, _, err := values.Get(lossKey(slot))
		if err != nil {
			return nil, err
		}
		var l Loss
		if json.Unmarshal(data, &l) == nil {
			losses = append(losses, l)
		}
	}
	slices.SortFunc(losses, func(a, b Loss) int { return int(a.Number - b.Number) })
	return losses, nil
}
