package gsdml

import (
	"bytes"
	"cmp"
	"fmt"
	"strconv"
)

const namespace = "http://www.profibus.com/GSDML/2003/11/DeviceProfile"

// stackVersion is the last that does not oblige a device to filter DCP and PTP
// at its ports. The version of the file's format is another matter.
const stackVersion = "V2.3"

// Generate prints a GSDML V2.35 file, the same for the same description. Beyond
// what d says, it promises RT class 1 at a send clock of 1 ms, legacy and advanced
// start-up, MultipleWrite, one DeviceAccess connection, I&M0 with writable I&M1
// to I&M4, and LLDP in both name forms. Texts lose their control characters.
func Generate(d Description) ([]byte, error) {
	w := writer{textIDs: map[string]string{}, ids: map[string]bool{}, pluggableIDs: map[*Submodule]string{}}
	root, err := w.document(d)
	if err != nil {
		return nil, fmt.Errorf("gsdml: %w", err)
	}
	b := bytes.NewBufferString(`<?xml version="1.0" encoding="utf-8"?>` + "\n")
	root.print(b, 0)
	return b.Bytes(), nil
}

// writer collects the lists that the rest of a file refers to by ID.
type writer struct {
	texts, pluggable []*element
	textIDs          map[string]string
	pluggableIDs     map[*Submodule]string
	ids              map[string]bool
}

// text returns the ID of a text.
func (w *writer) text(s string) string {
	s = shorten(tidy(s), maxText)
	if w.textIDs[s] == "" {
		w.textIDs[s] = "T" + strconv.Itoa(len(w.texts)+1)
		w.texts = append(w.texts, tag("Text", "TextId", w.textIDs[s], "Value", s))
	}
	return w.textIDs[s]
}

// id numbers an ID that is taken.
func (w *writer) id(wanted string) string {
	wanted = shorten(wanted, maxText/2)
	id := wanted
	for n := 2; w.ids[id]; n++ {
		id = wanted + "_" + strconv.Itoa(n)
	}
	w.ids[id] = true
	return id
}

func (w *writer) info(name, info string) *element {
	return tag("ModuleInfo").add(tag("Name", "TextId", w.text(name)), tag("InfoText", "TextId", w.text(cmp.Or(tidy(info), name))))
}

// value is nil for an empty text.
func value(name, text string) *element {
	if tidy(text) == "" {
		return nil
	}
	return tag(name, "Value", text)
}

func (w *writer) document(d Description) (*element, error) {
	if err := d.check(); err != nil {
		return nil, err
	}
	identity := tag("DeviceIdentity", "VendorID", fmt.Sprintf("0x%04X", d.VendorID), "DeviceID", fmt.Sprintf("0x%04X", d.DeviceID)).add(
		tag("InfoText", "TextId", w.text(cmp.Or(tidy(d.Info), d.Product))), value("VendorName", d.Vendor))
	own, system := w.headSubmodules(d)
	modules, refs, err := w.modules(d.Modules)
	if err != nil {
		return nil, err
	}
	diagnoses, err := w.errorTexts(d.Errors, "ChannelDiagItem", firstVendorError)
	if err != nil {
		return nil, err
	}
	accessPoint := w.accessPoint(d).add(list("UseableModules", refs), own, system)
	return tag(rootName, "xmlns", namespace, "xmlns:xsi", "http://www.w3.org/2001/XMLSchema-instance",
		"xsi:schemaLocation", namespace+` ..\xsd\GSDML-DeviceProfile-V2.35.xsd`).add(
		profileHeader(),
		tag("ProfileBody").add(
			identity,
			tag("DeviceFunction").add(tag("Family", "MainFamily", "Gateway", "ProductFamily", d.Product)),
			tag("ApplicationProcess").add(
				tag("DeviceAccessPointList").add(accessPoint),
				list("ModuleList", modules),
				list("SubmoduleList", w.pluggable),
				list("ChannelDiagList", diagnoses),
				tag("ExternalTextList").add(list("PrimaryLanguage", w.texts))))), nil
}

// profileHeader is the same in every GSDML file.
func profileHeader() *element {
	return tag("ProfileHeader").add(
		leaf("ProfileIdentification", "PROFINET Device Profile"),
		leaf("ProfileRevision", "1.00"),
		leaf("ProfileName", "Device Profile for PROFINET Devices"),
		leaf("ProfileSource", "PROFIBUS Nutzerorganisation e. V. (PNO)"),
		leaf("ProfileClassID", "Device"),
		tag("ISO15745Reference").add(leaf("ISO15745Part", "4"), leaf("ISO15745Edition", "1"), leaf("ProfileTechnology", "GSDML")))
}

func (d Description) hasRing() bool { return len(d.PortIdents) == 2 }

func (d Description) isClassB() bool { return d.ClassB || d.hasRing() }

func (w *writer) accessPoint(d Description) *element {
	slots := only(0)
	for _, u := range d.Modules {
		slots = append(slots, u.all()...)
	}
	class := "A"
	if d.isClassB() {
		class = "B"
	}
	return tag("DeviceAccessPointItem", "ID", w.id("DAP"), "ModuleIdentNumber", hex32(d.AccessPointIdent),
		"PNIO_Version", stackVersion, "PhysicalSlots", rangeList(slots), "FixedInSlots", 0,
		"MinDeviceInterval", int64(d.MinDeviceInterval/tick), "DNS_CompatibleName", d.StationName,
		"ObjectUUID_LocalIndex", d.Instance, "MultipleWriteSupported", true,
		"DeviceAccessSupported", true, "NumberOfDeviceAccessAR", 1, "LLDP_NoD_Supported", true,
		"NameOfStationNotTransferable", false, "CheckDeviceID_Allowed", true).add(
		w.info(d.Product, d.Info).add(value("VendorName", d.Vendor), value("OrderNumber", d.OrderNumber),
			value("HardwareRelease", d.Hardware), value("SoftwareRelease", d.Software)),
		tag("CertificationInfo", "ConformanceClass", class, "ApplicationClass", "", "NetloadClass", "I"),
		tag("IOConfigData", "MaxInputLength", d.MaxIn, "MaxOutputLength", d.MaxOut))
}

func (w *writer) headSubmodules(d Description) (own, system *element) {
	own = tag("VirtualSubmoduleList").add(
		tag("VirtualSubmoduleItem", "ID", w.id("Device"), "SubmoduleIdentNumber", hex32(d.DeviceIdent),
			"Writeable_IM_Records", "1 2 3 4", "MayIssueProcessAlarm", false).add(tag("IOData"), w.info(d.Product, d.Info)))
	protocols := "LLDP"
	if d.isClassB() {
		protocols = "SNMP;LLDP"
	}
	iface := tag("InterfaceSubmoduleItem", "ID", w.id("Interface"), "SubmoduleIdentNumber", hex32(d.InterfaceIdent),
		"SubslotNumber", interfaceSubslot, "TextId", w.text("Interface"),
		"SupportedRT_Classes", "RT_CLASS_1", "SupportedProtocols", protocols).add(
		tag("ApplicationRelations", "StartupMode", "Legacy;Advanced").add(
			tag("TimingProperties", "SendClock", standardSendClock, "ReductionRatio", "1 2 4 8 16 32 64 128 256 512")))
	if d.hasRing() {
		iface.add(tag("MediaRedundancy", "SupportedRole", "Client"))
	}
	system = tag("SystemDefinedSubmoduleList").add(iface)
	for i, ident := range d.PortIdents {
		const fastEthernet, gigabit = 16, 30 // MAU types, full duplex on copper
		n := strconv.Itoa(i + 1)
		system.add(tag("PortSubmoduleItem", "ID", w.id("Port"+n), "SubmoduleIdentNumber", hex32(ident),
			"SubslotNumber", interfaceSubslot+1+i, "TextId", w.text("Port "+n),
			"MAUTypes", fmt.Sprint(fastEthernet, gigabit), "IsDefaultRingport", when(d.hasRing(), true)).add(
			tag("MAUTypeList").add(tag("MAUTypeItem", "Value", fastEthernet), tag("MAUTypeItem", "Value", gigabit))))
	}
	return own, system
}

func (w *writer) errorTexts(texts []ErrorText, name string, first uint16) (items []*element, err error) {
	seen := map[uint16]bool{}
	for _, t := range texts {
		if t.Type < first || t.Type > lastVendorError || t.API != 0 || seen[t.Type] {
			return nil, fmt.Errorf("error type 0x%04X: it must be from 0x%04X to 0x%04X, in API 0, and have one text", t.Type, first, lastVendorError)
		}
		seen[t.Type] = true
		item := tag(name, "ErrorType", t.Type).add(tag("Name", "TextId", w.text(t.Text)))
		if tidy(t.Help) != "" {
			item.add(tag("Help", "TextId", w.text(t.Help)))
		}
		if len(t.Extended) > 0 && first != firstVendorError {
			return nil, fmt.Errorf("error type 0x%04X: an extended type cannot be extended", t.Type)
		}
		extended, err := w.errorTexts(t.Extended, "ExtChannelDiagItem", 1)
		if err != nil {
			return nil, fmt.Errorf("in error type 0x%04X: %w", t.Type, err)
		}
		items = append(items, item.add(list("ExtChannelDiagList", extended)))
	}
	return items, nil
}
