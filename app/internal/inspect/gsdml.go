package inspect

import (
	"fmt"
	"slices"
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

func newGSDMLReport(f *gsdml.File) *gsdmlReport {
	r := &gsdmlReport{
		VendorID: f.VendorID, DeviceID: f.DeviceID, Vendor: f.Vendor, Family: f.Family,
		AccessPoints: []accessPoint{}, Modules: []gsdmlModule{}, Warnings: append([]string{}, f.Warnings...),
	}
	for _, ap := range f.AccessPoints {
		a := accessPoint{newModule(&ap.Module), ap.Version, ap.StationName, ap.MinDeviceInterval.Microseconds(), []placement{}}
		for _, use := range ap.Modules {
			a.Takes = append(a.Takes, placement{use.Module.Key, places(use.Places)})
		}
		r.AccessPoints = append(r.AccessPoints, a)
	}
	for _, m := range f.Modules {
		r.Modules = append(r.Modules, newModule(m))
	}
	return r
}

func newModule(m *gsdml.Module) gsdmlModule {
	module := gsdmlModule{m.ID, m.Name, m.Key, m.Ident, []submodule{}}
	for _, use := range m.Submodules {
		s := use.Submodule
		sub := submodule{s.ID, use.Key, s.API, s.Ident, places(use.Places), use.Virtual, s.In, s.Out, items(s.Inputs), items(s.Outputs), []recordSetting{}}
		for _, record := range s.Records {
			for _, p := range record.Params {
				sub.Parameters = append(sub.Parameters, recordSetting{p.Key, record.Index, p.Type, p.Default, p.Allowed()})
			}
		}
		module.Submodules = append(module.Submodules, sub)
	}
	return module
}

func items(list []gsdml.Item) []item {
	all := []item{}
	for _, it := range list {
		all = append(all, item{it.Name, it.Type, it.Offset, it.Length})
	}
	return all
}

func places(p gsdml.Places) string {
	var words []string
	for _, r := range slices.Concat(p.Fixed, p.Used, p.Allowed) {
		word := fmt.Sprint(r.Min)
		if r.Max != r.Min {
			word += fmt.Sprint("-", r.Max)
		}
		if !slices.Contains(words, word) {
			words = append(words, word)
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
