package main

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/hal"
)

// handMaster is a PLC at address 2 that speaks to the slave role in telegrams, framed by hand.
type handMaster struct {
	t   *testing.T
	pty *hal.Pty

	mu      sync.Mutex
	slave   byte
	fcb     byte
	heard   []byte
	cycling bool
	outputs []byte
	inputs  string
	drops   int // how often the slave has left data exchange
}

const (
	noSAP      = 0
	notActive  = "RS"
	noReply    = "no reply"
	recordsSAP = 51
)

func fromHex(s string) []byte { return must(hex.DecodeString(strings.ReplaceAll(s, " ", ""))) }

func newHandMaster(t *testing.T, slave byte) *handMaster {
	m := &handMaster{t: t, pty: must(hal.OpenPty()), slave: slave}
	var running sync.WaitGroup
	running.Go(func() {
		for ; t.Context().Err() == nil; time.Sleep(5 * time.Millisecond) {
			m.with(func() {
				if m.cycling {
					m.exchange()
				}
			})
		}
	})
	t.Cleanup(func() {
		running.Wait()
		check(m.pty.Close())
	})
	return m
}

func (m *handMaster) with(f func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	f()
}

func (m *handMaster) exchange() {
	if reply := m.srd(noSAP, m.outputs); reply == notActive || reply == noReply {
		m.cycling, m.inputs = false, ""
		m.drops++
	} else {
		m.inputs = reply
	}
}

func (m *handMaster) send(body ...byte) {
	frame, sum := []byte{0x68, byte(len(body)), byte(len(body)), 0x68}, byte(0)
	if len(body) == 3 {
		frame = []byte{0x10}
	}
	for _, b := range body {
		sum += b
	}
	check(m.pty.Send(append(append(frame, body...), sum, 0x16)))
}

// receive gives the next frame, or nil.
func (m *handMaster) receive(deadline time.Duration) (frame []byte) {
	for buf := make([]byte, 512); ; {
		size := 6
		if len(m.heard) > 0 && m.heard[0] == 0xE5 {
			size = 1
		} else if len(m.heard) > 1 && m.heard[0] == 0x68 {
			size += int(m.heard[1])
		}
		if len(m.heard) >= size {
			frame, m.heard = m.heard[:size], m.heard[size:]
			return frame
		}
		n, _, err := m.pty.Receive(buf, deadline)
		if check(err); n == 0 && hal.Now() >= deadline {
			return nil
		}
		m.heard = append(m.heard, buf[:n]...)
	}
}

// srd gives the reply's data in hex. A pty loses nothing, so it waits long and does not retry.
func (m *handMaster) srd(sap byte, data []byte) string {
	m.fcb ^= 0x20
	head := []byte{m.slave | 0x80, 0x82, 0x5D | m.fcb, sap, 62}
	switch sap {
	case noSAP:
		head = []byte{m.slave, 2, 0x5D | m.fcb}
	case recordsSAP:
		head[4] = recordsSAP
	}
	m.send(append(head, data...)...)
	for deadline := hal.Now() + 2*time.Second; ; {
		switch reply := m.receive(deadline); {
		case reply == nil:
			return noReply
		case len(reply) == 1:
			return ""
		case len(reply) > 6:
			return fmt.Sprintf("% X", reply[4+len(head):len(reply)-2])
		case reply[3] == 0x03:
			return notActive
		} // what remains is a late answer to find
	}
}

func (m *handMaster) request(sap byte, data string) (reply string) {
	m.with(func() { reply = m.srd(sap, fromHex(data)) })
	return reply
}

// find waits until the slave answers FDL status, and starts the frame count.
func (m *handMaster) find() {
	m.t.Helper()
	eventually(m.t, func() (err error) {
		m.with(func() {
			m.cycling = false
			m.send(m.slave, 2, 0x49)
			reply := m.receive(hal.Now() + 50*time.Millisecond)
			err = unless(bytes.HasPrefix(reply, []byte{0x10, 2, m.slave, 0}), "slave %d answers % X", m.slave, reply)
		})
		return err
	})
	m.request(60, "")
}

// offer sends parameters and identifiers, and gives the first four bytes of the diagnosis.
func (m *handMaster) offer(prm, cfg string) string {
	m.request(61, prm)
	m.request(62, cfg)
	return fmt.Sprintf("%.11s", m.request(60, ""))
}

// patientPrm has ident 4242, DP-V1, and a watchdog that outlasts a test.
const patientPrm = "B8 FF FF 00 42 42 00 80 00 00"

func (m *handMaster) startUp(cfg, outputs string) {
	m.t.Helper()
	eventually(m.t, func() error {
		m.find()
		diagnosis := m.offer(patientPrm, cfg)
		return unless(diagnosis == "00 0C 00 02", "the diagnosis is %s", diagnosis)
	})
	m.with(func() { m.outputs, m.inputs, m.cycling, m.drops = fromHex(outputs), "", true, 0 })
}

func (m *handMaster) put(outputs string) { m.with(func() { m.outputs = fromHex(outputs) }) }

func (m *handMaster) control(command byte) {
	m.with(func() { m.send(0xFF, 0x82, 0x46, 0x3A, 0x3E, command, 0) })
}

// awaitInputs takes hex in which .. is any byte.
func (m *handMaster) awaitInputs(want string) {
	m.t.Helper()
	eventually(m.t, func() error {
		var got string
		m.with(func() { got = m.inputs })
		same := len(got) == len(want)
		for i := 0; same && i < len(want); i++ {
			same = want[i] == '.' || want[i] == got[i]
		}
		return unless(same, "the inputs are %q, want %s", got, want)
	})
}

func (m *handMaster) dropped() (drops int) {
	m.with(func() { drops = m.drops })
	return drops
}

// call runs a DP-V1 request to its result. A busy machine can make the supervisor unavailable for a moment.
func (m *handMaster) call(request string) (reply string) {
	m.t.Helper()
	reply = m.request(recordsSAP, request)
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(2 * time.Millisecond) {
		switch reply {
		case "":
			reply = m.request(recordsSAP, "")
		case "DE 80 C3 00", "DF 80 C3 00":
			reply = m.request(recordsSAP, request)
		default:
			return reply
		}
	}
	m.t.Fatalf("%s gets no result", request)
	return ""
}

func (m *handMaster) expectCall(request, want string) {
	m.t.Helper()
	if got := m.call(request); got != want {
		m.t.Fatalf("%s gives %s, want %s", request, got, want)
	}
}

// write writes a record of slot 0 and, unless want is empty, reads it.
func (m *handMaster) write(index byte, data, want string) {
	m.t.Helper()
	header := fmt.Sprintf("5F 00 %02X %02X", index, len(fromHex(data)))
	if m.expectCall(header+data, header); want != "" {
		m.read(index, want)
	}
}

func (m *handMaster) read(index byte, want string) {
	m.t.Helper()
	m.expectCall(fmt.Sprintf("5E 00 %02X F0", index), fmt.Sprintf("5E 00 %02X %02X %s", index, len(fromHex(want)), want))
}
