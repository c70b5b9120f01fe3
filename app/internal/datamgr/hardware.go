package datamgr

import (
	"strings"
	"sync/atomic"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/hal"
)

// Analog is a local analog input. Read may block.
type Analog interface {
	Read() (float64, error)
	Close() error
}

// Hardware opens local inputs and outputs.
type Hardware struct {
	Input  func(line string) (hal.Input, error)
	Analog func(path string) (Analog, error)
	// Relay opens an output that takes the safe level if this process hangs or dies.
	Relay func(line string, level, safe bool) (hal.Output, error)
}

// Board is the hardware that the program runs on. Its Relay is for the caller to add.
var Board = Hardware{
	Input:  hal.OpenInput,
	Analog: func(path string) (Analog, error) { return hal.OpenAnalog(path) },
}

// reopenPause spaces the attempts to open a line or a converter.
const reopenPause = 2 * time.Second

// input is a channel's GPIO line or analog converter. It opens when first read,
// and again after a failure.
type input struct {
	line    hal.Input
	edges   *point.Point // has the line's Rises
	failure string
	retryAt time.Duration
	sampler *sampler
}

func (in *input) read(m *Manager, source string) point.Sample {
	if path, ok := strings.CutPrefix(source, PrefixIIO); ok {
		if in.sampler == nil {
			in.sampler = startSampler(m.hardware, path, m.cfg.Scan)
		}
		return in.sampler.read(m.now, m.cfg.Scan)
	}
	var err error
	if in.line == nil && m.now >= in.retryAt {
		var line hal.Input
		if line, err = m.hardware.Input(strings.TrimPrefix(source, PrefixGPIO)); err == nil {
			in.line, in.edges = line, &point.Point{Rises: line.Rises}
		}
	}
	if in.line != nil {
		var high bool
		if high, err = in.line.Get(); err == nil {
			return point.Sample{Number: point.FromBool(high), Quality: point.Good}
		}
		in.close()
	}
	if err != nil {
		in.failure, in.retryAt = err.Error(), m.now+reopenPause
	}
	return point.Sample{Fault: point.InputFault, Reason: in.failure}
}

func (in *input) close() {
	if in.line != nil {
		_ = in.line.Close() // nothing more can be done with it
	}
	if in.sampler != nil {
		close(in.sampler.stop)
	}
	*in = input{}
}

// sampler reads a converter on a goroutine of its own: a conversion takes
// milliseconds, and a stuck I2C bus for ever.
type sampler struct {
	stop   chan struct{}
	latest atomic.Pointer[point.Sample]
	period atomic.Int64

	seen   *point.Sample
	seenAt time.Duration
}

func startSampler(hardware Hardware, path string, period time.Duration) *sampler {
	s := &sampler{stop: make(chan struct{})}
	s.period.Store(int64(period))
	go func() {
		for {
			analog, err := hardware.Analog(path)
			if err == nil {
				err = s.sample(analog)
			}
			if err == nil {
				return
			}
			s.latest.Store(&point.Sample{Fault: point.InputFault, Reason: err.Error()})
			if !s.wait(reopenPause) {
				return
			}
		}
	}()
	return s
}

// sample returns nil when it is stopped.
func (s *sampler) sample(analog Analog) error {
	defer analog.Close()
	for going := true; going; going = s.wait(time.Duration(s.period.Load())) {
		v, err := analog.Read()
		if err != nil {
			return err
		}
		s.latest.Store(&point.Sample{Number: v, Quality: point.Good})
	}
	return nil
}

func (s *sampler) wait(d time.Duration) (going bool) {
	select {
	case <-s.stop:
		return false
	case <-time.After(d):
		return true
	}
}

func (s *sampler) read(now, period time.Duration) point.Sample {
	s.period.Store(int64(period))
	latest := s.latest.Load()
	switch {
	case latest == nil:
		return point.Sample{Reason: "not read yet"}
	case latest != s.seen:
		s.seen, s.seenAt = latest, now
	case now-s.seenAt > 2*time.Second+period:
		return latest.Spoil(point.InputFault, "the converter does not answer")
	}
	return *latest
}
