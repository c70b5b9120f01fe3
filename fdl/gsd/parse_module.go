package gsd

import (
	"errors"
	"fmt"

	"github.com/buskeeper/buskeeper/fdl/dp"
)

// moduleDraft is a module whose parameters are not yet resolved.
type moduleDraft struct {
	Module
	line  int
	block prmBlock
	safe  bool
}

// Its F-parameters end in a checksum, and its data in a safety trailer, that
// only a certified host may produce.
var errSafety = errors.New("it is a PROFIsafe module, which only a safety controller can operate; choose a standard module")

// moduleStatement reads modules and the slots that they go into.
func (p *parser) moduleStatement(s statement) bool {
	switch s.key {
	case "module":
		p.openModule(s)
		return true
	case "endmodule", "end_module":
		p.module, p.diagType = nil, nil
		return true
	case "slot":
		p.slot(s)
		return true
	}
	m := p.module
	if m == nil {
		return false
	}
	switch s.key {
	case "preset":
		m.Preset = p.flag(s)
	case "f_ext_module_prm_data_len", "f_ext_user_prm_data_const", "f_ext_user_prm_data_ref":
		m.safe = true
	default:
		reference, ok := parseNumber(s.word)
		if !ok {
			return false
		}
		if s.value != "" || m.reference != noReference {
			p.warn(s.line, "these numbers belong to no keyword; skipped")
			break
		}
		m.reference = reference
	}
	return true
}

func (p *parser) openModule(s statement) {
	p.endUnclosedModule()
	_, name, list := cutString(s.value)
	m := &moduleDraft{Module: Module{Name: name, reference: noReference, diag: &diagTexts{}}, line: s.line}
	p.module, p.diagType = m, nil
	p.moduleList = append(p.moduleList, m)

	cfg, ok := parseBytes(list)
	if !ok || len(cfg) == 0 || len(cfg) > dp.MaxData {
		m.block.fail(s.line, "a Module needs a quoted name and then 1 to %d identifier bytes", dp.MaxData)
		return
	}
	m.Cfg = cfg
	if m.In, m.Out, ok = dp.DataLengths(cfg); !ok {
		m.block.fail(s.line, "the last identifier announces more bytes than follow it")
	}
}

func (p *parser) endUnclosedModule() {
	if p.module != nil {
		p.warn(p.module.line, "module %q has no EndModule", tidy(p.module.Name))
	}
}

func (p *parser) slot(s statement) {
	position, okPosition := parseNumber(s.arg)
	_, _, list := cutString(s.value)
	standard, list, okStandard := cutNumber(list)
	allowed, okAllowed := parseRanges(list)
	if !okPosition || !okStandard || !okAllowed || position < 1 || position > dp.MaxData {
		p.skip(s)
		return
	}
	p.file.slots[int(position)] = slotRule{standard, allowed}
}

func (p *parser) finishModules() {
	p.endUnclosedModule()
	names := make([]string, len(p.moduleList))
	for i, m := range p.moduleList {
		names[i] = m.Name
	}
	for i, key := range uniqueKeys(names) {
		m := p.moduleList[i]
		m.Key = key
		var err error
		switch m.Prm, m.Params, err = p.build(&m.block); {
		case err != nil:
			m.unusable = fmt.Errorf("the GSD file is faulty in %w", err)
			p.warn(m.line, "module %q cannot be used: %v", key, err)
		case m.safe:
			m.unusable = errSafety
			p.warn(m.line, "module %q cannot be used: %v", key, errSafety)
		}
		p.file.Modules = append(p.file.Modules, m.Module)
	}
}
