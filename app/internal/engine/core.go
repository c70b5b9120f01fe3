package engine

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// coreVariable names the processor that the engine is to stay on: its number, or
// "isolated" for the last one that the kernel keeps free (isolcpus=), if there is one.
const coreVariable = "BUSKEEPER_ENGINE_CPU"

// keepToCore moves every thread there. Later threads inherit that.
func keepToCore() error {
	isolated, _ := os.ReadFile("/sys/devices/system/cpu/isolated") // without it there are none
	core, err := chooseCore(os.Getenv(coreVariable), string(isolated))
	if err != nil || core < 0 {
		return err
	}
	var set unix.CPUSet
	set.Set(core)
	// A thread not yet moved may start another, so go round until none is new.
	for moved, before := map[int]bool{}, -1; len(moved) != before; {
		before = len(moved)
		tasks, err := os.ReadDir("/proc/self/task")
		for _, task := range tasks {
			tid, _ := strconv.Atoi(task.Name()) // they are all numbers
			if e := unix.SchedSetaffinity(tid, &set); e != nil && !errors.Is(e, unix.ESRCH) {
				err = e
			}
			moved[tid] = true
		}
		if err != nil {
			return fmt.Errorf("no core of its own, as it cannot move to processor %d (%w): correct %s", core, err, coreVariable)
		}
	}
	return nil
}

// chooseCore gives -1 for any core. Isolated is a list such as "1,3-5".
func chooseCore(wanted, isolated string) (int, error) {
	if wanted == "isolated" {
		wanted = strings.TrimSpace(isolated[strings.LastIndexAny(isolated, ",-")+1:])
	}
	if wanted == "" {
		return -1, nil
	}
	core, err := strconv.ParseUint(wanted, 10, 10)
	if err != nil {
		return -1, fmt.Errorf(`no core of its own, as %s is %q: give a processor's number or "isolated"`, coreVariable, wanted)
	}
	return int(core), nil
}
