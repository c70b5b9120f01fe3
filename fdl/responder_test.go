package fdl

import (
	"bytes"
	"testing"
	"time"
)

// counter replies with the number of requests that it has carried out.
type counter struct{ served [1]byte }

func (c *counter) Serve(time.Duration, Telegram) Reply {
	c.served[0]++
	return Reply{Status: DL, Data: c.served[:]}
}

func TestResponderConversation(t *testing.T) {
	r := NewResponder(8, []Baud{testBaud}, &counter{})
	for i, c := range []struct{ name, request, reply string }{
		{"FDL status", "10 08 02 49 53 16", "10 02 08 00 0A 16"},
		{"first", "10 08 02 6D 77 16", "68 04 04 68 02 08 08 01 13 16"},
		{"first again", "10 08 02 6D 77 16", "68 04 04 68 02 08 08 02 14 16"},
		{"next", "10 08 02 5D 67 16", "68 04 04 68 02 08 08 03 15 16"},
		{"FDL status in between", "10 08 02 49 53 16", "10 02 08 00 0A 16"},
		{"retry", "10 08 02 5D 67 16", "68 04 04 68 02 08 08 03 15 16"},
		{"the same bit from another master", "10 08 01 5D 66 16", "68 04 04 68 01 08 08 04 15 16"},
		{"another station's", "10 09 02 7D 88 16", ""},
		{"broadcast SRD", "10 7F 02 7D FE 16", ""},
		{"broadcast SDN", "10 7F 02 46 C7 16", ""},
		{"low priority", "10 08 02 7C 86 16", "68 04 04 68 02 08 08 06 18 16"},
		{"ident request", "10 08 02 4E 58 16", "10 02 08 03 0D 16"},
		{"damaged", "10 08 02 49 54 16", ""},
		{"the master has moved on", "10 08 02 49 53 16 DC", ""},
	} {
		now := time.Duration(i) * time.Millisecond
		r.Hear(now, unhex(c.request), false)
		due := now + testBaud.Bits(11)
		if early, wake := r.Step(due - 1); early != nil || c.reply != "" && wake != due {
			t.Errorf("%s: before min Tsdr it sent [% X] and asked to be woken at %v", c.name, early, wake)
		}
		if got, _ := r.Step(due); !bytes.Equal(got, unhex(c.reply)) {
			t.Errorf("%s: got [% X], want [%s]", c.name, got, c.reply)
		}
	}
	if r.Faults() != 1 {
		t.Errorf("it counted %d bad frames, want 1", r.Faults())
	}
}

func TestOnlyACheckedFrameFixesTheRate(t *testing.T) {
	r := NewResponder(8, []Baud{1500000, 19200}, &counter{})
	want := func(now time.Duration, rate Baud, found bool) {
		t.Helper()
		r.Step(now)
		if gotRate, gotFound := r.Baud(); gotRate != rate || gotFound != found {
			t.Fatalf("at %v: rate %d, found %v; want %d, %v", now, gotRate, gotFound, rate, found)
		}
	}
	want(0, 1500000, false)
	r.Hear(time.Second, unhex("E5 DC 02 01"), false)
	want(2*time.Second, 19200, false)
	r.Hear(2*time.Second, unhex("10 09 02 7D 88 16"), false)
	want(11*time.Second, 19200, true)
	r.HoldBaud(true)
	want(time.Minute, 19200, true)
	r.HoldBaud(false)
	want(time.Minute, 1500000, false)
}
