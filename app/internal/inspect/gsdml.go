package inspect

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/pnio/gsdml"
)

type gsdmlReport struct {
	VendorID     uint16        `json:"vendor_id"`
	DeviceID     uint16        `json:"device_id"`
	Vendor       string        `json:"vendor"`
	Family       string        `json:"family"`
	AccessPoints []accessPoint `json:"access_points"`
	Modules      []gsdmlModule `json:"modules"`
	Warnings     []string      `json:"warnings"`
}

type accessPoint struct {
	gsdmlModule
	Version     string      `json:"version"`
	StationName string      `json:"station_name"`
	MinCycleUS  int64       `json:"min_cycle_us"`
	Takes       []placement `json:"takes"`
}

type placement struct {
	Module string `json:"module"`
	Slots  string `json:"slots"`
}

type gsdmlModule struct {
	ID         string      `json:"id"`
	Name       string      `json:"name"`
	Key        string      `json:"key"` // what selects it in a configuration
	Ident      uint32      `json:"ident"`
	Submodules []submodule `json:"submodules"`
}

type submodule struct {
	ID         string          `json:"id"`
	Key        string          `json:"key"`
	API        uint32          `json:"api"`
	Ident      uint32          `json:"ident"`
	Subslots   string          `json:"subslots"`
	Virtual    bool            `json:"virtual"`
	In         int             `json:"in"`
	Out        int             `json:"out"`
	Inputs     []item          `json:"inputs"`
	Outputs    []item          `json:"outputs"`
	Parameters []recordSetting `json:"parameters"`
}

type item struct {
	Name   string `json:"name"`
	Type   string `json:"type"`
	Offset int    `json:"offset"`
	Length int    `json:"length"`
}

type recordSetting struct {
	Name    string `json:"name"`
	Index   uint16 `json:"index"`
	Type    string `json:"type"`
	Default string `json:"default"`
	Allowed string `json:"allowed"`
}

func (left *room) gsdmlReport(f *gsdml.File) *gsdmlReport {
	r := &gsdmlReport{
		VendorID: f.VendorID, DeviceID: f.DeviceID, Vendor: f.Vendor, Family: f.Family,
		AccessPoints: []accessPoint{}, Modules: []gsdmlModule{}, Warnings: append([]string{}, f.Warnings...),
	}
	for _, ap := range f.AccessPoints {
		a := accessPoint{left.module(&ap.Module), ap.Version, ap.StationName, ap.MinDeviceInterval.Microseconds(), []placement{}}
		for _, use := range ap.Modules {
			p := placement{use.Module.Key, places(use.Places)}
			if !left.take(p.Module, p.Slots) {
				return r
			}
			a.Takes = append(a.Takes, p)
		}
		r.AccessPoints = append(r.AccessPoints, a)
	}
	for _, m := range f.Modules {
		r.Modules = append(r.Modules, left.module(m))
	}
	return r
}

func (left *room) module(m *gsdml.Module) gsdmlModule {
	module := gsdmlModule{m.ID, m.Name, m.Key, m.Ident, []submodule{}}
	for _, use := range m.Submodules {
		if !left.take(m.Key, use.Key, use.Submodule.ID) {
			break
		}
		s := use.Submodule
		sub := submodule{s.ID, use.Key, s.API, s.Ident, places(use.Places), use.Virtual, s.In, s.Out, left.items(s.Inputs), left.items(s.Outputs), left.settings(s.Records)}
		left.take(sub.Subslots)
		module.Submodules = append(module.Submodules, sub)
	}
	return module
}

func (left *room) items(list []gsdml.Item) []item {
	all := []item{}
	for _, it := range list {
		left.take(it.Name, it.Type)
		all = append(all, item{it.Name, it.Type, it.Offset, it.Length})
	}
	return all
}

func (left *room) settings(records []gsdml.Record) []recordSetting {
	all := []recordSetting{}
	for _, record := range records {
		left.take()
		for _, p := range record.Params {
			s := recordSetting{p.Key, record.Index, p.Type, p.Default, left.allowed(p, len(p.Texts), 0)}
			left.take(s.Name, s.Default, s.Allowed)
			all = append(all, s)
		}
	}
	return all
}

func places(p gsdml.Places) string {
	var words []string
	seen := map[gsdml.Range]bool{}
	for _, r := range slices.Concat(p.Fixed, p.Used, p.Allowed) {
		word := strconv.FormatInt(r.Min, 10)
		if r.Max != r.Min {
			word += fmt.Sprint("-", r.Max)
		}
		if !seen[r] {
			seen[r], words = true, append(words, word)
		}
	}
	return strings.Join(words, " ")
}

func (r *gsdmlReport) String() string {
	var b strings.Builder
	b.WriteString(text.Table([][]string{
		{"Device", strings.TrimSpace(r.Vendor + " " + r.Family)},
		{"Vendor ID", fmt.Sprintf("0x%04X", r.VendorID)}, {"Device ID", fmt.Sprintf("0x%04X", r.DeviceID)},
	}))
	for _, ap := range r.AccessPoints {
		fmt.Fprintf(&b, "\nAccess point, %s, update time from %s ms: ", ap.Version, text.Number(float64(ap.MinCycleUS)/1000))
		ap.write(&b)
		for _, p := range ap.Takes {
			fmt.Fprintf(&b, "    takes %q in slots %s\n", p.Module, p.Slots)
		}
	}
	fmt.Fprintf(&b, "\n%d modules\n", len(r.Modules))
	for _, m := range r.Modules {
		m.write(&b)
	}
	for _, warning := range r.Warnings {
		fmt.Fprintf(&b, "Warning: %s\n", warning)
	}
	return b.String()
}

func (m *gsdmlModule) write(b *strings.Builder) {
	fmt.Fprintf(b, "%q, ident 0x%08X\n", m.Key, m.Ident)
	for _, s := range m.Submodules {
		fmt.Fprintf(b, "    %q in subslots %s: %d bytes in, %d out\n", s.Key, s.Subslots, s.In, s.Out)
		for way, list := range [][]item{s.Inputs, s.Outputs} {
			for _, it := range list {
				fmt.Fprintf(b, "        %s %d: %s, %s\n", [...]string{"in", "out"}[way], it.Offset, it.Name, it.Type)
			}
		}
		for _, p := range s.Parameters {
			fmt.Fprintf(b, "        %q = %s  (%s)\n", p.Name, p.Default, p.Allowed)
		}
	}
}
