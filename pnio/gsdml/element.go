package gsdml

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"
)

// These are far beyond any real file, and bound the memory that a false one takes.
const (
	maxDepth      = 32
	maxElements   = 200_000
	maxAttributes = 600_000
	maxInTag      = 1000      // attributes
	maxValue      = 512 << 10 // holds the constant of the longest record
	maxText       = 512
)

const isItRight = "no device needs that, so check that it is the right file"

const rootName = "ISO15745Profile"

var errNotGSDML = errors.New("not a GSDML file: it does not begin with <" + rootName + ">; use the vendor's GSDML-*.xml")

// element is a node of the XML tree. Names lack their prefixes and match in any
// case. A nil element has no attributes and no children.
type element struct {
	name     string
	line     int
	attrs    []attribute
	children []*element
	text     string // for writing only: GSDML keeps all that matters in attributes
}

type attribute struct{ name, value string }

// readTree stops at the end of the root, so whatever follows does no harm.
func readTree(text string) (*element, error) {
	// The decoder collects a tag's attributes before they could be counted.
	attributes := 0
	for tag := range strings.SplitSeq(text, "<") {
		n := strings.Count(tag, "=")
		if attributes += n; n > maxInTag || attributes > maxAttributes {
			return nil, fmt.Errorf("more than %d attributes, or %d in one element; %s", maxAttributes, maxInTag, isItRight)
		}
	}
	d := xml.NewDecoder(strings.NewReader(text))
	var open []*element
	for count := 0; ; {
		line, _ := d.InputPos()
		token, err := d.RawToken()
		if err != nil {
			return nil, explainSyntax(err, line, count > 0 || strings.Contains(text, "<"+rootName))
		}
		switch t := token.(type) {
		case xml.StartElement:
			e := &element{name: t.Name.Local, line: line}
			switch count++; {
			case count == 1 && !e.is(rootName):
				return nil, errNotGSDML
			case count > maxElements:
				return nil, fmt.Errorf("line %d: more than %d elements; %s", line, maxElements, isItRight)
			case len(open) == maxDepth:
				return nil, fmt.Errorf("line %d: nested more than %d deep; %s", line, maxDepth, isItRight)
			case slices.ContainsFunc(t.Attr, func(a xml.Attr) bool { return len(a.Value) > maxValue }):
				return nil, fmt.Errorf("line %d: a value is longer than %d KiB; %s", line, maxValue>>10, isItRight)
			}
			// Translations are most of a large file.
			if count > 1 && !open[len(open)-1].is("Language") {
				e.attrs = make([]attribute, len(t.Attr))
				for i, a := range t.Attr {
					e.attrs[i] = attribute{a.Name.Local, a.Value}
				}
				open[len(open)-1].add(e)
			}
			open = append(open, e)
		case xml.EndElement:
			if open == nil {
				return nil, errNotGSDML
			}
			e := open[len(open)-1]
			if !e.is(t.Name.Local) {
				return nil, fmt.Errorf("line %d: %q from line %d is not closed; get an undamaged copy", line, shorten(e.name, 60), e.line)
			}
			if open = open[:len(open)-1]; len(open) == 0 {
				return e, nil
			}
		}
	}
}

func explainSyntax(err error, line int, isGSDML bool) error {
	syntax, ok := errors.AsType[*xml.SyntaxError](err)
	switch {
	case !isGSDML:
		return errNotGSDML
	case errors.Is(err, io.EOF), ok && strings.Contains(syntax.Msg, "EOF"):
		return fmt.Errorf("line %d: the file is cut short; get a whole copy", line)
	case ok:
		return fmt.Errorf("line %d: %s; get an undamaged copy", syntax.Line, shorten(tidy(syntax.Msg), 100))
	}
	return fmt.Errorf("line %d: %w", line, err)
}

func (e *element) is(name string) bool { return strings.EqualFold(e.name, name) }

// attr returns a tidied value, which is empty if there is none.
func (e *element) attr(name string) string { return tidy(e.rawAttr(name)) }

func (e *element) rawAttr(name string) string {
	if e != nil {
		for _, a := range e.attrs {
			if strings.EqualFold(a.name, name) {
				return a.value
			}
		}
	}
	return ""
}

// short returns a value that is fit to be kept or shown.
func (e *element) short(name string) string { return shorten(e.attr(name), maxText) }

func (e *element) flag(name string, absent bool) bool {
	switch strings.ToLower(e.attr(name)) {
	case "true", "1":
		return true
	case "false", "0":
		return false
	}
	return absent
}

// all yields the descendants at a path of names, in which "*" matches any.
func (e *element) all(path ...string) iter.Seq[*element] {
	return func(yield func(*element) bool) { e.walk(path, yield) }
}

func (e *element) walk(path []string, yield func(*element) bool) bool {
	if e == nil {
		return true
	}
	if len(path) == 0 {
		return yield(e)
	}
	for _, c := range e.children {
		if (path[0] == "*" || c.is(path[0])) && !c.walk(path[1:], yield) {
			return false
		}
	}
	return true
}

func (e *element) first(path ...string) *element {
	for c := range e.all(path...) {
		return c
	}
	return nil
}

// add appends children, and returns e.
func (e *element) add(children ...*element) *element {
	e.children = append(e.children, children...)
	return e
}
