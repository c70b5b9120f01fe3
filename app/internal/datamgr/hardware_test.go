package datamgr

import (
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/point"
)

// stuckConverter gives what it is sent, and otherwise never returns.
type stuckConverter chan float64

func (c stuckConverter) Read() (float64, error) { return <-c, nil }
func (c stuckConverter) Close() error           { return nil }

func TestStuckConverterTurnsBad(t *testing.T) {
	converter := make(stuckConverter)
	s := startSampler(Hardware{Analog: func(string) (Analog, error) { return converter, nil }}, "", time.Millisecond)
	defer close(converter)
	defer close(s.stop)
	converter <- 7
	for !s.read(0, time.Millisecond).Usable() {
		time.Sleep(time.Millisecond)
	}
	if young, old := s.read(time.Second, time.Millisecond), s.read(3*time.Second, time.Millisecond); young.Number != 7 || !young.Usable() || old.Usable() || old.Fault != point.InputFault {
		t.Errorf("after 1 s it is %+v, and after 3 s %+v", young, old)
	}
}
