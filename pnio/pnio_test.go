package pnio_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/pntest"
)

func TestNames(t *testing.T) {
	label := strings.Repeat("a", 63)
	for name, valid := range map[string]bool{
		"a": true, "plcxb1.profinet-schnittstellexb15ee1": true, "port-1": true, "1.2.3": true, label + "." + label: true, "xn--mhle-0ra": true,
		"": false, "A": false, "a_b": false, "a-": false, "a..b": false, "a.": false, "a\n": false, label + "a": false,
		"port-001": false, "port-001-00002.a": false, "10.0.0.1": false, strings.Repeat(label+".", 4) + "a": false,
	} {
		if err := pnio.CheckName(name); (err == nil) != valid {
			t.Errorf("%q: %v", name, err)
		}
	}
}

func TestAddresses(t *testing.T) {
	for raw, want := range map[string]string{
		"c0a8000a ffffff00 c0a80001": "192.168.0.10/24 via 192.168.0.1",
		"c0a8000a ffffff00 c0a8000a": "192.168.0.10/24",
		"00000000 ffffff00 00000000": "no address",
		"c0a800ff ffffff00 00000000": "", "7f000001 ff000000 00000000": "", "c0a8000a 00000000 00000000": "",
		"c0a8000a ffffffff 00000000": "", "c0a8000a ffff00ff 00000000": "", "c0a8000a ffffff00 c0a80101": "",
	} {
		c, err := pnio.IPConfigFrom([12]byte(pntest.Hex(raw)))
		if err = errors.Join(err, c.Check()); (err != nil) != (want == "") || err == nil && c.String() != want {
			t.Errorf("%s: %v, %v", raw, c, err)
		}
	}
}

func TestStatusInWords(t *testing.T) {
	for status, want := range map[pnio.Status]string{
		0:          "OK",
		0xDE80B000: "read refused: no such record (DE 80 B0 00)",
		0xDF80C342: "write refused: resource unavailable (DF 80 C3 42)",
		0xDB810109: "connection refused: properties or start-up mode not accepted in the connection request (DB 81 01 09)",
		0xDB81021C: "connection refused: IOCS offset not accepted in the cyclic frame request (DB 81 02 1C)",
		0xDB810301: "connection refused: wrong length of the expected modules (DB 81 03 01)",
		0xCF81FD05: "connection ended: watchdog: cyclic frames stopped arriving (CF 81 FD 05)",
		0x01020304: "unknown error (01 02 03 04)",
	} {
		if got := status.String(); got != want {
			t.Errorf("%q, want %q", got, want)
		}
	}
	if err := fmt.Errorf("slot 3: %w", pnio.Status(0xDE80B000)); !errors.Is(err, pnio.RecordBadIndex) || errors.Is(err, pnio.RecordBusy) {
		t.Errorf("%v matches the wrong codes", err)
	}
}

func TestDescribeMRP(t *testing.T) {
	const common = "0112 0007 ffffffffffffffffffffffffffffffff 0000"
	for _, padding := range []string{"0000", ""} {
		got, err := pnio.Describe(pntest.Hex("01154e000002 020000000001 88e3 0001 040c 020000000001 0000 0050 0001" + padding + common))
		if err != nil || !strings.HasSuffix(got, "MRP link down #7 in domain ffffffff-ffff-ffff-ffff-ffffffffffff") {
			t.Errorf("%q, %v", got, err)
		}
	}
}

func FuzzBlocks(f *testing.F) {
	f.Add(pntest.Hex("0200 0020 0100 0000 0000 8001 020a 0014 0100 01 08 706f72742d303033 07 73776974636831"))
	f.Add(pntest.Hex("0002 001e 0100 0001 00000000 0001 0001 00000030 00000130 a800 8000 0004 0800 0001"))
	f.Fuzz(func(t *testing.T, b []byte) {
		list, err := blocks.Parse(b)
		if err != nil || len(b) > 0xFF00 {
			return
		}
		once := blocks.Append(nil, list...)
		list, err = blocks.Parse(once)
		if err = errors.Join(err, same("blocks", blocks.Append(nil, list...), once)); err != nil {
			t.Error(err)
		}
	})
}
