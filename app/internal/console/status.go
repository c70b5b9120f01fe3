package console

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/plant"
	"github.com/buskeeper/buskeeper/app/internal/text"
)

func (c *call) status() (plant.Status, error) {
	return plant.Ask(c.ctx, c.Loop, func(p *plant.Plant) (plant.Status, error) { return p.Status(), nil })
}

func showStatus(c *call) (result, error) {
	s, err := c.status()
	if err != nil {
		return result{}, err
	}
	s.Warnings = append(s.Warnings, c.warnings()...)
	var b strings.Builder
	writeBuses(&b, s.Buses)
	writeDevices(&b, s.Devices)
	for _, light := range s.LEDs {
		fmt.Fprintf(&b, "LED %s: %s (%s)\n", light.Name, light.Pattern, light.Meaning)
	}
	for _, lack := range s.Engine.Lacks {
		b.WriteString(text.Wrap("Engine: "+strings.TrimPrefix(lack, "hal: "), "", width))
	}
	if s.Engine.Restarts > 0 {
		fmt.Fprintf(&b, "Engine: restarted %d times; see the logbook\n", s.Engine.Restarts)
	}
	for _, warning := range s.Warnings {
		b.WriteString(text.Wrap("Warning: "+warning, "", width))
	}
	return result{s, strings.TrimRight(b.String(), "\n") + "\n"}, nil
}

// annotated is a table with notes under its rows.
func annotated(rows, notes [][]string) string {
	var b strings.Builder
	for i, line := range strings.SplitAfter(text.Table(rows), "\n")[:len(rows)] {
		b.WriteString(line)
		for _, note := range notes[i] {
			b.WriteString(text.Wrap(note, "    ", width))
		}
	}
	return b.String()
}

func writeBuses(b *strings.Builder, buses []plant.BusStatus) {
	if len(buses) == 0 {
		b.WriteString("No bus is configured.\n")
		return
	}
	rows := [][]string{{"BUS", "ROLE", "STATE", "CYCLE", "CYCLES", "OVERRUNS", "LATE us p50/p99/max"}}
	notes := [][]string{nil}
	for _, s := range buses {
		state, cycle := s.State, "free"
		if s.State == "running" {
			state = s.Mode
		}
		if s.Role != "master" {
			cycle = "-"
		}
		if s.CycleUS > 0 {
			cycle = strings.ReplaceAll((time.Duration(s.CycleUS) * time.Microsecond).String(), "µ", "u")
		}
		l := s.Lateness
		rows = append(rows, []string{s.Name, s.Role, state, cycle, fmt.Sprint(s.Cycles), fmt.Sprint(s.Overruns), fmt.Sprintf("%d/%d/%d", l.P50, l.P99, l.Max)})
		note := []string{s.Reason}
		if len(s.OtherMasters) > 0 {
			note = append(note, fmt.Sprintf("other masters: %v", s.OtherMasters))
		}
		if s.BadFrames > 0 {
			note = append(note, fmt.Sprintf("%d bad frames heard", s.BadFrames))
		}
		if s.LateReleases > 0 {
			note = append(note, fmt.Sprintf("the RS-485 driver was released late %d times; raise min_tsdr, or lower the rate", s.LateReleases))
		}
		notes = append(notes, append(note, portNotes(s)...))
	}
	b.WriteString(annotated(rows, notes) + "\n")
}

func writeDevices(b *strings.Builder, devices []plant.DeviceStatus) {
	if len(devices) == 0 {
		return
	}
	rows := [][]string{{"DEVICE", "DRIVER", "BUS", "ADDRESS", "STATE", "LOST", "RETRIES"}}
	notes := [][]string{nil}
	for _, d := range devices {
		rows = append(rows, []string{d.Name, d.Driver, d.Bus, strconv.Itoa(d.Address), d.State, fmt.Sprint(d.Counters.Lost), fmt.Sprint(d.Counters.Retries)})
		var note []string
		if d.Reason != d.State {
			note = append(note, d.Reason)
		}
		for _, finding := range d.Diagnosis {
			note = append(note, "diagnosis: "+finding)
		}
		notes = append(notes, note)
	}
	b.WriteString(annotated(rows, notes) + "\n")
}
