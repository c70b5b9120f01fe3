package inspect

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/fdl/gsd"
)

type gsdReport struct {
	Ident       uint16      `json:"ident"`
	Vendor      string      `json:"vendor"`
	Model       string      `json:"model"`
	Revision    string      `json:"revision"`
	StationType int         `json:"station_type"`
	Modular     bool        `json:"modular"`
	Rates       []int       `json:"rates"`
	Features    []string    `json:"features"`
	Prm         string      `json:"prm"`
	Parameters  []parameter `json:"parameters"`
	Modules     []gsdModule `json:"modules"`
	Warnings    []string    `json:"warnings"`
}

type gsdModule struct {
	Name       string      `json:"name"`
	Key        string      `json:"key"` // what selects it in a configuration
	Cfg        string      `json:"cfg"`
	Prm        string      `json:"prm"`
	In         int         `json:"in"`
	Out        int         `json:"out"`
	Preset     bool        `json:"preset"`
	Parameters []parameter `json:"parameters"`
}

type parameter struct {
	Name    string `json:"name"`
	Type    string `json:"type"`
	Default int64  `json:"default"`
	Allowed string `json:"allowed"`
}

func (left *room) gsdReport(f *gsd.File) *gsdReport {
	r := &gsdReport{
		Ident: f.Ident, Vendor: f.Vendor, Model: f.Model, Revision: f.Revision, StationType: f.StationType, Modular: f.Modular,
		Rates: append([]int{}, slices.Sorted(maps.Keys(f.MaxTsdr))...), Features: []string{},
		Prm: text.Hex(f.Prm), Parameters: left.parameters(f.Params), Modules: []gsdModule{}, Warnings: append([]string{}, f.Warnings...),
	}
	features := map[string]bool{
		"sync": f.Sync, "freeze": f.Freeze, "auto_baud": f.AutoBaud, "set_slave_add": f.SetSlaveAdd,
		"fail_safe": f.FailSafe, "dpv1": f.DPV1.Slave, "alarms": f.DPV1.Alarms != 0,
	}
	for _, name := range slices.Sorted(maps.Keys(features)) {
		if features[name] {
			r.Features = append(r.Features, name)
		}
	}
	for _, m := range f.Modules {
		r.Modules = append(r.Modules, gsdModule{m.Name, m.Key, text.Hex(m.Cfg), text.Hex(m.Prm), m.In, m.Out, m.Preset, left.parameters(m.Params)})
	}
	return r
}

func (left *room) parameters(params []gsd.Param) []parameter {
	list := []parameter{}
	for _, p := range params {
		allowed := left.allowed(p, len(p.Texts), len(p.Ranges))
		if !left.take(p.Key, allowed) {
			break
		}
		list = append(list, parameter{p.Key, p.Type, p.Default, allowed})
	}
	return list
}

func (r *gsdReport) String() string {
	var b strings.Builder
	b.WriteString(text.Table([][]string{
		{"Device", strings.Join(strings.Fields(r.Vendor+" "+r.Model+" "+r.Revision), " ")},
		{"Ident", fmt.Sprintf("0x%04X", r.Ident)},
		{"Rates", strings.Trim(fmt.Sprint(r.Rates), "[]")},
		{"Features", strings.Join(r.Features, " ")},
		{"Parameters", r.Prm},
	}))
	writeParameters(&b, r.Parameters)
	fmt.Fprintf(&b, "\n%d modules\n", len(r.Modules))
	for _, m := range r.Modules {
		fmt.Fprintf(&b, "%q: %d bytes in, %d out, identifiers %s", m.Key, m.In, m.Out, m.Cfg)
		if m.Preset {
			b.WriteString(", preset")
		}
		b.WriteByte('\n')
		writeParameters(&b, m.Parameters)
	}
	for _, warning := range r.Warnings {
		fmt.Fprintf(&b, "Warning: %s\n", warning)
	}
	return b.String()
}

func writeParameters(b *strings.Builder, params []parameter) {
	for _, p := range params {
		fmt.Fprintf(b, "    %q = %d  (%s)\n", p.Name, p.Default, p.Allowed)
	}
}
