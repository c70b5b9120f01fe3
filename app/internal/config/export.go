package config

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/fdl/gsd"
)

// Export is all that makes one appliance the same as another. Its file is the
// configuration with the rest in comments, so it can be edited, checked and pasted.
type Export struct {
	Text  string
	Files map[string][]byte
	// Retained is what the buses have learnt or been assigned. It is nil for a
	// plain configuration, which says nothing about that.
	Retained map[string][]byte
}

// MaxExportSize allows for the largest configuration, with files that do not compress.
const MaxExportSize = 56 << 20

const (
	exportPrefix = "#export: "
	exportHead   = exportPrefix + "Buskeeper configuration, format "
	exportBegin  = exportPrefix + "attachments\n"
	exportEnd    = exportPrefix + "end"
	exportWidth  = 68

	maxAttachments = 4096
)

// Pack writes the export's file.
func (e Export) Pack() string {
	var b strings.Builder
	b.WriteString(exportHead + "1\n" + e.Text)
	if e.Text != "" && !strings.HasSuffix(e.Text, "\n") {
		b.WriteByte('\n')
	}
	b.WriteString(exportBegin)
	attach := func(kind string, contents map[string][]byte) {
		for _, name := range slices.Sorted(maps.Keys(contents)) {
			fmt.Fprintf(&b, "%s%s %+q\n", exportPrefix, kind, name)
			var packed bytes.Buffer
			w := gzip.NewWriter(&packed)
			_, _ = w.Write(contents[name]) // a buffer cannot fail
			_ = w.Close()
			for line := range slices.Chunk(base64.StdEncoding.AppendEncode(nil, packed.Bytes()), exportWidth) {
				fmt.Fprintf(&b, "%s%s\n", exportPrefix, line)
			}
		}
	}
	attach("file", e.Files)
	attach("retained", e.Retained)
	return b.String() + exportEnd + "\n"
}

// isExport reports whether a file, of which the start is enough, is an export.
func isExport(start []byte) bool {
	source, _ := decodeText(start[:min(len(start), 4096)])
	return strings.Contains("\n"+source, "\n"+exportHead)
}

// Unpack reads an export or a plain configuration. An export's text loses its first line.
func Unpack(data []byte) (Export, error) {
	if len(data) > MaxSize && !isExport(data) {
		return Export{}, TooLarge("the configuration", MaxSize)
	}
	source, err := decodeText(data)
	if err != nil || !isExport(data) {
		return Export{Text: source}, err
	}
	at := 0
	if !strings.HasPrefix(source, exportHead) {
		at = strings.Index(source, "\n"+exportHead) + 1
	}
	format, rest, _ := strings.Cut(source[at+len(exportHead):], "\n")
	if strings.TrimSpace(format) != "1" {
		return Export{}, errors.New("the export is of a format that this release does not know; update the appliance first")
	}
	begin, end := strings.LastIndex(rest, exportBegin), strings.LastIndex(rest, exportEnd)
	if begin < 0 || end < begin+len(exportBegin) {
		return Export{}, fmt.Errorf("the export is cut short: it lacks the line %q; send all of it", exportEnd)
	}
	if at+begin+len(rest)-end-len(exportEnd) > 2*MaxSize { // Parse judges the exact size
		return Export{}, TooLarge("the configuration", MaxSize)
	}
	e := Export{Text: source[:at] + rest[:begin], Files: map[string][]byte{}, Retained: map[string][]byte{}}
	if added := strings.TrimSpace(rest[end+len(exportEnd):]); added != "" {
		e.Text += added + "\n"
	}
	if err := e.readAttachments(rest[begin+len(exportBegin) : end]); err != nil {
		return Export{}, fmt.Errorf("the export is damaged: %w; export it again, and leave the lines that begin with %s as they are", err, strings.TrimSpace(exportPrefix))
	}
	return e, nil
}

func (e Export) readAttachments(lines string) error {
	var into map[string][]byte
	var name string
	var encoded []byte
	count, room := 0, maxFileBytes+MaxSize
	finish := func() error {
		if into == nil {
			return nil
		}
		r, err := gzip.NewReader(base64.NewDecoder(base64.StdEncoding, bytes.NewReader(encoded)))
		if err == nil {
			into[name], err = io.ReadAll(io.LimitReader(r, gsd.MaxSize+1))
		}
		if room -= len(into[name]); err != nil || len(into[name]) > gsd.MaxSize || room < 0 {
			return fmt.Errorf("%s is altered, or too large", text.Quote(name))
		}
		encoded = encoded[:0]
		return nil
	}
	for line := range strings.Lines(lines) {
		body, marked := strings.CutPrefix(strings.TrimSpace(line), exportPrefix)
		kind, quoted, isHeading := strings.Cut(body, " ")
		switch {
		case body == "":
		case !marked || !isHeading && into == nil:
			return errors.New("there is other text among its attachments")
		case isHeading:
			err := finish()
			if err != nil {
				return err
			}
			if count++; count > maxAttachments {
				return fmt.Errorf("it has more than %d attachments", maxAttachments)
			}
			into = map[string]map[string][]byte{"file": e.Files, "retained": e.Retained}[kind]
			if name, err = strconv.Unquote(quoted); err != nil || into == nil {
				return errors.New("an attachment has no name")
			}
		default:
			encoded = append(encoded, body...)
		}
	}
	return finish()
}
