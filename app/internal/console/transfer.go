package console

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/store"
)

var byXMODEM = option{"xmodem", ""}

// transfer reads [FILE] and --xmodem. A dash is no file, as for standard input.
func (c *call) transfer(limit int) (Transfer, error) {
	t := Transfer{XMODEM: c.has("xmodem"), Limit: limit}
	switch {
	case len(c.args) == 0 || c.args[0] == "-" || t.XMODEM:
	case !c.request.Files:
		return t, errors.New("the console cannot reach your files by name; leave the name out to use the screen, or give --xmodem")
	default:
		t.Path = c.args[0]
	}
	return t, nil
}

// printer is a terminal as a writer. It passes whole lines on, so no character is cut in two.
type printer struct {
	c     *call
	style Style
	rest  []byte
}

func (p *printer) Write(b []byte) (int, error) {
	if err := p.c.ctx.Err(); err != nil {
		return 0, err
	}
	p.rest = append(p.rest, b...)
	end := bytes.LastIndexByte(p.rest, '\n') + 1
	if p.style == Data { // JSON may be one long line
		end = bytes.LastIndexAny(p.rest, "}\n") + 1
	}
	err := p.c.print(p.style, string(p.rest[:end]))
	p.rest = append(p.rest[:0], p.rest[end:]...)
	return len(b), err
}

// stream shows what write produces, however long it is.
func (c *call) stream(style Style, write func(io.Writer) error) error {
	if c.request.JSON {
		style = Data
	}
	w := bufio.NewWriterSize(&printer{c: c, style: style}, 16<<10)
	if err := write(w); err != nil {
		return err
	}
	return w.Flush()
}

// export gives what write produces to the user: as a file, by XMODEM, or on the screen.
func (c *call) export(write func(io.Writer) error) (result, error) {
	t, err := c.transfer(0)
	if err != nil {
		return result{}, err
	}
	if t == (Transfer{}) {
		return result{}, c.stream(Data, write)
	}
	sink, err := c.terminal.Send(t)
	if err != nil {
		return result{}, err
	}
	counted := &counter{w: sink}
	w := bufio.NewWriterSize(counted, 64<<10)
	if err = write(w); err == nil {
		err = w.Flush()
	}
	if finished := sink.Finish(err == nil); err == nil {
		err = finished
	}
	if t.XMODEM {
		return result{map[string]any{"bytes": counted.n}, fmt.Sprintf("Sent %d bytes.\n", counted.n)}, err
	}
	return result{map[string]any{"file": t.Path, "bytes": counted.n}, fmt.Sprintf("Wrote %d bytes to %s.\n", counted.n, t.Path)}, err
}

type counter struct {
	w io.Writer
	n int
}

func (c *counter) Write(b []byte) (int, error) {
	c.n += len(b)
	return c.w.Write(b)
}

func exportConfig(c *call) (result, error) {
	e, err := c.Store.Export()
	if err != nil {
		return result{}, err
	}
	packed := e.Pack()
	if t, err := c.transfer(0); c.request.JSON && t == (Transfer{}) && err == nil {
		return result{json: map[string]any{"revision": c.Store.Current().Number, "text": packed}}, nil
	}
	return c.export(func(w io.Writer) error {
		_, err := io.WriteString(w, packed)
		return err
	})
}

func importConfig(c *call) (result, error) {
	within, err := c.confirmWithin()
	if err != nil {
		return result{}, err
	}
	t, err := c.transfer(config.MaxExportSize)
	if err != nil {
		return result{}, err
	}
	data, err := c.terminal.Receive(t)
	if err != nil {
		return result{}, err
	}
	note := "imported"
	var beside config.Opener
	if t.Path != "" {
		note += " from " + filepath.Base(t.Path)
		beside = store.Beside(t.Path, func(path string, limit int) ([]byte, error) {
			return c.terminal.Receive(Transfer{Path: path, Limit: limit})
		})
	}
	if err := c.Store.Import(data, beside); err != nil {
		if problems, ok := errors.AsType[config.Problems](err); ok && t.Path != "" {
			err = problems.In(t.Path)
		} else if ok {
			err = errors.New(store.ForConsole(err.Error()))
		}
		return result{}, fmt.Errorf("nothing was imported:\n%w", err)
	}
	if c.has("commit") || within > 0 {
		return c.commit(note, within)
	}
	changes, err := c.Store.Staged()
	answer := fmt.Sprintf("Staged %s. \"config diff\" lists them, and \"config commit\" applies them.\n", count(len(changes), "change"))
	if len(changes) == 0 {
		answer = "That is the configuration in force.\n"
	}
	return staged(changes, c.Store.Draft(), answer), err
}
