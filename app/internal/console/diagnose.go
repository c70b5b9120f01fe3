package console

import (
	"fmt"
	"math"
	"math/bits"
	"slices"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/engine"
	"github.com/buskeeper/buskeeper/app/internal/plant"
	"github.com/buskeeper/buskeeper/app/internal/text"
)

type deviceDiagnosis struct {
	plant.DeviceStatus
	*plant.SlaveDetail
}

func diagnose(c *call) (result, error) {
	s, err := c.status()
	if err != nil {
		return result{}, err
	}
	name := c.rest(0)
	var names []string
	for _, d := range s.Devices {
		names = append(names, d.Name)
	}
	for _, b := range s.Buses {
		if names = append(names, b.Name); b.Name == name && !slices.Contains(names[:len(s.Devices)], name) {
			return diagnoseBus(c, b)
		}
	}
	if name != "" && !slices.Contains(names, name) {
		return result{}, fmt.Errorf("there is no device or bus %s; %s", text.Quote(name), text.Suggest(name, slices.Values(names), `"status" lists them`))
	}
	list, err := plant.Ask(c.ctx, c.Loop, func(p *plant.Plant) ([]deviceDiagnosis, error) {
		list := []deviceDiagnosis{}
		for _, status := range s.Devices {
			if d, err := p.Device(status.Name); err == nil && (name == "" || name == status.Name) {
				list = append(list, deviceDiagnosis{status, d.SlaveDetail()})
			}
		}
		return list, nil
	})
	if name != "" && len(list) == 1 {
		return result{list[0], list[0].String()}, err
	}
	return result{list, counterTable(list)}, err
}

func (d deviceDiagnosis) parityErrors() string {
	if d.SlaveDetail == nil {
		return "-"
	}
	return fmt.Sprint(d.ParityErrors)
}

func counterTable(list []deviceDiagnosis) string {
	if len(list) == 0 {
		return "No device is configured.\n"
	}
	rows := [][]string{{"DEVICE", "LOST", "RETRIES", "WORST", "GARBLED", "PARITY", "NEGATIVE", "ILLEGAL", "MAX us"}}
	for _, d := range list {
		n := d.Counters
		rows = append(rows, []string{
			d.Name, fmt.Sprint(n.Lost), fmt.Sprint(n.Retries), fmt.Sprint(n.WorstRetries), fmt.Sprint(n.Garbled), d.parityErrors(),
			fmt.Sprint(n.Negative), fmt.Sprint(n.Illegal), fmt.Sprint(n.MaxResponseUS),
		})
	}
	return text.Table(rows)
}

// facts lines labelled values up, and leaves out the empty ones.
func facts(pairs ...string) string {
	const indent = "                  "
	var b strings.Builder
	for pair := range slices.Chunk(pairs, 2) {
		if pair[1] != "" {
			fmt.Fprintf(&b, "%-*s%s", len(indent), pair[0], strings.TrimLeft(text.Wrap(pair[1], indent, width), " "))
		}
	}
	return b.String()
}

func (d deviceDiagnosis) String() string {
	place, n := fmt.Sprintf("address %d", d.Address), d.Counters
	if d.SlaveDetail == nil {
		place = strings.TrimSpace(d.Station + " " + d.IP)
	}
	out := facts("Device", fmt.Sprintf("%s, %s on bus %s, %s", d.Name, d.Driver, d.Bus, place), "State", strings.TrimSuffix(d.State+": "+d.Reason, ": "))
	for _, finding := range d.Diagnosis {
		out += facts("Diagnosis", finding)
	}
	if d.SlaveDetail == nil {
		return out + facts("Exchanges", fmt.Sprint(n.Exchanges), "Lost", fmt.Sprint(n.Lost))
	}
	if d.Ident != 0 {
		out += facts("Ident", fmt.Sprintf("0x%04X", d.Ident))
	}
	return out + facts(
		"Last Slave_Diag", d.RawDiagnosis, "Its flags", d.Flags, "Identifiers", d.Cfg, "Parameters", d.Prm, "Watchdog", fmt.Sprintf("%d ms", d.WatchdogMS),
		"Exchanges", fmt.Sprint(n.Exchanges), "Lost", fmt.Sprint(n.Lost), "Retries", fmt.Sprintf("%d, at worst %d in a row", n.Retries, n.WorstRetries),
		"Garbled replies", fmt.Sprint(n.Garbled), "Parity errors", d.parityErrors(), "Negative replies", fmt.Sprint(n.Negative), "Illegal replies", fmt.Sprint(n.Illegal),
		"Response time", fmt.Sprintf("%d us, at worst %d us", n.ResponseUS, n.MaxResponseUS),
	)
}

func diagnoseBus(c *call, s plant.BusStatus) (result, error) {
	parity, err := plant.Ask(c.ctx, c.Loop, func(p *plant.Plant) (*uint64, error) {
		if n, ok := p.ParityErrors(s.Name); ok {
			return &n, nil
		}
		return nil, nil
	})
	out := facts("Bus", fmt.Sprintf("%s, %s on %s", s.Name, s.Role, s.Port), "State", strings.TrimSuffix(s.State+": "+s.Reason, ": "),
		"Cycles", fmt.Sprintf("%d, and %d overruns", s.Cycles, s.Overruns))
	if s.BusyUS > 0 {
		out += facts("Last cycle", fmt.Sprintf("busy for %d us of %d us, at %d bit/s", s.BusyUS, max(s.CycleUS, s.BusyUS), s.Baud))
	}
	if w := s.WakeUps; len(w.Buckets) > 0 {
		out += facts("Wake-ups", fmt.Sprintf("late by %d us at p50, %d us at p99 and %d us at worst", w.P50, w.P99, w.Max))
	}
	if parity != nil {
		out += facts("Line", fmt.Sprintf("%d bad frames, %d parity errors, %d late releases", s.BadFrames, *parity, s.LateReleases))
	}
	return result{struct {
		plant.BusStatus
		ParityErrors *uint64         `json:"parity_errors,omitempty"`
		Histogram    []engine.Bucket `json:"lateness_histogram"`
	}{s, parity, append([]engine.Bucket{}, s.Lateness.Buckets...)}, out + histogram(s.Lateness)}, err
}

// histogram has a bar for each doubling. The bars are logarithmic too, as the one
// late cycle in a million is what matters.
func histogram(l engine.Lateness) string {
	const firstDoubling, barWidth = 4, 48
	if len(l.Buckets) == 0 {
		return ""
	}
	var counts [65]uint64
	doubling := func(b engine.Bucket) int { return max(bits.Len64(b.UpTo), firstDoubling) }
	for _, b := range l.Buckets {
		counts[doubling(b)] += b.Count
	}
	var b strings.Builder
	fmt.Fprintf(&b, "\nHow late cycles start: p50 %d us, p99 %d us, at worst %d us (log scale)\n", l.P50, l.P99, l.Max)
	tallest := math.Log1p(float64(slices.Max(counts[:])))
	for i := doubling(l.Buckets[0]); i <= doubling(l.Buckets[len(l.Buckets)-1]); i++ {
		bar := strings.Repeat("#", int(math.Ceil(barWidth*math.Log1p(float64(counts[i]))/tallest)))
		fmt.Fprintf(&b, "%11s us %11d |%s\n", fmt.Sprint("< ", uint64(1)<<i), counts[i], bar)
	}
	return b.String()
}
