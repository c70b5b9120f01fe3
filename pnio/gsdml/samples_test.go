package gsdml_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/buskeeper/buskeeper/pnio/gsdml"
)

// Vendors' files are their property, so they lie beside the module and not in it.
const samples = "../../../shared/samples/gsdml"

func TestVendorFiles(t *testing.T) {
	if _, err := os.Stat(samples); errors.Is(err, fs.ErrNotExist) && os.Getenv("BUSKEEPER_REQUIRE_ALL") != "1" {
		t.Skipf("the vendors' files are not here: %v", err)
	}
	// The values were read from the XML, and not by this package.
	for _, c := range []struct {
		file, summary, accessPoint string
		modules                    []gsdml.Choice
		layout, records            string
		in, out                    int
	}{{
		file: "GSDML-V2.31-ABB-FENA-20140901.xml", summary: "001A 0003, 3+7, 1ms, legacy true, advanced false",
		accessPoint: "FENA_DAP_V3", modules: choose("Standard Telegram 1"),
		layout: "0.1=2/0 0.8000=2/1 0.8001=2/2 1.1=11/FFFF 1.2=11/11", records: "3A00:1.2#1=000000000000", in: 4, out: 4,
	}, {
		file: "GSDML-V2.31-Cognex-DataMan-20170215.xml", summary: "0137 0005, 7+15, 8ms, legacy true, advanced false",
		accessPoint: "DataMan 200", modules: choose("Result Data - 246 bytes"),
		layout: "0.1=1/0 0.8000=1/1 0.8001=1/2 7.1=405/0", in: 254,
	}, {
		file: "GSDML-V2.31-ur-UR-20160505.xml", summary: "0361 0001, 1+10, 8ms, legacy true, advanced true",
		modules: choose("10_O2T General Purpose Registers 2"),
		layout:  "0.1=1/1 0.8000=1/8000 0.8001=1/8001 10.1=42/1", out: 100,
	}, {
		file: "GSDML-V2.33-Balluff-BNI-PNT-507-005-Z040-20180901.xml", summary: "0378 507A, 1+79, 2ms, legacy true, advanced true",
		modules: []gsdml.Choice{{Module: "BIS L-4XX-045", Slot: 3, Params: values{"Cycle time": "0x44"}}},
		layout:  "0.1=1/1 0.8000=1/2 0.8001=1/3 0.8002=1/4 3.1=126/1", in: 8, out: 8,
		records: "0:3.1#1=4400 0:3.1#2=0008 0:3.1#3=000378060000" + strings.Repeat("20", 16) +
			" 0:3.1#4=00 0:3.1#16=0001010600 0:3.1#17=0001020600 0:3.1#18=0001030602",
	}, {
		file: "GSDML-V2.33-HILSCHER-NETX 51-RE PNS-20170216.xml", summary: "011E 0115, 1+2, 250µs, legacy true, advanced true",
		layout: "0.1=2081/2080 0.8000=2081/2081 0.8001=2081/2082 0.8002=2081/2083 1.1=1/1 2.1=2/1", in: 10, out: 4,
	}, {
		file: "GSDML-V2.41-Lenze-i550cPN-20220921.xml", summary: "0106 0550, 1+19, 4ms, legacy true, advanced true",
		modules: []gsdml.Choice{{Module: "32Bit selectable IN-Data", Params: values{"Subindex": "5"}}},
		layout:  "0.1=500/A0000001 0.8000=500/1 0.8001=500/2 0.8002=500/3 1.1=14060000/14060000", records: "0:1.1#1=00607905", in: 4,
	}, {
		file: "GSDML-V2.43-SIEMENS-SIMOCODEproVPN-20220817.xml", summary: "002A 0904, 6+7, 1ms, legacy true, advanced true",
		accessPoint: "SIMOCODE pro V PN", modules: choose("Basic Type 1"),
		layout: "0.1=10/1 0.8000=10/2 0.8001=10/3 0.8002=10/3 1.1=20/10", in: 10, out: 4,
	}} {
		t.Run(c.file, func(t *testing.T) {
			data, err := os.ReadFile(filepath.Join(samples, c.file))
			if err != nil {
				t.Fatal(err)
			}
			f := parse(t, string(data))
			a := f.AccessPoints[0]
			same(t, []string(nil), f.Warnings)
			same(t, c.summary, fmt.Sprintf("%04X %04X, %d+%d, %v, legacy %t, advanced %t",
				f.VendorID, f.DeviceID, len(f.AccessPoints), len(f.Modules), a.MinDeviceInterval, a.LegacyStartup, a.AdvancedStartup))
			st := configure(t, f, c.accessPoint, c.modules, nil)
			same(t, []any{c.layout, c.records, c.in, c.out}, []any{layout(st, 0), records(st, 1), st.In, st.Out})
		})
	}
}
