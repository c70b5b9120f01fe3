package gsdml_test

import (
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/pnio/gsdml"
	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestParse(t *testing.T) {
	f := parse(t, rack)
	same(t, &gsdml.File{VendorID: 0xFFFE, DeviceID: 0x0102, Vendor: "Müller & Söhne", Family: "Racks", Info: "A rack for tests"},
		f, cmpopts.IgnoreFields(gsdml.File{}, "AccessPoints", "Modules", "Errors"))
	same(t, []*gsdml.AccessPoint{{
		Module:        gsdml.Module{ID: "new", Name: "Head", Key: "Head", OrderNumber: "R-1", Ident: 0x10},
		PhysicalSlots: span(0, 6), Version: "V2.35", StationName: "rack", Instance: 3,
		MinDeviceInterval: 500 * time.Microsecond, SendClocks: []int{16, 32}, ReductionRatios: []int{1, 2, 3, 8}, RTClasses: []int{1, 3},
		AdvancedStartup: true, MultipleWrite: true, DeviceAccess: true, MRP: true, MaxIn: 30, MaxOut: 1440,
	}, {
		Module:        gsdml.Module{ID: "old", Name: "Head", Key: "Head#2", Ident: 0x11},
		PhysicalSlots: span(0, 2), Instance: 1, LegacyStartup: true,
		MinDeviceInterval: 4 * time.Millisecond, SendClocks: []int{32}, ReductionRatios: []int{1, 2, 4, 8, 16, 32, 64, 128, 256, 512}, RTClasses: []int{1},
	}}, f.AccessPoints, cmpopts.IgnoreFields(gsdml.AccessPoint{}, "Modules", "Module.Submodules"))
	same(t, &gsdml.Submodule{
		ID: "channel", Name: "2 AI", Ident: 0x31, In: 6,
		Inputs: []gsdml.Item{
			{Name: "Value", Type: "Float32+Unsigned8", Length: 5},
			{Name: "Flags", Type: "Unsigned8", Offset: 5, Length: 1, AsBits: true, Bits: []gsdml.Bit{{Name: "Alarm", Offset: 3}}},
		},
		Records: []gsdml.Record{{Index: 129, Data: []byte{0x55}}, {Name: "2 AI", Index: 128, Data: []byte{0x75, 0x04}, Params: []gsdml.Param{
			{Name: "Filter", Key: "Filter", Type: "Bit", Default: "0", Ranges: span(0, 1), Texts: map[int64]string{0: "off", 1: "on"}},
			{Name: "Range", Key: "Range", Type: "BitArea", Default: "2", Ranges: span(0, 4), Texts: map[int64]string{1: "2", 3: "mV", 4: "MV", 7: "off"}},
		}}},
	}, f.Modules[1].Submodules[0].Submodule)
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	encode := func(e encoding.Encoding, s string) string {
		out, err := e.NewEncoder().String(s)
		if err != nil {
			t.Fatal(err)
		}
		return out
	}
	latin1 := edit(t, "utf-8", "ISO-8859-1")
	want := parse(t, rack)
	for name, text := range map[string]string{
		"mark":                  "\uFEFF" + rack,
		"Latin-1":               encode(charmap.ISO8859_1, latin1),
		"Latin-1 called UTF-8":  encode(charmap.ISO8859_1, rack),
		"UTF-8 called Latin-1":  latin1,
		"Macintosh":             encode(charmap.Macintosh, edit(t, `"utf-8"`, "'macintosh'")),
		"UTF-16":                encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), latin1),
		"UTF-16 without a mark": encode(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), rack),
		"UTF-32":                encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), rack),
		"CRLF":                  strings.ReplaceAll(rack, "\n", "\r\n"),
		"CR":                    strings.ReplaceAll(rack, "\n", "\r"),
		"a stray byte":          "<!-- \xB0 -->" + rack,
		"comment first":         "<!-- a -- b -->\n" + rack,
		"rubbish last":          rack + "\x00\x1A<<",
		"XML 1.1":               edit(t, `"1.0"`, `"1.1"`),
		"bare ampersand":        edit(t, "&amp;", "&"),
		"HTML entity":           edit(t, "ü", "&uuml;"),
		"control characters":    edit(t, "&#10;", "&#x1B;\x07\u202E"),
		"other case":            strings.NewReplacer("TextId", "TextID", "ModuleList", "modulelist", "0x", "0X", "Data=", "data=").Replace(rack),
	} {
		t.Run(name, func(t *testing.T) {
			same(t, want, parse(t, text), cmpopts.IgnoreFields(gsdml.Param{}, "Default"))
		})
	}
	text := strings.NewReplacer("utf-8", "Shift_JIS", "Müller &amp; Söhne", "電機").Replace(rack)
	same(t, "電機", parse(t, encode(japanese.ShiftJIS, text)).Vendor)
}

func TestRefusedFiles(t *testing.T) {
	const root = "<ISO15745Profile>"
	for _, c := range []struct{ text, want string }{
		{"", "empty"},
		{"#Profibus_DP\nIdent_Number = 1", "not a GSDML file"},
		{"<html></html>", "not a GSDML file"},
		{"</a>", "not a GSDML file"},
		{"PK\x03\x04", "unpack it"},
		{rack + strings.Repeat(" ", gsdml.MaxSize), "larger than 8 MiB"},
		{rack[:len(rack)/2], "cut short"},
		{edit(t, "</DeviceIdentity>", ""), `"DeviceIdentity" from line 5 is not closed`},
		{edit(t, `"0xFFFE"`, "0xFFFE"), "line 5: "},
		{edit(t, "0xFFFE", "0x10000"), `line 5: VendorID is "0x10000"`},
		{edit(t, "utf-8", "klingon") + "\xFF", `"klingon" is unknown`},
		{strings.ReplaceAll(rack, "DeviceIdentity", "x"), "no DeviceIdentity"},
		{strings.ReplaceAll(rack, "DeviceAccessPointList", "x"), "no DeviceAccessPointItem"},
		{edit(t, "<DeviceAccessPointList>", "<DeviceAccessPointList>"+strings.Repeat("<DeviceAccessPointItem/>", 1025)), "more than 1024 access points"},
		{root + strings.Repeat("&", 1_000_001), "more than 1000000 character references"},
		{root + strings.Repeat("<a>", 1e5), "more than 32 deep"},
		{root + strings.Repeat("<a/>", 200_000), "more than 200000 elements"},
		{root + strings.Repeat("<a"+strings.Repeat(` b=""`, 1000)+"/>", 601), "more than 600000 attributes"},
		{root + "<a" + strings.Repeat(` b=""`, 1001), "1000 in one element"},
		{root + `<a b="` + strings.Repeat("1 ", 1<<18+1) + `"/>`, "longer than 512 KiB"},
		{edit(t, "<ModuleList>", "<ModuleList>"+strings.Repeat("<ModuleItem/>", 1<<14)), "more than 16384 modules"},
	} {
		_, err := gsdml.Parse([]byte(c.text))
		wantError(t, err, c.want)
	}
}

func TestRecordsAreBounded(t *testing.T) {
	const list, huge = "<RecordDataList>", `<ParameterRecordDataItem Index="9" Length="65535"/>`
	_, err := parse(t, edit(t, list, list+strings.Repeat(huge, 300))).Configure("new", nil, nil)
	wantError(t, err, "more than 16 MiB of records")
	const text = `<Ref DataType="VisibleString" Length="65535"/>`
	_, err = parse(t, edit(t, `Length="24">`, `Length="65535">`+strings.Repeat(text, 300))).Configure("new", nil, nil)
	wantError(t, err, "more than 16 MiB of records")
	// Within the file's limit, but plugged into two subslots.
	const record = `<ParameterRecordDataItem Index="129"`
	_, err = parse(t, edit(t, record, strings.Repeat(huge, 200)+record)).Configure("new", nil, nil)
	wantError(t, err, "too many parameters")
}

func TestEntitiesAreNotExpanded(t *testing.T) {
	text := edit(t, "<ISO15745Profile", `<!DOCTYPE x [<!ENTITY v "expanded">]><ISO15745Profile`)
	same(t, "&v;", parse(t, strings.Replace(text, "Müller &amp; Söhne", "&v;", 1)).Vendor)
}

func TestFaults(t *testing.T) {
	for _, c := range []struct {
		from, to, warning string
		usable            bool
	}{
		{`"Float32+Unsigned8" TextId="value"`, `"Float32+Unsigned8" TextId="gone"`, `line 54: there is no text "gone"`, true},
		{`"Float32+Unsigned8"`, `"Float24"`, `length of a "Float24" is unknown`, false},
		{`BitOffset="3"`, `BitOffset="8"`, "BitOffset", true},
		{`Target="big"`, `Target="gone"`, `no module "gone"`, true},
		{`Target="t2"`, `Target="gone"`, `no submodule "gone"`, true},
		{`"3 5..6"`, `"3-6"`, "AllowedInSlots is unreadable", true},
		{`"0x30"`, `"thirty"`, "ModuleIdentNumber", false},
		{`FixedInSubslots="1..2"`, `FixedInSubslots="x"`, "FixedInSubslots is unreadable", false},
		{`"0xFF,0x04"`, `"0xFF,0x04,0x00"`, "is cut", true},
		{`"0xFF,0x04"`, `"0xFF,0x104"`, "Data is unreadable", false},
		{`ByteOffset="0" BitOffset="7"`, `ByteOffset="2" BitOffset="7"`, "outside the record", false},
		{`DefaultValue="2"`, `DefaultValue="8"`, "does not fit", false},
		{`BitLength="3"`, `BitLength="9"`, "cannot be encoded", false},
		{`AllowedValues="0..4"`, `AllowedValues="few"`, "AllowedValues is unreadable", true},
	} {
		f := parse(t, edit(t, c.from, c.to))
		if len(f.Warnings) == 0 || !strings.Contains(f.Warnings[0], c.warning) {
			t.Errorf("warnings %q, want %q", f.Warnings, c.warning)
		}
		if _, err := f.Configure("Head", choose("ai"), nil); (err == nil) != c.usable {
			t.Errorf("%s: error %v", c.warning, err)
		}
		same(t, "1.1=20/21", layout(configure(t, f, "Head", choose("Power"), nil), 1))
	}
}

func TestDescribe(t *testing.T) {
	f := parse(t, rack)
	for want, e := range map[string]gsdml.ChannelError{
		"Drive":                                   {Type: 256},
		"Drive: axis 2 at -5 degrees, code 00AB":  {Type: 256, ExtType: 1, ExtValue: 0x02FB00AB},
		"Drive: off (value 0x00000007)":           {API: 14848, Type: 256, ExtType: 2, ExtValue: 7},
		"Drive: detail 0x0003":                    {Type: 256, ExtType: 3},
		"wire break: Power":                       {Type: 6, ExtType: 1},
		"Telegram 1":                              {API: 14848, Type: 0x9000},
		"error 0x9000":                            {Type: 0x9000},
		"data transmission impossible: link down": {Type: 0x8000, ExtType: 0x8000},
	} {
		same(t, want, f.Describe(e))
	}
	same(t, "overload", (*gsdml.File)(nil).Describe(gsdml.ChannelError{Type: 4}))
}
