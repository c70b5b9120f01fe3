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

// IsExport reports whether a file, of which the start is enough, is an export.
func IsExport(start []byte) bool {
	source, _ := decodeText(start[:min(len(start), 4096)])
	return strings.Contains("\n"+source, "\n"+exportHead)
}

// Unpack reads an export or a plain configuration. An export's text loses its first line.
func Unpack(data []byte) (Export, error) {
	source, err := decodeText(data)
	if err != nil || !IsExport(data) {
		return Export{Text: source}, err
	}
	at := strings.Index("\n"+source, "\n"+exportHead)
	format, rest, _ := strings.Cut(source[at+len(exportHead):], "\n")
	if strings.TrimSpace(format) != "1" {
		return Export{}, errors.New("the export is of a format that this release does not know; update the appliance first")
	}
	begin, end := strings.LastIndex(rest, exportBegin), strings.LastIndex(rest, exportEnd)
	if begin < 0 || end < begin+len(exportBegin) {
		return Export{}, fmt.Errorf("the export is cut short: it lacks the line %q; send all of it", exportEnd)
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
	for line := range strings.Lines(lines) {
		body, marked := strings.CutPrefix(strings.TrimSpace(line), exportPrefix)
		kind, quoted, isHeading := strings.Cut(body, " ")
		switch {
		case body == "":
		case !marked || !isHeading && into == nil:
			return errors.New("there is other text among its attachments")
		case isHeading:
			var err error
			into = map[string]map[string][]byte{"file": e.Files, "retained": e.Retained}[kind]
			if name, err = strconv.Unquote(quoted); err != nil || into == nil {
				return errors.New("an attachment has no name")
			}
			into[name] = nil
		default:
			into[name] = append(into[name], body...)
		}
	}
	room := maxFileBytes + MaxSize
	for _, contents := range []map[string][]byte{e.Files, e.Retained} {
		for name, encoded := range contents {
			r, err := gzip.NewReader(base64.NewDecoder(base64.StdEncoding, bytes.NewReader(encoded)))
			if err == nil {
				contents[name], err = io.ReadAll(io.LimitReader(r, int64(room)+1))
			}
			if room -= len(contents[name]); err != nil || room < 0 {
				return fmt.Errorf("%s is altered, or too large", strconv.Quote(name))
			}
		}
	}
	return nil
}
