package gsdml

import (
	"cmp"
	"math"
	"math/bits"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	standardSendClock = 32
	maxReduction      = 512
)

func (p *parser) accessPoint(e *element) *AccessPoint {
	var fault error
	limits := e.first("IOConfigData")
	a := &AccessPoint{
		Module:            *p.module(e),
		PhysicalSlots:     p.numbers(e, "PhysicalSlots"),
		Version:           e.short("PNIO_Version"),
		StationName:       e.short("DNS_CompatibleName"),
		Instance:          uint16(number(e, "ObjectUUID_LocalIndex", 1, math.MaxUint16, &fault)),
		MinDeviceInterval: time.Duration(number(e, "MinDeviceInterval", standardSendClock, math.MaxUint16, &fault)) * tick,
		MultipleWrite:     e.flag("MultipleWriteSupported", false),
		DeviceAccess:      e.flag("DeviceAccessSupported", false),
		MaxIn:             int(number(limits, "MaxInputLength", 0, math.MaxInt32, &fault)),
		MaxOut:            int(number(limits, "MaxOutputLength", 0, math.MaxInt32, &fault)),
		maxData:           int(number(limits, "MaxDataLength", 0, math.MaxInt32, &fault)),
	}
	p.warn(fault)
	if fixed := p.numbers(e, "FixedInSlots"); fixed != nil {
		a.Slot = uint16(fixed[0].Min)
	}
	for ref := range e.all("UseableModules", "ModuleItemRef") {
		id := ref.short("ModuleItemTarget")
		if m := p.modules[id]; m != nil {
			a.Modules = append(a.Modules, ModuleUse{m, p.places(ref, "Slots", a.PhysicalSlots)})
		} else {
			p.warn(faultAt(ref, "there is no module %q", id))
		}
	}
	p.readInterface(a, e)
	return a
}

func (p *parser) readInterface(a *AccessPoint, e *element) {
	iface := e.first("SystemDefinedSubmoduleList", "InterfaceSubmoduleItem")
	a.MRP = iface.first("MediaRedundancy") != nil
	a.RTClasses = rtClasses(iface)

	// Before there were interface submodules, the access point itself had these.
	relations := cmp.Or(iface.first("ApplicationRelations"), e.first("ApplicationRelations"))
	a.AdvancedStartup = strings.Contains(fold(relations.attr("StartupMode")), "advanced")
	a.LegacyStartup = strings.Contains(fold(relations.attr("StartupMode")), "legacy") || !a.AdvancedStartup

	timing := cmp.Or(relations.first("TimingProperties"), e.first("ApplicationRelations", "TimingProperties"))
	if a.SendClocks = factors(p.numbers(timing, "SendClock")); a.SendClocks == nil {
		a.SendClocks = []int{standardSendClock}
	}
	if a.ReductionRatios = factors(p.numbers(timing, "ReductionRatio")); a.ReductionRatios == nil {
		ratios := p.numbers(timing, "ReductionRatioPow2")
		if ratios == nil {
			ratios = []Range{{1, maxReduction}}
		}
		a.ReductionRatios = slices.DeleteFunc(factors(ratios), func(v int) bool { return bits.OnesCount(uint(v)) != 1 })
	}
}

func factors(ranges []Range) (list []int) {
	for _, r := range ranges {
		for v := max(r.Min, 1); v <= min(r.Max, maxReduction); v++ {
			list = append(list, int(v))
		}
	}
	return list
}

func rtClasses(iface *element) (classes []int) {
	listed := splitList(strings.ToUpper(iface.attr("SupportedRT_Classes")))
	for class := 1; class <= 3; class++ {
		if slices.Contains(listed, "RT_CLASS_"+strconv.Itoa(class)) {
			classes = append(classes, class)
		}
	}
	if classes != nil {
		return classes
	}
	// The older attribute names only the highest.
	switch fold(iface.attr("SupportedRT_Class")) {
	case "class2":
		return []int{1, 2}
	case "class3":
		return []int{1, 2, 3}
	}
	return []int{1}
}
