package hal

import "testing"

func frameFrom(from, to [6]byte, id uint16) []byte {
	frame := frameTo(to, profinet, id)
	copy(frame[6:], from[:])
	return frame
}

// manySenders are as many as a controller has devices.
func manySenders() (senders []Sender) {
	for n := range byte(64) {
		senders = append(senders, Sender{FrameID: 0x8000 + uint16(n), MAC: [6]byte{2, 1, 2, 3, 4, n}, AnyPort: n == 1})
	}
	return senders
}

func TestOnlyAdmittedSendersArrive(t *testing.T) {
	a, b := cable(t)
	wire := ethernetIn(t, a, profinet)
	e := openIn(t, b, func() (*Ethernet, error) {
		return OpenEthernet(EthernetConfig{Interface: "pn0", EtherType: profinet, FrameIDs: cyclicIDs, Unicast: true})
	})
	own, senders := e.MAC(), manySenders()
	marker := frameFrom(senders[63].MAC, own, 0x803F)
	expect := func(t *testing.T, frame []byte, passes bool) {
		check(t, wire.Send(frame))
		if passes {
			wantFrame(t, e, frame)
		}
		check(t, wire.Send(marker))
		wantFrame(t, e, marker)
	}
	check(t, e.Admit(senders))
	for name, c := range map[string]struct {
		from, to [6]byte
		id       uint16
		passes   bool
	}{
		"admitted":              {senders[0].MAC, own, 0x8000, true},
		"another's ID":          {senders[0].MAC, own, 0x8002, false},
		"to a group":            {senders[0].MAC, group, 0x8000, false},
		"stranger, head":        {[6]byte{2, 9, 2, 3, 4, 0}, own, 0x8000, false},
		"stranger, tail":        {[6]byte{2, 1, 2, 3, 4, 99}, own, 0x8000, false},
		"port":                  {[6]byte{2, 1, 2, 9, 9, 9}, own, 0x8001, true},
		"port of another maker": {[6]byte{2, 1, 9, 3, 4, 1}, own, 0x8001, false},
	} {
		t.Run(name, func(t *testing.T) { expect(t, frameFrom(c.from, c.to, c.id), c.passes) })
	}
	check(t, e.Admit(senders[1:]))
	expect(t, frameFrom(senders[0].MAC, own, 0x8000), false)

	if n := testing.AllocsPerRun(10, func() {
		check(t, e.Admit(senders))
		check(t, e.Admit(senders[1:]))
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

// BenchmarkAdmit is how long a new device holds up the cycles of 63 others.
func BenchmarkAdmit(b *testing.B) {
	n, _ := cable(b)
	e, senders := ethernetIn(b, n, profinet, cyclicIDs...), manySenders()
	for b.Loop() {
		senders[0].FrameID ^= 0x100
		check(b, e.Admit(senders))
	}
}
