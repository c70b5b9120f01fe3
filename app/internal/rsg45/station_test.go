package rsg45_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/datamgr/managertest"
	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/app/internal/rsg45"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/storage"
)

// station is a data manager behind DP slave 5, and master 2, which speaks to it in telegrams.
type station struct {
	*managertest.Rig
	slave  *dp.Slave
	face   *rsg45.Face
	server rsg45.DPV1
	plc    *image.Device
	fcb    byte
}

func unhex(s string) []byte {
	b, err := text.ParseHex(s)
	if err != nil && s != "" {
		panic(err)
	}
	return b
}

// startStation takes the identifiers that the master sends, the slots, and the data manager's tables.
func startStation(t testing.TB, identifiers, slots, tables string) *station {
	t.Helper()
	s := &station{Rig: managertest.New(t, fmt.Sprintf("profibus.plc = { role = 'slave', port = 'tty', address = 5, slots = [%s] }\n%s", slots, tables))}
	layout := s.Parsed.Slaves[0].Layout
	var err error
	s.slave, err = dp.NewSlave(dp.SlaveConfig{Address: 5, Rates: []fdl.Baud{19200}, Ident: 0x4242, Cfg: layout.Identifiers(), DPV1: true})
	if err != nil {
		t.Fatal(err)
	}
	s.plc = image.New(len(s.slave.Outputs()), len(s.slave.Inputs()))
	s.face = rsg45.NewFace(s.Manager, rsg45.Profibus, func(line string) { s.Disk.Keep(storage.Change{Entries: []storage.Entry{{Text: line}}}) })
	s.server = rsg45.DPV1{
		Records: &s.face.Records, Plate: dp.IM0{OrderID: "Order", Serial: "123", HardwareRevision: 2, SoftwareRevision: [4]byte{'V', 1, 2, 3}},
		SaveTags: func(_ []byte, done func(error)) { s.Disk.Commit(storage.Change{}, done) },
	}
	s.Configured = func() {
		s.face.Unbind()
		s.face.Bind(layout.Items(), s.plc, s.Table)
	}
	s.Configured()
	s.Stepped = s.behave
	s.request(61, 62, unhex("80 01 01 00 42 42 00 80 00 00"))
	s.request(62, 62, unhex(identifiers))
	if diagnosis := text.Hex(s.request(60, 62, nil)); diagnosis != "00 04 00 02 42 42" {
		t.Fatalf("the diagnosis is %s", diagnosis)
	}
	s.Next()
	s.Disk.TakeLog()
	return s
}

func (s *station) behave(scanned bool) {
	if s.plc.Down = "lost"; s.slave.Status().OutputsValid {
		s.plc.Down = ""
		copy(s.plc.In, s.slave.Outputs())
	}
	if s.face.Watch(s.Now); scanned {
		s.face.Publish()
	}
	copy(s.slave.Inputs(), s.plc.Out)
	if req, ok := s.slave.TakeRecord(); ok {
		id := req.ID
		s.server.Serve(req, func(data []byte, err dp.RecordError) { s.slave.AnswerRecord(id, data, err) })
	}
}

// request frames an SRD by hand, and gives the reply's data. SAP 0 is a data exchange.
func (s *station) request(dsap, ssap byte, data []byte) []byte {
	s.T.Helper()
	s.fcb ^= 0x20
	body := []byte{0x85, 0x82, 0x5D | s.fcb, dsap, ssap}
	if dsap == 0 {
		body = []byte{0x05, 0x02, 0x5D | s.fcb}
	}
	header := 4 + len(body)
	body = append(body, data...)
	frame, sum := []byte{0x68, byte(len(body)), byte(len(body)), 0x68}, byte(0)
	if len(body) == 3 {
		frame = []byte{0x10}
	}
	for _, b := range body {
		sum += b
	}
	s.slave.Hear(s.Now, append(append(frame, body...), sum, 0x16), false)
	s.Run(managertest.Tick)
	reply, _ := s.slave.Step(s.Now)
	switch {
	case len(reply) == 1 && reply[0] == 0xE5:
		return nil
	case len(reply) < header+2 || reply[0] != 0x68 || reply[6] != 0x08:
		s.T.Fatalf("the reply to % X is % X", body, reply)
	}
	return reply[header : len(reply)-2]
}

// exchange sends outputs until they have been scanned, and demands the inputs.
func (s *station) exchange(outputs, want string) {
	s.T.Helper()
	s.request(0, 0, unhex(outputs))
	s.Run(200 * time.Millisecond)
	if got := text.Hex(s.request(0, 0, unhex(outputs))); got != text.Hex(unhex(want)) {
		s.T.Fatalf("the outputs %s give the inputs %s, want %s", outputs, got, want)
	}
}

// call sends a DP-V1 request, and polls for its result.
func (s *station) call(request []byte) string {
	s.T.Helper()
	reply := s.request(51, 51, request)
	for polls := 0; reply == nil; polls++ {
		if reply = s.request(51, 51, nil); polls == 100 {
			s.T.Fatalf("% X gets no result", request)
		}
	}
	return text.Hex(reply)
}

func (s *station) expectCall(request, want string) {
	s.T.Helper()
	if got := s.call(unhex(request)); got != want {
		s.T.Fatalf("%s gives %s, want %s", request, got, want)
	}
}

// record reads hex, which may end in a text after a quote.
func record(s string) []byte {
	head, tail, _ := strings.Cut(s, "'")
	return append(unhex(strings.TrimSpace(head)), tail...)
}

// write gives the code with which the write failed, or 0.
func (s *station) write(index byte, data []byte) byte {
	s.T.Helper()
	header := []byte{0x5F, 0, index, byte(len(data))}
	got := s.call(append(header, data...))
	if got == text.Hex(header) {
		return 0
	}
	if !strings.HasPrefix(got, "DF 80 ") {
		s.T.Fatalf("writing % X gives %s", data, got)
	}
	return unhex(got)[2]
}

func (s *station) expectWrite(index byte, data string, code byte) {
	s.T.Helper()
	if got := s.write(index, record(data)); got != code {
		s.T.Fatalf("writing %q to index %d gives the error %02X, want %02X", data, index, got, code)
	}
}

func (s *station) expectRead(index byte, want string) {
	s.T.Helper()
	s.expectCall(fmt.Sprintf("5E 00 %02X F0", index), fmt.Sprintf("5E 00 %02X %02X %s", index, len(unhex(want)), want))
}

// command writes a record, and demands what a read then gives.
func (s *station) command(index byte, data, want string) {
	s.T.Helper()
	s.expectWrite(index, data, 0)
	s.expectRead(index, want)
}
