package pnio

import "fmt"

// Status is a PNIO status: from the high byte down, the service that failed, how
// to decode the rest, and two codes. Zero is success; return it as an error only
// through Err.
type Status uint32

// Services, the first byte of a Status.
const (
	ServiceAbort    = 0xCF
	ServiceAlarmAck = 0xDA
	ServiceConnect  = 0xDB
	ServiceRelease  = 0xDC
	ServiceControl  = 0xDD
	ServiceRead     = 0xDE
	ServiceWrite    = 0xDF
)

// Why a record was refused. These have no service; see In. DP-V1 uses the same
// last three bytes.
const (
	RecordReadError     Status = 0x80A000
	RecordWriteError    Status = 0x80A100
	RecordModuleFailure Status = 0x80A200
	RecordBusy          Status = 0x80A700
	RecordUnsupported   Status = 0x80A900
	RecordBadIndex      Status = 0x80B000
	RecordBadLength     Status = 0x80B100
	RecordBadSlot       Status = 0x80B200
	RecordTypeConflict  Status = 0x80B300
	RecordBadAPI        Status = 0x80B400
	RecordStateConflict Status = 0x80B500
	RecordDenied        Status = 0x80B600
	RecordBadRange      Status = 0x80B700
	RecordBadParameter  Status = 0x80B800
	RecordResourceBusy  Status = 0x80C200
	RecordUnavailable   Status = 0x80C300
)

// Why a call was refused. These have no service; see In.
const (
	CallBadLength     Status = 0x814000
	CallUnknownBlock  Status = 0x814001
	CallIOCRMissing   Status = 0x814002
	CallAlarmCRCount  Status = 0x814003
	CallNoFreeAR      Status = 0x814004
	CallUnknownAR     Status = 0x814005
	CallStateConflict Status = 0x814006
	CallNoResources   Status = 0x814007
	CallNoMemory      Status = 0x814008
)

// Why a connection ended.
const (
	AbortSequence        Status = 0xCF81FD01
	AbortClosed          Status = 0xCF81FD02
	AbortWatchdog        Status = 0xCF81FD05
	AbortActivityTimeout Status = 0xCF81FD06
	AbortAlarmUnanswered Status = 0xCF81FD08
	AbortAlarmTooLong    Status = 0xCF81FD0A
	AbortErrReceived     Status = 0xCF81FD0B
	AbortByApplication   Status = 0xCF81FD0D
	AbortNewConnect      Status = 0xCF81FD0E
	AbortReleased        Status = 0xCF81FD0F
	AbortDeactivated     Status = 0xCF81FD10
	AbortRemoved         Status = 0xCF81FD11
	AbortProtocol        Status = 0xCF81FD12
	AbortConnectFailed   Status = 0xCF81FD15
	AbortReadFailed      Status = 0xCF81FD16
	AbortWriteFailed     Status = 0xCF81FD17
	AbortControlFailed   Status = 0xCF81FD18
	AbortLinkDown        Status = 0xCF81FD1B
	AbortNameChanged     Status = 0xCF81FD1F
	AbortReset           Status = 0xCF81FD20
	AbortNoUsablePort    Status = 0xCF81FD24
	AbortReadyTimeout    Status = 0xCF81FD28
)

// In is s as the outcome of the given service. Success stays success.
func (s Status) In(service byte) Status {
	if s == 0 {
		return 0
	}
	return Status(service)<<24 | s&0xFFFFFF
}

// Err is s, or nil for success.
func (s Status) Err() error {
	if s == 0 {
		return nil
	}
	return s
}

// Is lets errors.Is match a target that has no service against any service.
func (s Status) Is(target error) bool {
	t, ok := target.(Status)
	return ok && t == s&0xFFFFFF
}

func (s Status) Error() string { return "pnio: " + s.String() }

// String gives the meaning and then the four bytes, as other tools show them.
func (s Status) String() string {
	if s == 0 {
		return "OK"
	}
	return fmt.Sprintf("%s%s (%02X %02X %02X %02X)", serviceWords[byte(s>>24)], s.cause(), byte(s>>24), byte(s>>16), byte(s>>8), byte(s))
}

func (s Status) cause() string {
	decode, code1, code2 := byte(s>>16), byte(s>>8), byte(s)
	if words, ok := statusWords[s&0xFFFFFF]; ok {
		return words
	}
	switch block, faulty := faultyBlocks[code1]; {
	case decode == 0x80:
		if words, ok := statusWords[s&0xFFFF00]; ok {
			return words
		}
		return "the device's own record error"
	case decode != 0x81:
		return "unknown error"
	case code1 == 0xFD:
		return abortWords(s)
	case faulty && code2 < 4:
		return "wrong " + [...]string{"type", "length", "version", "version"}[code2] + " of the " + block.name
	case faulty && int(code2-4) < len(block.fields):
		return block.fields[code2-4] + " not accepted in the " + block.name
	case faulty:
		return fmt.Sprintf("field %d not accepted in the %s", code2, block.name)
	}
	return "protocol error"
}

var serviceWords = map[byte]string{
	ServiceAbort: "connection ended: ", ServiceAlarmAck: "alarm refused: ", ServiceConnect: "connection refused: ",
	ServiceRelease: "release refused: ", ServiceControl: "start-up step refused: ",
	ServiceRead: "read refused: ", ServiceWrite: "write refused: ",
}

var statusWords = map[Status]string{
	RecordReadError: "the device could not read the record", RecordWriteError: "the device could not write the record",
	RecordModuleFailure: "the module has failed", RecordBusy: "the device is busy",
	RecordUnsupported: "not supported", RecordBadIndex: "no such record",
	RecordBadLength: "wrong length", RecordBadSlot: "no such slot or subslot",
	RecordTypeConflict: "wrong type of data", RecordBadAPI: "no such API",
	RecordStateConflict: "not possible in this state", RecordDenied: "access denied",
	RecordBadRange: "value out of range", RecordBadParameter: "invalid parameter",
	RecordResourceBusy: "resource busy", RecordUnavailable: "resource unavailable",

	CallBadLength: "the call's length is wrong, or the answer does not fit", CallUnknownBlock: "unknown block",
	CallIOCRMissing: "a direction of cyclic data is missing", CallAlarmCRCount: "not exactly one alarm channel",
	CallNoFreeAR: "no free connection; another controller may have the device", CallUnknownAR: "no such connection",
	CallStateConflict: "not possible in this state", CallNoResources: "out of resources for cyclic data or alarms",
	CallNoMemory: "out of memory",

	0x814009: "another controller owns the interface",
	0x813D00: "the device is in the wrong state", 0x813D01: "the device is out of resources",
}

var abortReasons = map[Status]string{
	AbortSequence: "alarms out of sequence", AbortClosed: "the station shut down",
	AbortWatchdog: "watchdog: cyclic frames stopped arriving", AbortActivityTimeout: "the controller fell silent outside data exchange",
	AbortAlarmUnanswered: "an alarm was not acknowledged", AbortAlarmTooLong: "an alarm was too long",
	AbortErrReceived: "the peer aborted", AbortByApplication: "aborted by the application",
	AbortNewConnect: "the controller connected again", AbortReleased: "released by the controller",
	AbortDeactivated: "the controller deactivated the device", AbortRemoved: "removed by the controller, as at a download",
	AbortProtocol: "protocol violation", AbortConnectFailed: "Connect failed", AbortReadFailed: "a record read failed",
	AbortWriteFailed: "a record write failed", AbortControlFailed: "PrmEnd or ApplicationReady failed",
	AbortLinkDown:    "link down",
	AbortNameChanged: "the station was renamed", AbortReset: "reset to factory settings",
	AbortNoUsablePort: "no port runs at 100 Mbit/s full duplex or better", AbortReadyTimeout: "ApplicationReady timed out",
}

func abortWords(s Status) string {
	if words, ok := abortReasons[s.In(ServiceAbort)]; ok {
		return words
	}
	return fmt.Sprintf("reason %d", byte(s))
}

var controlFields = []string{"padding", "connection UUID", "session key", "alarm number", "command", "properties"}

// faultyBlocks names each block's fields from number 4 on.
var faultyBlocks = map[byte]struct {
	name   string
	fields []string
}{
	0x01: {"connection request", []string{"connection type", "connection UUID", "session key", "controller MAC",
		"controller object", "properties or start-up mode", "activity timeout", "UDP port", "name length", "controller name"}},
	0x02: {"cyclic frame request", []string{"direction", "reference", "EtherType", "real-time class", "data length",
		"frame ID", "send clock", "reduction ratio", "phase", "sequence", "send offset", "watchdog factor",
		"data hold factor", "VLAN tag", "multicast address", "number of APIs", "API", "number of data objects",
		"data slot", "data subslot", "data offset", "number of IOCS", "IOCS slot", "IOCS subslot", "IOCS offset"}},
	0x03: {"expected modules", []string{"number of APIs", "API", "slot", "module ident", "module properties",
		"number of submodules", "subslot", "submodule ident", "submodule properties", "data direction", "data length",
		"IOPS length", "IOCS length"}},
	0x04: {"alarm channel request", []string{"type", "EtherType", "properties", "timeout", "retries", "reference",
		"alarm length", "high priority tag", "low priority tag"}},
	0x08: {"record header", []string{"sequence number", "connection UUID", "API", "slot", "subslot", "padding", "index",
		"data length", "target connection"}},
	0x14: {"PrmEnd", controlFields},
	0x15: {"PrmEnd after a plug", controlFields},
	0x16: {"ApplicationReady", controlFields},
	0x17: {"ApplicationReady after a plug", controlFields},
	0x28: {"Release", controlFields},
}
