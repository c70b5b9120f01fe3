package pnio_test

import (
	"reflect"
	"slices"
	"testing"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/alarm"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/dcp"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/internal/lldp"
	"github.com/buskeeper/buskeeper/pnio/internal/pcap"
	"github.com/buskeeper/buskeeper/pnio/internal/pntest"
)

// roundTrip demands that whatever is read is read alike after it has been written.
func roundTrip[T any](t *testing.T, b []byte, parse func([]byte) (T, error), write func(T, []byte) []byte) {
	t.Helper()
	first, err := parse(b)
	if err != nil {
		return
	}
	if again, err := parse(write(first, nil)); err != nil || !reflect.DeepEqual(again, first) {
		t.Errorf("%T: first %+v, then %+v, %v", first, first, again, err)
	}
}

func FuzzCodecs(f *testing.F) {
	const record = "0008 003c 0100 0001 00112233445566778899aabbccddeeff 00000000 0001 0001 0000 007b 00000003" +
		"000000000000000000000000000000000000000000000000 010203"
	for _, seed := range []string{
		"fefd 0400 00000001 0000 001c 0202 0005 0001 616263 00 0102 000e 0000 c0a8000a ffffff00 00000000",
		"fefd 0300 00000001 0000 0004 0202 0102",
		"feff 0501 00000001 0000 0012 0203 0006 0000 0011 86fa 0204 0004 0000 0100",
		"0205 076f76656e 0409 07706f72742d303031 0602 0014 0a01 61 100c 0501c0a8000a020000000100" +
			"fe08 000ecf02 00000000 fe0a 000ecf05 020000000001 fe09 00120f01 03 6c00 0010 0000",
		"fc01 0001 0002 14 01 ffff fffe 0004 cf81fd05",
		"0001 0800 0604 0001 020000000001 c0a8000a 000000000000 c0a80001",
		"4500 001e 0000 0000 4011 0000 c0a8000a c0a80001 8894 8894 000a 0000 0400",
		record + "00" + record,
		"d4c3b2a1 02000400 00000000 00000000 ffff0000 01000000 01000000 02000000 02000000 02000000 0102",
		"c0a8000a ffffff00 c0a80001",
	} {
		f.Add(pntest.Hex(seed))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if len(b) > 1500 {
			return
		}
		b = slices.Clip(b) // so that a read past the end fails
		roundTrip(t, b, lldp.Parse, lldp.Advert.Append)
		roundTrip(t, b, alarm.Parse, alarm.PDU.Append)
		roundTrip(t, b, ethernet.ParseARP, ethernet.ARP.Append)
		roundTrip(t, b, ethernet.ParseDatagram, ethernet.Datagram.Append)
		roundTrip(t, b, dcp.Parse, dcp.Message.Append)
		roundTrip(t, b, blocks.ParseRecords, func(list []blocks.Record, dst []byte) []byte { return blocks.AppendRecords(dst, list) })
		for _, usi := range []uint16{blocks.USIChannel, blocks.USIExtended, blocks.USIQualified} {
			roundTrip(t, b, func(b []byte) ([]blocks.Channel, error) { return blocks.ParseChannels(usi, b) },
				func(list []blocks.Channel, dst []byte) []byte {
					for _, c := range list {
						dst = c.Append(dst, usi)
					}
					return dst
				})
		}
		if len(b) >= 12 {
			roundTrip(t, b, func(b []byte) (pnio.IPConfig, error) { return pnio.IPConfigFrom([12]byte(b)) },
				func(c pnio.IPConfig, dst []byte) []byte {
					raw := c.Bytes()
					return append(dst, raw[:]...)
				})
		}
		if m, err := dcp.Parse(b); err == nil && len(m.Station().Name) > len(b) {
			t.Errorf("the name is %q", m.Station().Name)
		}
		if packets, err := pcap.Parse(b); err == nil && len(pcap.File(packets)) != len(b) {
			t.Errorf("the %d packets do not account for the file's %d bytes", len(packets), len(b))
		}
	})
}
