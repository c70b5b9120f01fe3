package engine

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"

	"github.com/buskeeper/buskeeper/hal"
)

const (
	// priority is just below the kernel's interrupt threads, which deliver our bytes.
	priority = 49
	// memoryLimit brings the collector back if something does make garbage for long,
	// such as a port that will not open.
	memoryLimit = 24 << 20
	memoryFD    = 3
	guardFD     = 4
)

// Main is the engine process. It runs until its standard input ends or a signal
// asks it to stop, and then takes the outputs to their safe state.
func Main() error {
	shared, err := hal.MapSharedMemory(os.NewFile(memoryFD, "process image"))
	if err != nil {
		return fmt.Errorf("the engine is started by \"appliance run\", not by hand: %w", err)
	}
	mem, err := mapMemory(shared)
	if err != nil {
		return err
	}
	_ = os.WriteFile("/proc/self/comm", []byte("appliance-rt"), 0) // only for ps
	debug.SetGCPercent(-1)
	debug.SetMemoryLimit(memoryLimit)
	runtime.GOMAXPROCS(MaxUnits + 3) // one for each loop and the relays' guard, and two to spare
	hal.KeepProcessors()

	var status processStatus
	if err := cmp.Or(keepToCore(), hal.RealtimeProcess(priority)); err != nil {
		status.Scheduling.Set(err.Error())
	}
	if err := hal.LockMemory(); err != nil {
		status.Locking.Set(err.Error())
	}
	mem.process.Write(&status)

	signals := make(chan os.Signal, 1)
	// systemd sends SIGABRT to both processes when the supervisor misses its watchdog.
	signal.Notify(signals, syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP, syscall.SIGABRT)
	orders, ended := make(chan order), make(chan error, 1)
	go func() { ended <- readOrders(os.Stdin, orders) }()

	defer guardRelays(mem, os.NewFile(guardFD, "guard's post"))()
	units := unitSet{shared: shared, mem: mem}
	defer units.stopAll()
	for {
		select {
		case o := <-orders:
			if err := units.apply(o); err != nil {
				return err
			}
		case err := <-ended:
			return err
		case <-signals:
			return nil
		}
	}
}

func readOrders(r io.Reader, orders chan<- order) error {
	decoder := json.NewDecoder(r)
	for {
		var o order
		if err := decoder.Decode(&o); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("reading the supervisor's orders: %w", err)
		}
		orders <- o
	}
}

// unitSet is the running units.
type unitSet struct {
	shared *hal.SharedMemory
	mem    *memory
	units  [MaxUnits]*unit
}

func (s *unitSet) apply(o order) error {
	if old := s.units[o.Unit]; old != nil && o.Amend {
		old.amendment.Store(&o)
		return nil
	} else if old != nil {
		old.stopping.Store(true)
		<-old.done
		s.units[o.Unit] = nil
	}
	if o.Plan == nil {
		return nil
	}
	populateUnit(s.shared, o.Unit)
	u, err := newUnit(s.mem, &s.mem.units[o.Unit], *o.Plan)
	if err != nil {
		return err
	}
	s.units[o.Unit] = u
	u.role.adopt(o.Edition)
	go u.run()
	return nil
}

// stopAll lets the buses wind down side by side.
func (s *unitSet) stopAll() {
	for _, u := range s.units {
		if u != nil {
			u.stopping.Store(true)
		}
	}
	for _, u := range s.units {
		if u != nil {
			<-u.done
		}
	}
}
