package fdl

import (
	"bytes"
	"encoding/hex"
	"errors"
	"flag"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// goldenTelegrams come from published logs of real buses and from other stacks; the
// last three are laid out from the DP-V1 service descriptions.
var goldenTelegrams = []struct {
	name, frame string
	want        Telegram
}{
	{"FDL status request", "10 08 02 49 53 16", Telegram{SD1, 8, 2, NoSAP, NoSAP, 0x49, nil}},
	{"FDL status of a slave", "10 02 08 00 0A 16", Telegram{SD1, 2, 8, NoSAP, NoSAP, 0x00, nil}},
	{"first Slave_Diag", "68 05 05 68 88 81 6D 3C 3E F0 16", Telegram{SD2, 8, 1, 60, 62, 0x6D, nil}},
	{"power-on diagnosis", "68 0B 0B 68 81 88 08 3E 3C 02 05 00 FF 80 E0 F1 16", Telegram{SD2, 1, 8, 62, 60, 0x08, unhex("02 05 00 FF 80 E0")}},
	{"Get_Cfg", "68 05 05 68 88 81 5D 3B 3E DF 16", Telegram{SD2, 8, 1, 59, 62, 0x5D, nil}},
	{"identifiers", "68 08 08 68 81 88 08 3E 3B 00 10 10 AA 16", Telegram{SD2, 1, 8, 62, 59, 0x08, unhex("00 10 10")}},
	{"Set_Prm with DP-V1", "68 25 25 68 88 81 7D 3D 3E B8 0D 0F 0B 80 E0 00 C0 00 00 11 21 00 00 00 00 00 00 01 00 00 00 00 00 00 00 00 20 01 00 18 18 84 16", Telegram{SD2, 8, 1, 61, 62, 0x7D, unhex("B8 0D 0F 0B 80 E0 00 C0 00 00 11 21 00 00 00 00 00 00 01 00 00 00 00 00 00 00 00 20 01 00 18 18")}},
	{"Chk_Cfg", "68 08 08 68 88 81 5D 3E 3E 00 10 10 02 16", Telegram{SD2, 8, 1, 62, 62, 0x5D, unhex("00 10 10")}},
	{"Stat_Diag", "68 28 28 68 81 88 08 3E 3C 00 0E 00 01 80 E0 49 00 00 00 00 00 00 00 00 14 82 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 D9 16", Telegram{SD2, 1, 8, 62, 60, 0x08, unhex("00 0E 00 01 80 E0 49 00 00 00 00 00 00 00 00 14 82 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00")}},
	{"Operate", "68 07 07 68 FF 81 46 3A 3E 00 00 3E 16", Telegram{SD2, 127, 1, 58, 62, 0x46, unhex("00 00")}},
	{"Set_Prm", "68 13 13 68 88 82 5D 3D 3E B8 1E 01 00 0A 35 01 00 00 00 82 00 00 00 7B 16", Telegram{SD2, 8, 2, 61, 62, 0x5D, unhex("B8 1E 01 00 0A 35 01 00 00 00 82 00 00 00")}},
	{"ready diagnosis", "68 0B 0B 68 82 88 08 3E 3C 00 0C 00 02 0A 35 D9 16", Telegram{SD2, 2, 8, 62, 60, 0x08, unhex("00 0C 00 02 0A 35")}},
	{"RS", "10 02 08 03 0D 16", Telegram{SD1, 2, 8, NoSAP, NoSAP, 0x03, nil}},
	{"Data_Exchange", "68 05 05 68 08 02 7D 42 24 ED 16", Telegram{SD2, 8, 2, NoSAP, NoSAP, 0x7D, unhex("42 24")}},
	{"DH", "68 05 05 68 02 08 0A BD DB AC 16", Telegram{SD2, 2, 8, NoSAP, NoSAP, 0x0A, unhex("BD DB")}},
	{"SD3", "A2 08 02 7D 42 24 42 24 42 24 42 24 1F 16", Telegram{SD3, 8, 2, NoSAP, NoSAP, 0x7D, unhex("42 24 42 24 42 24 42 24")}},
	{"no outputs", "10 08 02 7D 87 16", Telegram{SD1, 8, 2, NoSAP, NoSAP, 0x7D, nil}},
	{"Clear", "68 07 07 68 FF 82 46 3A 3E 02 00 41 16", Telegram{SD2, 127, 2, 58, 62, 0x46, unhex("02 00")}},
	{"Sync and Freeze", "68 07 07 68 FF 82 46 3A 3E 28 01 68 16", Telegram{SD2, 127, 2, 58, 62, 0x46, unhex("28 01")}},
	{"ready to join", "10 01 02 20 23 16", Telegram{SD1, 1, 2, NoSAP, NoSAP, 0x20, nil}},
	{"token", "DC 02 01", Telegram{Token, 2, 1, NoSAP, NoSAP, 0x00, nil}},
	{"record read", "68 09 09 68 88 82 5C 33 33 5E 00 01 04 2F 16", Telegram{SD2, 8, 2, 51, 51, 0x5C, unhex("5E 00 01 04")}},
	{"record poll", "68 05 05 68 88 82 7C 33 33 EC 16", Telegram{SD2, 8, 2, 51, 51, 0x7C, nil}},
	{"record error", "68 09 09 68 82 88 08 33 33 DE 80 B0 00 86 16", Telegram{SD2, 2, 8, 51, 51, 0x08, unhex("DE 80 B0 00")}},
	{"short acknowledge", "E5", Telegram{ShortAck, 0, 0, NoSAP, NoSAP, 0, nil}},
}

func TestGoldenTelegrams(t *testing.T) {
	for _, g := range goldenTelegrams {
		got, err := Parse(unhex(g.frame))
		if diff := cmp.Diff(g.want, got, cmpopts.EquateEmpty()); err != nil || diff != "" {
			t.Errorf("%s: error %v, difference %s", g.name, err, diff)
		}
		if got := g.want.Append([]byte{0xFF}); !bytes.Equal(got[1:], unhex(g.frame)) {
			t.Errorf("%s: encoded as % X", g.name, got[1:])
		}
	}
}

func TestEachFault(t *testing.T) {
	for frame, want := range map[string]Fault{
		"11 08 02 49 53 16":                ErrStartDelimiter,
		"68 02 02 68 08 02 0A 16":          ErrLength,
		"68 FA FA 68":                      ErrLength,
		"68 05 06 68 08 02 7D 42 24 ED 16": ErrLengthRepeat,
		"68 05 05 69 08 02 7D 42 24 ED 16": ErrSecondDelimiter,
		"68 05 05 68 08 02 7D 42 24 EE 16": ErrChecksum,
		"68 05 05 68 08 02 7D 42 24 ED 17": ErrEndDelimiter,
		"68 05 05 68 08 02 7D 42 24 ED":    ErrTruncated,
		"68 05":                            ErrTruncated,
		"":                                 ErrTruncated,
		"E5 E5":                            ErrTrailing,
		"10 88 02 49 D3 16":                ErrSAP,
		"68 04 04 68 88 02 7D 40 47 16":    ErrSAP,
		"10 08 7F 49 D0 16":                ErrAddress,
		"DC 7F 01":                         ErrAddress,
		"DC 01 82":                         ErrAddress,
	} {
		if _, err := Parse(unhex(frame)); !errors.Is(err, want) {
			t.Errorf("[%s]: got %v, want %v", frame, err, want)
		}
	}
	texts := map[string]bool{}
	for f := ErrParity; f <= ErrAddress+1; f++ {
		if texts[f.Error()] {
			t.Errorf("fault %d shares the text %q", f, f)
		}
		texts[f.Error()] = true
	}
}

func TestFrameControl(t *testing.T) {
	for want, got := range map[FC]FC{
		0x49: RequestFC(AskStatus, false, false), 0x46: RequestFC(SDNHigh, false, false),
		0x6D: RequestFC(SRDHigh, true, false), 0x5C: RequestFC(SRDLow, false, true), 0x7D: RequestFC(SRDHigh, true, true),
		0x20: ReplyFC(TypeMasterReady, OK), 0x0A: ReplyFC(TypeSlave, DH),
	} {
		if got != want {
			t.Errorf("got %02X, want %02X", got, want)
		}
	}
}

// seeded makes a property test repeatable, unless the command line names a seed.
func seeded(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		if err := seed.Set("1"); err != nil {
			t.Fatal(err)
		}
	}
	rapid.Check(t, property)
}

var anyTelegram = rapid.Custom(func(t *rapid.T) Telegram {
	sap := rapid.OneOf(rapid.Just(NoSAP), rapid.Map(rapid.ByteMax(63), func(b byte) SAP { return SAP(b) }))
	size := rapid.OneOf(rapid.IntRange(0, 9), rapid.IntRange(0, 244)).Draw(t, "size")
	return Telegram{
		Kind: rapid.SampledFrom([]Kind{SD2, SD2, SD3, Token, ShortAck}).Draw(t, "kind"),
		DA:   rapid.ByteMax(126).Draw(t, "DA"), SA: rapid.ByteMax(126).Draw(t, "SA"),
		DSAP: sap.Draw(t, "DSAP"), SSAP: sap.Draw(t, "SSAP"), FC: FC(rapid.Byte().Draw(t, "FC")),
		Data: rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, "data"),
	}
})

func TestEncodedTelegramsParse(t *testing.T) {
	seeded(t, func(t *rapid.T) {
		want := anyTelegram.Filter(Telegram.checked).Draw(t, "telegram")
		got, err := Parse(want.Append(nil))
		want.Kind = got.Kind
		if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); err != nil || diff != "" {
			t.Fatalf("error %v, difference %s", err, diff)
		}
	})
}

func FuzzParse(f *testing.F) {
	for _, g := range goldenTelegrams {
		f.Add(unhex(g.frame))
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		parsed, err := Parse(frame)
		emptySD2 := len(frame) == 9 // goes out as SD1
		if again := parsed.Append(nil); err == nil && !emptySD2 && !bytes.Equal(again, frame) {
			t.Fatalf("[% X] is encoded again as [% X]", frame, again)
		}
	})
}
