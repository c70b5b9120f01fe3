package gsd

import (
	"errors"
	"fmt"
	"strings"
)

// These bound the memory for any input, and lie far above what real files need.
const (
	maxModules  = 1 << 14
	maxRefs     = 1 << 17
	maxBlocks   = 1 << 15 // of texts, and of definitions
	maxEntries  = 1 << 18 // texts and ranges
	maxWarnings = 50
)

// Parse reads a GSD file in any of the encodings and line ends in use.
func Parse(data []byte) (*File, error) {
	f, err := parse(data)
	if err != nil {
		return nil, fmt.Errorf("gsd: %w", err)
	}
	return f, nil
}

func parse(data []byte) (*File, error) {
	if len(data) > MaxSize {
		return nil, fmt.Errorf("the file is larger than %d MiB, which no GSD file is; check that it is the right one", MaxSize>>20)
	}
	text, err := decode(data)
	if err != nil {
		return nil, fmt.Errorf("%w; save the file as UTF-8 or Latin-1", err)
	}
	body, markerLine, ok := cutMarker(text)
	if !ok {
		return nil, notGSD(text)
	}
	p := newParser()
	for s := range statements(body, markerLine+1) {
		if err := p.statement(s); err != nil {
			return nil, err
		}
	}
	if p.identLine == 0 {
		return nil, fmt.Errorf("line %d: no Ident_Number follows #Profibus_DP; the file is incomplete, get it again from the vendor", markerLine)
	}
	return p.finish(markerLine)
}

// cutMarker returns what follows the line that opens the DP part.
func cutMarker(text string) (body string, number int, ok bool) {
	const marker = "#profibus_dp"
	for text != "" {
		var line string
		line, text, _ = strings.Cut(text, "\n")
		number++
		if line = strings.TrimSpace(line); len(line) >= len(marker) && strings.EqualFold(line[:len(marker)], marker) {
			return text, number, true
		}
	}
	return "", 0, false
}

func notGSD(text string) error {
	switch text = strings.TrimSpace(text); {
	case text == "":
		return errors.New("the file is empty; get it again from the vendor")
	case strings.HasPrefix(text, "PK"):
		return errors.New("this is a ZIP archive; unpack it and use the .gsd or .gse file inside")
	case strings.HasPrefix(text, "<"):
		return errors.New("this is XML or HTML, perhaps a PROFINET GSDML file or a saved web page; use the device's PROFIBUS .gsd or .gse file")
	}
	return errors.New("no line starts with #Profibus_DP; use the .gsd or .gse file from the device's vendor")
}

// parser holds what is known so far. It does not depend on End lines, which
// files omit: the start of a block ends the one before.
type parser struct {
	file      *File
	identLine int
	rates     map[int]bool
	tsdr      map[int]int

	device     prmBlock
	legacy     prmBlock // User_Prm_Data and its length
	moduleList []*moduleDraft

	refs, blocks, entries int // counted against their limits

	textLists   map[int64]map[int64]string
	definitions map[int64]*definition

	// The open blocks, or nil.
	module     *moduleDraft
	textList   map[int64]string
	definition *definition
	diagType   *bitTexts
	diagArea   *areaTexts

	warnings int
}

func newParser() *parser {
	return &parser{
		file: &File{
			MaxTsdr:   map[int]int{},
			limits:    limits{noLimit, noLimit, noLimit, noLimit, noLimit},
			firstSlot: 1,
			slots:     map[int]slotRule{},
			diag:      &diagTexts{},
		},
		rates:       map[int]bool{},
		tsdr:        map[int]int{},
		textLists:   map[int64]map[int64]string{},
		definitions: map[int64]*definition{},
	}
}

func (p *parser) statement(s statement) error {
	if s.key == "ident_number" {
		return p.ident(s)
	}
	if s.word == "" {
		p.warn(s.line, "the line does not start with a keyword; skipped")
	}
	// Keywords that nobody claims are of no use to a master.
	_ = p.definitionStatement(s) || p.blockStatement(s) || p.diagStatement(s) || p.moduleStatement(s) || p.deviceStatement(s)
	switch {
	case len(p.moduleList) > maxModules || p.refs > maxRefs:
		return fmt.Errorf("line %d: more than %d modules or %d parameters; remove the modules that you do not need", s.line, maxModules, maxRefs)
	case p.blocks > maxBlocks || p.entries > maxEntries:
		return fmt.Errorf("line %d: more than %d lists of texts and parameter definitions, or %d texts and ranges; remove those that you do not need", s.line, maxBlocks, maxEntries)
	}
	return nil
}

func (p *parser) finish(markerLine int) (*File, error) {
	f := p.file
	p.finishDevice()
	block := &p.device
	if !block.used {
		block = &p.legacy
	}
	var err error
	if f.Prm, f.Params, err = p.build(block); err != nil {
		return nil, err
	}
	p.finishModules()
	if len(f.Modules) == 0 && f.StationType == 0 {
		p.warn(markerLine, "no Module follows; the file may be incomplete")
	}
	if more := p.warnings - maxWarnings; more > 0 {
		f.Warnings = append(f.Warnings, fmt.Sprintf("and %d more", more))
	}
	return f, nil
}

func (p *parser) warn(line int, format string, args ...any) {
	if p.warnings++; p.warnings <= maxWarnings {
		p.file.Warnings = append(p.file.Warnings, fmt.Sprintf("line %d: ", line)+fmt.Sprintf(format, args...))
	}
}

// skip warns of a statement that makes no sense and can be done without.
func (p *parser) skip(s statement) {
	p.warn(s.line, "cannot read this %s; skipped", shorten(s.word, 40))
}

// number reads the value of a keyword that takes a count or a flag.
func (p *parser) number(s statement) (int, bool) {
	v, _, ok := cutNumber(strings.Trim(s.value, `"`))
	if !ok || v < 0 || v > 0xFFFF {
		p.skip(s)
		return 0, false
	}
	return int(v), true
}

func (p *parser) setNumber(to *int, s statement) {
	if v, ok := p.number(s); ok {
		*to = v
	}
}

func (p *parser) flag(s statement) bool {
	v, _ := p.number(s)
	return v != 0
}
