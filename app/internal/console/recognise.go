package console

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/feller"
	"github.com/buskeeper/buskeeper/app/internal/inspect"
	"github.com/buskeeper/buskeeper/app/internal/plant"
	"github.com/buskeeper/buskeeper/app/internal/rsg45"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/fdl/gsd"
)

// guess is what a slave seems to be, and how to configure it.
type guess struct {
	what   string
	stem   string // of a name for it
	driver config.Driver
	keys   string // those of its table that depend on the driver
}

func (g guess) table(name, bus string, address int) string {
	return fmt.Sprintf("[device.%s]\ndriver = %q\nbus = %q\naddress = %d\n%s", config.JoinKey([]string{name}), g.driver, bus, address, g.keys)
}

// library is the GSD files at hand, by ident.
type library map[int]namedGSD

type namedGSD struct {
	name string
	*gsd.File
}

func newLibrary(files map[string][]byte) library {
	l := library{}
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if inspect.IsGSDML(files[name]) {
			continue
		}
		if f, err := gsd.Parse(files[name]); err == nil {
			l[int(f.Ident)] = namedGSD{name, f}
		}
	}
	return l
}

// recognise gives its guesses, the best first. There are none for a slave that tells too little.
func (l library) recognise(s plant.Station) (guesses []guess) {
	cfg, _ := text.ParseHex(s.Cfg) // we wrote it
	in, out, _ := dp.DataLengths(cfg)
	if s.Ident == feller.Ident && s.Address >= 1 && s.Address <= feller.MaxAddress {
		return []guess{{"a Feller FP controller", "oven", config.Feller, ""}}
	}
	source := fmt.Sprintf("ident = 0x%04X\n", s.Ident)
	file, known := l[s.Ident]
	if known {
		source = "gsd = " + config.Literal(file.name) + "\n"
	}
	if modules := rsg45Modules(cfg); modules != "" {
		guesses = append(guesses, guess{"an RSG45, by its modules", "recorder", config.RSG45, source + modules})
	}
	what := fmt.Sprintf("a device with %d input and %d output bytes", in, out)
	if known {
		what = fmt.Sprintf("%s %s, by %s", file.Vendor, file.Model, file.name)
		if modules, ok := file.modulesFor(cfg); ok {
			return append(guesses, guess{what, "io", config.Generic, source + modules})
		}
	}
	if len(cfg) > 0 {
		guesses = append(guesses, guess{what, "io", config.Generic, source + fmt.Sprintf("cfg = %q\n", s.Cfg)})
	}
	return guesses
}

// rsg45Modules names every position, if all identifiers are the instrument's and one is analog.
func rsg45Modules(cfg []byte) string {
	var b strings.Builder
	counts, analog := map[string]int{}, false
	for _, id := range cfg {
		at := slices.IndexFunc(rsg45.Modules, func(m rsg45.Module) bool { return m.Identifier == id })
		if at < 0 || len(cfg) > rsg45.MaxSlots {
			return ""
		}
		m := rsg45.Modules[at]
		kind := strings.ToLower(m.ShortName()[2:4]) // ai, ao, di or do
		var points []any
		for range m.Positions {
			counts[kind]++
			points = append(points, fmt.Sprint(kind, counts[kind]))
		}
		analog = analog || !m.Digital
		fmt.Fprintf(&b, "  { type = %q, points = %s },\n", m.ShortName(), config.Literal(points))
	}
	if !analog {
		return ""
	}
	return "modules = [\n" + b.String() + "]\n"
}

// modulesFor finds modules whose identifiers make up cfg. Where several would do, it takes the file's first.
func (f namedGSD) modulesFor(cfg []byte) (keys string, ok bool) {
	if st, err := f.Configure(nil, nil); err == nil && (len(cfg) == 0 || bytes.Equal(st.Cfg, cfg)) {
		return "", true
	}
	from := make([]*gsd.Module, len(cfg)+1) // a module that begins there, and leaves a rest that can be made up
	for at := len(cfg) - 1; at >= 0; at-- {
		for i, m := range f.Modules {
			if end := at + len(m.Cfg); end > at && bytes.HasPrefix(cfg[at:], m.Cfg) && (end == len(cfg) || from[end] != nil) {
				from[at] = &f.Modules[i]
				break
			}
		}
	}
	var choices []gsd.Choice
	for at := 0; from[at] != nil; at += len(from[at].Cfg) {
		choices, keys = append(choices, gsd.Choice{Module: from[at].Key}), keys+"  "+config.Literal(from[at].Key)+",\n"
	}
	st, err := f.Configure(choices, nil)
	return "modules = [\n" + keys + "]\n", err == nil && len(choices) > 0 && bytes.Equal(st.Cfg, cfg)
}
