package config

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/buskeeper/buskeeper/fdl/gsd"
)

// descriptions are the files read so far, as many devices share one.
type descriptions struct {
	read  map[string]description
	bytes int
}

type description struct {
	file any // a *gsd.File or a *gsdml.File
	err  error
}

// maxFileBytes bounds all the device descriptions of one configuration.
const maxFileBytes = 32 << 20

var errTooManyFiles = fmt.Errorf("the device descriptions together exceed %d MiB; use fewer, or smaller ones", maxFileBytes>>20)

// load reads the file that the key gsd or gsdml names, and keeps it to be stored with the configuration.
func load[File any](r *reader, key *node, parse func([]byte) (*File, error)) *File {
	name, ok := key.text()
	if !ok {
		return nil
	}
	id := key.name + " " + name
	d, known := r.files.read[id]
	if !known {
		var data []byte
		if data, d.err = r.fetch(name); d.err == nil {
			if d.file, d.err = parse(data); d.err != nil {
				d.err = fmt.Errorf("%s: %w", name, errors.Unwrap(d.err))
			}
		}
		r.files.read[id] = d
	}
	if d.err != nil {
		key.fail("%v", d.err)
	}
	file, _ := d.file.(*File)
	return file
}

func (r *reader) fetch(name string) ([]byte, error) {
	if r.files.bytes > maxFileBytes {
		return nil, errTooManyFiles
	}
	data, err := r.open(name)
	switch r.files.bytes += len(data); {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("there is no file %s; put it beside the configuration, and mind the letter case", name)
	case err != nil:
		return nil, err
	case r.files.bytes > maxFileBytes:
		return nil, errTooManyFiles
	}
	r.cfg.Files[name] = data
	return data, nil
}

func (r *reader) readGSD(d *Device, master *Master) {
	n := d.node.key("gsd")
	file := load(r, n, gsd.Parse)
	if file == nil {
		return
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
