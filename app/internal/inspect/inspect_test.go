package inspect_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/buskeeper/buskeeper/app/internal/inspect"
)

func TestSmallFileCannotMakeAHugeListing(t *testing.T) {
	long := strings.Repeat("x", 250)
	gsd := func(uses int) string {
		var texts strings.Builder
		for i := range 256 {
			fmt.Fprintf(&texts, "Text(%d)=%s\n", i, long)
		}
		return "#Profibus_DP\nIdent_Number=1\nPrmText=1\n" + texts.String() + "ExtUserPrmData=1 \"p\"\nUnsigned8 0\nPrm_Text_Ref=1\n" +
			strings.Repeat("Ext_User_Prm_Data_Ref(0)=1\n", uses)
	}
	gsdml := func(uses int) string {
		return `<ISO15745Profile><ProfileBody><DeviceIdentity VendorID="1" DeviceID="1"/><ApplicationProcess>
			<DeviceAccessPointList><DeviceAccessPointItem ModuleIdentNumber="1"><UseableSubmodules>` +
			strings.Repeat(`<SubmoduleItemRef SubmoduleItemTarget="s"/>`, uses) + `</UseableSubmodules></DeviceAccessPointItem></DeviceAccessPointList>
			<SubmoduleList><SubmoduleItem ID="s" SubmoduleIdentNumber="1"><IOData><Input>` +
			strings.Repeat(`<DataItem DataType="Unsigned8" TextId="`+long+`"/>`, 256) + `</Input></IOData></SubmoduleItem></SubmoduleList>
			</ApplicationProcess></ProfileBody></ISO15745Profile>`
	}
	for name, file := range map[string]func(int) string{"GSD": gsd, "GSDML": gsdml} {
		if listing, err := inspect.Data(name, []byte(file(3)), true); err != nil || strings.Count(listing, long) < 3*256 {
			t.Errorf("%s with 3 uses: %d bytes, %v", name, len(listing), err)
		}
		if _, err := inspect.Data(name, []byte(file(10_000)), true); err == nil || !strings.Contains(err.Error(), "longer than 16 MiB") {
			t.Errorf("%s with 10,000 uses: %v", name, err)
		}
	}
}
