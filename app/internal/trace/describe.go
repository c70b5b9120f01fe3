package trace

import (
	"fmt"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
)

const (
	sapAlarm      fdl.SAP = 50
	sapRecords    fdl.SAP = 51
	sapSetAddress fdl.SAP = 55
	sapControl    fdl.SAP = 58
	sapDiag       fdl.SAP = 60
	sapSetPrm     fdl.SAP = 61
)

// services are named as in the standard, by the slave's SAP.
var services = map[fdl.SAP]string{
	fdl.NoSAP: "Data_Exchange", 62: "Chk_Cfg", sapSetPrm: "Set_Prm", sapDiag: "Slave_Diag", 59: "Get_Cfg", sapControl: "Global_Control",
	57: "Rd_Outp", 56: "Rd_Inp", sapSetAddress: "Set_Slave_Add", 53: "Set_Ext_Prm", sapRecords: "DP-V1", sapAlarm: "DP-V1 alarm", 49: "MS2 initiate",
}

func service(request fdl.Telegram) string {
	if request.FC.Function() == fdl.AskStatus {
		return "FDL status"
	}
	if name, known := services[request.DSAP]; known {
		return name
	}
	return fmt.Sprintf("SAP %d", request.DSAP)
}

func describeRequest(t fdl.Telegram) (name, detail string) {
	switch b := t.Data; {
	case t.DSAP == sapSetPrm && len(b) >= 7:
		detail = describePrm(b)
	case t.DSAP == sapControl && len(b) == 2:
		if detail = flags(b[0], map[byte]string{0x02: "Clear", 0x04: "Unfreeze", 0x08: "Freeze", 0x10: "Unsync", 0x20: "Sync"}); detail == "" {
			detail = "Operate"
		}
		if b[1] != 0 {
			detail += fmt.Sprintf(", groups %08b", b[1])
		}
	case t.DSAP == sapSetAddress && len(b) >= 4:
		detail = fmt.Sprintf("new address %d, ident 0x%X", b[0], b[1:3])
	case (t.DSAP == sapRecords || t.DSAP == sapAlarm) && len(b) == 0:
		detail = "poll"
	case t.DSAP == sapRecords || t.DSAP == sapAlarm:
		detail, _ = describeRecord(b)
	default:
		detail = text.Hex(b)
	}
	return service(t), detail
}

func describePrm(b []byte) string {
	parts := []string{fmt.Sprintf("ident 0x%X", b[4:6])}
	if asked := flags(b[0], map[byte]string{0x80: "lock", 0x40: "unlock", 0x20: "sync", 0x10: "freeze"}); asked != "" {
		parts = append(parts, asked)
	}
	if b[0]&0x08 != 0 { // a DP-V1 slave may count in 1 ms, which only its GSD file tells
		parts = append(parts, fmt.Sprintf("watchdog %d x 10 ms", int(b[1])*int(b[2])))
	}
	if len(b) > 7 {
		parts = append(parts, "user "+text.Hex(b[7:]))
	}
	return strings.Join(parts, ", ")
}

func flags(b byte, names map[byte]string) string {
	var set []string
	for bit := byte(0x80); bit != 0; bit >>= 1 {
		if b&bit != 0 && names[bit] != "" {
			set = append(set, names[bit])
		}
	}
	return strings.Join(set, " ")
}

func describeRecord(b []byte) (detail string, refused bool) {
	if len(b) < 4 {
		return text.Hex(b), false
	}
	verb, known := map[byte]string{0x5E: "read", 0x5F: "write", 0x5C: "acknowledge"}[b[0]&0x7F]
	switch {
	case !known:
		return text.Hex(b), false
	case b[0]&0x80 != 0:
		return verb + " refused: " + strings.TrimPrefix(dp.RecordError{Decode: b[1], Code: b[2], Vendor: b[3]}.Error(), "dp: "), true
	case b[0] == 0x5C:
		return fmt.Sprintf("acknowledge slot %d, type %d", b[1], b[2]), false
	}
	return strings.TrimSuffix(fmt.Sprintf("%s slot %d, index %d, %d bytes: %s", verb, b[1], b[2], b[3], text.Hex(b[4:])), ": "), false
}

var stationTypes = [...]string{
	fdl.TypeSlave: "a slave", fdl.TypeMasterNotReady: "a master, not ready", fdl.TypeMasterReady: "a master, ready for the ring", fdl.TypeMasterInRing: "a master in the ring",
}

func describeReply(request, t fdl.Telegram) (name, detail string, trouble bool) {
	status := fdl.Result{Reply: t}.Status()
	diagnosis, isDiagnosis := dp.ParseDiagnosis(t.Data)
	switch {
	case !status.Positive():
		detail, trouble = "refused: "+status.String(), true
	case request.FC.Function() == fdl.AskStatus && t.Kind != fdl.ShortAck:
		detail = stationTypes[t.FC.StationType()]
	case len(t.Data) == 0:
		detail = "acknowledged"
	case request.DSAP == sapDiag && isDiagnosis:
		detail = describeDiagnosis(diagnosis)
		trouble = diagnosis.Flags&(dp.DiagCfgFault|dp.DiagPrmFault|dp.DiagNotSupported|dp.DiagExtDiag) != 0
	case request.DSAP == sapRecords || request.DSAP == sapAlarm:
		detail, trouble = describeRecord(t.Data)
	default:
		detail = text.Hex(t.Data)
	}
	if status == fdl.DH {
		detail += " (a diagnosis waits)"
	}
	return service(request), detail, trouble
}

// describeDiagnosis puts a diagnosis on one line, with its extended part in hex.
func describeDiagnosis(d dp.Diagnosis) string {
	parts := []string{fmt.Sprintf("ident 0x%04X", d.Ident), "no master"}
	if d.Master != dp.NoMaster {
		parts[1] = fmt.Sprintf("master %d", d.Master)
	}
	if set := d.Flags.String(); set != "" {
		parts = append(parts, set)
	}
	if len(d.Ext) > 0 {
		parts = append(parts, "extended "+text.Hex(d.Ext))
	}
	return strings.Join(parts, ", ")
}
