package pnio_test

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/alarm"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/dcp"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/internal/lldp"
	"github.com/buskeeper/buskeeper/pnio/internal/pcap"
	"github.com/buskeeper/buskeeper/pnio/internal/pntest"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
)

func TestEveryCapturedFrameDecodesAndEncodesAgain(t *testing.T) {
	pntest.EachCapture(t, func(t *testing.T, packets []pcap.Packet) {
		for i, p := range packets {
			summary, err := pnio.Describe(p.Frame)
			if errors.Is(err, pnio.ErrOtherProtocol) && !looksLikeOurs(p.Frame) {
				continue
			}
			if err == nil {
				err = encodeAgain(p.Frame)
			}
			if err != nil {
				t.Errorf("frame %d, %s: %v", i+1, summary, err)
			}
		}
	})
}

// looksLikeOurs keeps Describe from passing by disowning a frame.
func looksLikeOurs(frame []byte) bool {
	f, _ := ethernet.Parse(frame)
	id, _ := f.FrameID()
	d, err := ethernet.ParseDatagram(f.Payload)
	return id >= 0x8000 && id < 0xFF00 || f.Type == 0x88CC ||
		f.Type == 0x0800 && err == nil && (d.Src.Port() == 34964 || d.Dst.Port() == 34964)
}

func same(what string, got, want []byte) error {
	if !bytes.Equal(got, want) {
		return fmt.Errorf("%s encodes as\n%x, was\n%x", what, got, want)
	}
	return nil
}

// begins compares with a payload that may have padding after it.
func begins(what string, got, want []byte) error {
	return same(what, got, append(bytes.Clone(want), 0)[:min(len(got), len(want)+1)])
}

func encodeAgain(frame []byte) error {
	f, _ := ethernet.Parse(frame)
	if err := same("frame", f.Append(nil)[:len(frame)], frame); err != nil {
		return err
	}
	switch id, _ := f.FrameID(); {
	case f.Type == ethernet.TypeARP:
		a, _ := ethernet.ParseARP(f.Payload)
		return begins("ARP", a.Append(nil), f.Payload)
	case f.Type == ethernet.TypeLLDP:
		return encodeLLDP(f.Payload)
	case f.Type == ethernet.TypeIPv4:
		d, _ := ethernet.ParseDatagram(f.Payload)
		return encodeRPC(d.Payload)
	case dcp.Is(id):
		m, _ := dcp.Parse(f.Payload)
		return begins("DCP", m.Append(nil), f.Payload)
	case alarm.Is(id):
		p, _ := alarm.Parse(f.Payload)
		if p.Type == alarm.Data {
			if err := encodeBlocks(p.Payload); err != nil {
				return err
			}
		}
		return begins("alarm", p.Append(nil), f.Payload)
	}
	return nil
}

// TLVs come in any order, so each of ours must be somewhere in the original.
func encodeLLDP(payload []byte) error {
	a, _ := lldp.Parse(payload)
	again := a.Append(nil)
	for b := again; len(b) > 2; {
		size := 2 + (int(b[0]&1)<<8 | int(b[1]))
		tlv := b[:size]
		if b[0]>>1 == 8 {
			tlv = tlv[2:13] // a management address, whose object identifier varies
		}
		if !bytes.Contains(payload, tlv) {
			return fmt.Errorf("TLV %x is not in %x", tlv, payload)
		}
		b = b[size:]
	}
	if back, _ := lldp.Parse(again); !cmp.Equal(a, back, cmpopts.EquateComparable(a.Address)) {
		return fmt.Errorf("%+v came back as %+v", a, back)
	}
	return nil
}

func encodeRPC(datagram []byte) error {
	p, _ := rpc.Parse(datagram)
	if err := begins("RPC", p.Append(nil), datagram); err != nil {
		return err
	}
	if p.Type == rpc.Fack && len(p.Body) > 0 {
		f, _ := rpc.ParseFack(p.Body, p.Little)
		body := bytes.Clone(p.Body)
		body[1] = 0 // padding, which Siemens does not clear
		return begins("fack", f.Body(p.Little), body)
	}
	if p.Type != rpc.Request && p.Type != rpc.Response || p.Flags&rpc.FlagFragment != 0 || p.Interface == rpc.MapperInterface {
		return nil
	}
	r, _ := rpc.ParseResult(p.Body, p.Little)
	if err := begins("NDR", r.Body(p.Little), p.Body); err != nil || len(r.Blocks) == 0 {
		return err
	}
	if p.Op == rpc.Connect || p.Op == rpc.Control || p.Op == rpc.Release {
		return encodeBlocks(r.Blocks)
	}
	record, rest, _ := blocks.ParseRecord(r.Blocks)
	err := same("record", append(record.Append(nil), rest...), r.Blocks)
	list := []blocks.Record{record}
	if record.Index == blocks.IndexMultipleWrite {
		inner := append(record.Data, rest...)
		list, _ = blocks.ParseRecords(inner)
		err = errors.Join(err, begins("MultipleWrite", blocks.AppendRecords(nil, list), inner))
	}
	for _, record := range list {
		if _, cut := blocks.Parse(record.Data); record.Index >= blocks.FirstStandardIndex && cut == nil {
			err = errors.Join(err, encodeBlocks(record.Data))
		}
	}
	return err
}

func encodeBlocks(b []byte) error {
	list, _ := blocks.Parse(b)
	again := blocks.Append(nil, list...)
	if server := blocks.Find[*blocks.ARServer](list); server != nil && len(again) == len(b) {
		// One device leaves rubbish in the padding after its name.
		end := bytes.LastIndex(b, []byte(server.Name)) + len(server.Name)
		copy(again[end:][:-len(server.Name)&3], b[end:])
	}
	return same("blocks", again, b)
}

func TestSummaries(t *testing.T) {
	for _, c := range []struct {
		file  string
		frame int
		want  string
	}{
		{"s7-1500_et200sp_startup", 12, "RPC Connect request #0"},
		{"s7-1500_et200sp_startup", 13, "cyclic 0x8000 45 bytes"},
		{"s7-1500_et200sp_startup", 30, "[record 0x8071 of slot 0 subslot 0x8000, 12 bytes] [InterfaceAdjust]"},
		{"s7-1500_et200sp_startup", 76, "[ApplicationReady]"},
		{"tia_dcp_get_set_reset", 2, "[3/61: suboption not supported]"},
		{"s7-300_danfoss_ping", 2, "nocall"},
		{"siemens_fragmented_write", 7, "fack #1 of fragment 0"},
		{"tester_port_alarm", 41, "[port data change in slot 0 subslot 0x8001] [channel 0x8000 error 0x8001/0x8000]"},
		{"s7-1500_p-net_frames", 16, "(CF 81 FD 0B)"},
	} {
		if got, err := pnio.Describe(pntest.Frame(t, c.file, c.frame)); err != nil || !strings.Contains(got, c.want) {
			t.Errorf("%s #%d: %q, %v; want %q", c.file, c.frame, got, err, c.want)
		}
	}
}

func FuzzDescribe(f *testing.F) {
	f.Add(pntest.Hex("010ecf000000 020000000001 8892 fefe 0500 00000001 0001 0004 ffff0000"))
	for _, file := range pntest.Files() {
		for _, p := range pntest.Read(f, file) {
			if summary, _ := pnio.Describe(p.Frame); !strings.Contains(summary, "cyclic") {
				f.Add(p.Frame)
			}
		}
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		summary, err := pnio.Describe(frame)
		if err == nil && summary == "" || strings.ContainsAny(summary, "\n\x1b") {
			t.Errorf("summary %q", summary)
		}
	})
}
