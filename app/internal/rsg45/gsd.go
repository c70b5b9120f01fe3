package rsg45

import (
	"fmt"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

const (
	// A request's last byte waits in the UART for 32 idle bits, and then for the
	// kernel, whose delay is usually far below replyTime. The master's retries cover the rest.
	replyBits = 32 + fdl.MinTsdr
	replyTime = 5 * time.Millisecond
	// maxGSDBaud is the highest rate that the file offers by itself.
	maxGSDBaud = 1_500_000
)

var gsdRates = map[fdl.Baud]string{
	9600: "9.6", 19200: "19.2", 45450: "45.45", 93750: "93.75", 187500: "187.5", 500000: "500",
	1500000: "1.5M", 3000000: "3M", 6000000: "6M", 12000000: "12M",
}

// MaxTsdr is the reply time that the appliance declares as a slave, in bits.
func MaxTsdr(baud fdl.Baud) int { return min(replyBits+baud.InBits(replyTime), 1<<16-1) }

// GSD describes the appliance as a DP slave.
type GSD struct {
	Ident      uint16
	Baud       fdl.Baud // 0 for the search
	SetAddress bool
	Version    string
	Layout     Layout
}

// String is the file.
func (g GSD) String() string {
	var b strings.Builder
	line := func(format string, args ...any) { fmt.Fprintf(&b, format+"\r\n", args...) }
	line("; Buskeeper as a PROFIBUS DP slave with the RSG45 profile.")
	line("; Save this file as BUSK%04X.GSD, and plug these modules in this order:", g.Ident)
	for i, slot := range g.Layout {
		if slot.Module.Positions > 0 {
			line(";   slot %2d  %s", i+1, slot.Module.Name)
		}
	}
	line("#Profibus_DP")
	flag := map[bool]int{true: 1}
	for _, s := range []string{
		"GSD_Revision = 5", `Vendor_Name = "Buskeeper"`, `Model_Name = "Buskeeper data manager"`, `Revision = "1"`,
		fmt.Sprintf("Ident_Number = 0x%04X", g.Ident), "Protocol_Ident = 0", "Station_Type = 0", "FMS_supp = 0",
		`Hardware_Release = "1"`, fmt.Sprintf(`Software_Release = "%.32s"`, strings.Map(gsdRune, g.Version)), "Slave_Family = 0",
	} {
		line("%s", s)
	}
	for _, baud := range fdl.Bauds() {
		if baud == g.Baud || g.Baud == 0 && baud <= maxGSDBaud {
			line("%s_supp = 1", gsdRates[baud])
			line("MaxTsdr_%s = %d", gsdRates[baud], MaxTsdr(baud))
		}
	}
	line("Auto_Baud_supp = %d", flag[g.Baud == 0])
	line("Set_Slave_Add_supp = %d", flag[g.SetAddress])
	for _, s := range []string{
		"Min_Slave_Intervall = 10", "Sync_Mode_supp = 1", "Freeze_Mode_supp = 1", "Fail_Safe = 1",
		"Modular_Station = 1", fmt.Sprint("Max_Module = ", MaxSlots), "Modul_Offset = 1",
		"Max_Input_Len = 244", "Max_Output_Len = 244", "Max_Data_Len = 488", "Max_Diag_Data_Len = 16",
		"DPV1_Slave = 1", "C1_Read_Write_supp = 1", "C1_Max_Data_Len = 240", "C1_Response_Timeout = 1000",
		"WD_Base_1ms_supp = 1", "Diagnostic_Alarm_supp = 1", "Alarm_Type_Mode_supp = 1", "Ident_Maintenance_supp = 1",
		"User_Prm_Data_Len = 3", "User_Prm_Data = 0x80,0x00,0x00", "Max_User_Prm_Data_Len = 3", "Ext_User_Prm_Data_Const(0) = 0x80,0x00,0x00",
		`Unit_Diag_Bit(24) = "Storage fault: see the console"`,
	} {
		line("%s", s)
	}
	for i, m := range Modules {
		line(`Module = "%s" 0x%02X`, m.Name, m.Identifier)
		line("%d", i+1)
		line("EndModule")
	}
	return b.String()
}

func gsdRune(r rune) rune {
	if r < ' ' || r > '~' || r == '"' || r == '\\' {
		return -1
	}
	return r
}
