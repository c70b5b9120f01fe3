package console

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/inspect"
	"github.com/buskeeper/buskeeper/app/internal/store"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/fdl/gsd"
	"github.com/buskeeper/buskeeper/pnio/gsdml"
)

// description is what a device description file says it is.
type description struct {
	Name      string `json:"name"`
	Bytes     int    `json:"bytes"`
	Kind      string `json:"kind"`
	Describes string `json:"describes"`
	Stored    bool   `json:"stored"` // with the revision in force
}

func describeFile(name string, data []byte) (description, error) {
	d := description{Name: name, Bytes: len(data), Kind: "GSD"}
	if inspect.IsGSDML(data) {
		f, err := gsdml.Parse(data)
		if d.Kind = "GSDML"; err == nil {
			d.Describes = fmt.Sprintf("vendor 0x%04X, device 0x%04X", f.VendorID, f.DeviceID)
		}
		return d, err
	}
	f, err := gsd.Parse(data)
	if err == nil {
		d.Describes = fmt.Sprintf("ident 0x%04X, %s", f.Ident, f.Model)
	}
	return d, err
}

func importFile(c *call) (result, error) {
	name := filepath.Base(c.args[0])
	if len(name) > 200 || text.Printable(name) != name || strings.Trim(name, "./-") == "" {
		return result{}, fmt.Errorf("%s cannot be a file's name; give the one that its vendor uses", text.Quote(name))
	}
	t := Transfer{XMODEM: c.has("xmodem"), Limit: gsd.MaxSize}
	if c.request.Files && !t.XMODEM && !c.has("paste") {
		t.Path = c.args[0]
	}
	data, err := c.terminal.Receive(t)
	if err != nil {
		return result{}, err
	}
	d, err := describeFile(name, data)
	if err != nil {
		return result{}, fmt.Errorf("%d bytes came, but were not kept: %w", len(data), err)
	}
	if err := c.Store.Stage(func(d *store.Draft) error { d.Uploads[name] = data; return nil }); err != nil {
		return result{}, err
	}
	return result{d, fmt.Sprintf("Received %s, %d bytes: %s.\nIt is stored by the next commit that names it, as in %s = %q.\n",
		name, d.Bytes, d.Describes, strings.ToLower(d.Kind), name)}, nil
}

func listFiles(c *call) (result, error) {
	draft := c.Store.Draft()
	files := draft.Files()
	list, rows := []description{}, [][]string{{"FILE", "BYTES", "STATE", "DESCRIBES"}}
	for _, name := range slices.Sorted(maps.Keys(files)) {
		d, _ := describeFile(name, files[name]) // it was checked when it came
		d.Stored = draft.Uploads[name] == nil
		list, rows = append(list, d), append(rows, []string{name, fmt.Sprint(d.Bytes), map[bool]string{true: "stored", false: "staged"}[d.Stored], d.Describes})
	}
	if len(list) == 0 {
		return result{list, "There are no files. \"file import\" takes a GSD or GSDML file.\n"}, nil
	}
	return result{list, text.Table(rows)}, nil
}

func noFile(name string, files map[string][]byte) error {
	return fmt.Errorf("there is no file %s; %s", text.Quote(name), text.Suggest(name, maps.Keys(files), `"file list" lists them`))
}

func showFile(c *call) (result, error) {
	files := c.Store.Draft().Files()
	data, ok := files[c.args[0]]
	if !ok {
		return result{}, noFile(c.args[0], files)
	}
	report, err := inspect.Data(c.args[0], data, c.request.JSON)
	if err != nil {
		return result{}, err
	}
	if c.request.JSON {
		return result{}, c.print(Data, report)
	}
	return result{text: report}, nil
}

func deleteFile(c *call) (result, error) {
	name := c.args[0]
	err := c.Store.Stage(func(d *store.Draft) error {
		switch {
		case d.Uploads[name] != nil:
			delete(d.Uploads, name)
			return nil
		case d.Files()[name] != nil:
			return errors.New("the configuration in force names that file; it goes with the last key that does")
		}
		return noFile(name, d.Files())
	})
	return result{map[string]any{"name": name}, "Deleted.\n"}, err
}
