package main

import (
	"strings"
	"syscall"
	"testing"

	"github.com/buskeeper/buskeeper/fdl/dp"
)

func TestSupervisorEnds(t *testing.T) {
	t.Parallel()
	for signal, code := range map[syscall.Signal]int{syscall.SIGTERM: 0, syscall.SIGINT: 0, syscall.SIGKILL: -1} {
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			p := startIOPlant(t, "")
			if p.signal(signal); p.wait() != code {
				t.Errorf("it ended with %v", p.cmd.ProcessState)
			}
			p.expectNothingLeft()
			if v := p.station.view(); v.output != 0 || v.Owner != dp.NoMaster {
				t.Errorf("the station is left with the output %02X and the owner %d", v.output, v.Owner)
			}
			p.start("").awaitValue("io.in", "00")
			if code == 0 {
				p.awaitLog("Buskeeper stopped")
			}
		})
	}
}

func TestSupervisorHangs(t *testing.T) {
	t.Parallel()
	p := startIOPlant(t, "")
	p.signal(syscall.SIGSTOP)
	p.station.awaitOutput(t, 0)
	p.signal(syscall.SIGCONT)
	p.station.awaitOutput(t, 0x5A)
	p.awaitLog("supervisor stalled")
	p.stop()
}

func TestEngineIsReplaced(t *testing.T) {
	t.Parallel()
	for signal, logged := range map[syscall.Signal]string{
		syscall.SIGTERM: "the engine ended", syscall.SIGKILL: "the engine ended: signal: killed", syscall.SIGSTOP: "the engine hung",
	} {
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			p := startIOPlant(t, "")
			if signal == syscall.SIGSTOP { // only the slave itself can act while the engine hangs
				p.stop()
				p.start(strings.Replace(p.config, "5min", "1500ms", 1)).do("set", "io.out", "5A")
			}
			old, drops := p.status().Engine.PID, p.station.view().drops
			check(syscall.Kill(old, signal))
			p.awaitLog(logged, "io lost", "io is back", "bus field runs")
			p.station.awaitOutput(t, 0x5A)
			p.do("set", "io.out", "33")
			p.awaitValue("io.in", "33")
			// A successor that comes within the watchdog begins in Clear.
			if e := p.status().Engine; e.PID == old || e.Restarts == 0 || p.station.view().drops == drops {
				t.Errorf("the engine was %d and is %+v; the outputs were safe %d times", old, e, p.station.view().drops-drops)
			}
			p.stop()
		})
	}
}

func TestStopWithAHungEngine(t *testing.T) {
	t.Parallel()
	p := startIOPlant(t, "")
	check(syscall.Kill(p.status().Engine.PID, syscall.SIGSTOP))
	p.awaitQuality("io.in", "bad")
	p.stop()
	p.start("").awaitValue("io.in", "00")
}
