package config

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/buskeeper/buskeeper/fdl/gsd"
	"github.com/buskeeper/buskeeper/pnio/gsdml"
)

// descriptions are the files read so far, as many devices share one.
type descriptions struct {
	gsd   map[string]*gsd.File
	gsdml map[string]*gsdml.File
}

// maxFileBytes bounds all the device descriptions of one configuration.
const maxFileBytes = 32 << 20

// load reads a file that a key names, and keeps it to be stored with the configuration.
func (r *reader) load(n *node, name string) ([]byte, bool) {
	data, err := r.open(name)
	total := len(data)
	for _, other := range r.cfg.Files {
		total += len(other)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		n.fail("there is no file %s; put it beside the configuration, and mind the letter case", name)
	case err != nil:
		n.fail("%v", err)
	case total > maxFileBytes:
		n.fail("the device descriptions together exceed %d MiB; use fewer, or smaller ones", maxFileBytes>>20)
	default:
		r.cfg.Files[name] = data
		return data, true
	}
	return nil, false
}

func (r *reader) readGSD(d *Device, master *Master) {
	n := d.node.key("gsd")
	name, ok := n.text()
	if !ok {
		return
	}
	file := r.files.gsd[name]
	if file == nil {
		data, ok := r.load(n, name)
		if !ok {
			return
		}
		var err error
		if file, err = gsd.Parse(data); err != nil {
			n.fail("%s: %s", name, strings.TrimPrefix(err.Error(), "gsd: "))
			return
		}
		if r.files.gsd == nil {
			r.files.gsd = map[string]*gsd.File{}
		}
		r.files.gsd[name] = file
	}
	d.GSD, d.Peer.Ident, d.Peer.UserPrm = file, file.Ident, file.Prm
	if master == nil || master.noRate || len(file.MaxTsdr) == 0 {
		return
	}
	if _, ok := file.MaxTsdr[master.Serial.Baud]; !ok {
		var rates []int
		for rate := range file.MaxTsdr {
			rates = append(rates, rate)
		}
		slices.Sort(rates)
		n.fail("the device does not support the bus's %d bit/s; set baud to one of %v", master.Serial.Baud, rates)
	}
}

// plugListed configures the station from the keys modules and parameters.
func plugListed(d *Device) {
	var choices []gsd.Choice
	modules := d.node.key("modules").list()
	for _, m := range modules {
		var c gsd.Choice
		if m.isTable {
			c.Module, _ = m.need("name", `"2 AI"`).text()
			c.Params = m.key("parameters").parameters()
			m.finish()
		} else {
			c.Module, _ = m.text()
		}
		choices = append(choices, c)
	}
	plug(d, choices, modules)
}

// plug takes identifiers and parameters from the GSD file. Places are those of the choices.
func plug(d *Device, choices []gsd.Choice, places []*node) {
	parameters := d.node.key("parameters")
	station, err := d.GSD.Configure(choices, parameters.parameters())
	if err == nil {
		d.Station, d.Peer.Cfg, d.Peer.UserPrm = station, station.Cfg, station.Prm
		return
	}
	at := d.node.place("modules")
	if choice, ok := errors.AsType[*gsd.ChoiceError](err); ok {
		if err = choice.Err; choice.Module >= 0 && choice.Module < len(places) {
			at, parameters = places[choice.Module].Place, places[choice.Module].byName["parameters"]
		}
		if parameters != nil && choice.Param != "" {
			at = parameters.place(choice.Param)
		}
	}
	d.node.problems.Add(at, "%v", err)
}

// parameters reads values by name, each a number or one of the file's texts.
func (n *node) parameters() map[string]string {
	values := map[string]string{}
	for _, p := range n.entries() {
		switch v := p.value.(type) {
		case string, int64, float64:
			values[p.name] = fmt.Sprint(v)
		case bool:
			values[p.name] = fmt.Sprint(bit(v, 1))
		default:
			p.fail(`must be a whole number, or one of the texts that "appliance inspect" lists; put a name with a dot in quotes`)
		}
	}
	return values
}

// refuseWithoutGSD reports keys that mean nothing without a file.
func refuseWithoutGSD(d *Device, keys ...string) {
	for _, key := range keys {
		if n := d.node.key(key); n != nil && d.node.byName["gsd"] == nil {
			n.fail(`needs the device's GSD file; add gsd = "FILE"`)
		}
	}
}
