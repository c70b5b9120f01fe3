package gsd

import "fmt"

// prmBlock collects what the file says about the user parameters of the device
// or of one module.
type prmBlock struct {
	used      bool
	constants []byte
	refs      []prmRef
	length    int // of a module's block
	lengthAt  int // the line that states length, or 0
	err       error
}

type prmRef struct {
	line, offset int
	id           int64
	definition   *definition // nil if it stands further down
}

// fail notes a fault that leaves the bytes in doubt.
func (b *prmBlock) fail(line int, format string, args ...any) {
	if b.err == nil {
		b.err = fmt.Errorf("line %d: %s; correct the line or ask the vendor for a new file", line, fmt.Sprintf(format, args...))
	}
}

// blockStatement reads the keywords that place parameter bytes.
func (p *parser) blockStatement(s statement) bool {
	b := &p.device
	if p.module != nil {
		b = &p.module.block
	}
	switch s.key {
	case "user_prm_data":
		p.legacy.put(s, 0)
	case "user_prm_data_len":
		if n, ok := p.legacy.readLength(s); ok {
			p.legacy.constants = grow(p.legacy.constants, n)
		}
	case "ext_module_prm_data_len":
		if p.module == nil {
			p.skip(s)
		} else if n, ok := b.readLength(s); ok {
			b.length, b.lengthAt = n, s.line
		}
	case "ext_user_prm_data_const":
		if offset, ok := b.readOffset(s); ok {
			b.put(s, offset)
		}
	case "ext_user_prm_data_ref":
		offset, okOffset := b.readOffset(s)
		id, _, ok := cutNumber(s.value)
		if !ok {
			b.fail(s.line, "%s needs the number of an ExtUserPrmData", s.word)
		} else if okOffset {
			b.refs = append(b.refs, prmRef{s.line, offset, id, p.definitions[id]})
			p.refs++
		}
	case "x_ext_user_prm_data_const", "x_ext_user_prm_data_ref":
		p.warn(s.line, "parameters for the Set_Ext_Prm service are not sent")
	default:
		return false
	}
	return true
}

func (b *prmBlock) readLength(s statement) (int, bool) {
	n, _, ok := cutNumber(s.value)
	if !ok || n < 0 || n > maxPrm {
		b.fail(s.line, "%s must be a number from 0 to %d", s.word, maxPrm)
		return 0, false
	}
	return int(n), true
}

func (b *prmBlock) readOffset(s statement) (int, bool) {
	b.used = true
	offset, ok := parseNumber(s.arg)
	if !ok || offset < 0 || offset >= maxPrm {
		b.fail(s.line, "%s needs an offset from 0 to %d in brackets", s.word, maxPrm-1)
		return 0, false
	}
	return int(offset), true
}

func (b *prmBlock) put(s statement, offset int) {
	switch data, ok := parseBytes(s.value); {
	case !ok:
		b.fail(s.line, "%s needs a list of numbers from 0 to 255", s.word)
	case offset+len(data) > maxPrm:
		b.fail(s.line, "%s goes beyond the %d bytes that Set_Prm holds", s.word, maxPrm)
	default:
		b.constants = grow(b.constants, offset+len(data))
		copy(b.constants[offset:], data)
	}
}

// grow pads b with zeros to at least n bytes.
func grow(b []byte, n int) []byte {
	return append(b, make([]byte, max(n-len(b), 0))...)
}

// build writes the defaults over the constants.
func (p *parser) build(b *prmBlock) ([]byte, []Param, error) {
	prm := b.constants
	var params []Param
	var names []string
	for _, ref := range b.refs {
		d := ref.definition
		if d == nil {
			d = p.definitions[ref.id]
		}
		if d == nil || d.Type == "" {
			p.warn(ref.line, "ExtUserPrmData %d is missing or has no type; skipped", ref.id)
			continue
		}
		p.resolveTexts(d)
		param := d.Param
		param.offset = ref.offset
		switch end := param.end(); {
		case b.lengthAt != 0 && end > b.length:
			p.warn(ref.line, "%q lies beyond the module's %d parameter bytes; skipped", tidy(param.Name), b.length)
		case end > maxPrm:
			b.fail(ref.line, "%q goes beyond the %d bytes that Set_Prm holds", tidy(param.Name), maxPrm)
		default:
			prm = grow(prm, end)
			param.write(prm, param.Default)
			params, names = append(params, param), append(names, param.Name)
		}
	}
	for i, key := range uniqueKeys(names) {
		params[i].Key = key
	}
	if b.lengthAt != 0 {
		if len(prm) > b.length {
			p.warn(b.lengthAt, "the module has %d constant bytes; cut to the length stated here", len(prm))
		}
		prm = grow(prm, b.length)[:b.length]
	}
	return prm, params, b.err
}
