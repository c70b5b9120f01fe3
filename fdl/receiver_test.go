package fdl

import (
	"fmt"
	"math/bits"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

const testBaud Baud = 500000

// sink keeps what a Receiver gives: frames encoded again, and faults by their text.
type sink []string

func (s *sink) heard(t Telegram, fault Fault) {
	if fault != 0 {
		*s = append(*s, fault.Text())
		return
	}
	*s = append(*s, fmt.Sprintf("% X", t.Append(nil)))
}

func TestAnySplitGivesTheSameFrames(t *testing.T) {
	seeded(t, func(t *rapid.T) {
		var stream []byte
		var want, got sink
		for _, telegram := range rapid.SliceOfN(anyTelegram, 1, 6).Draw(t, "telegrams") {
			stream = telegram.Append(stream)
			want.heard(telegram, 0)
		}
		r := NewReceiver(testBaud, time.Millisecond)
		for now := time.Duration(0); len(stream) > 0; now += time.Duration(rapid.IntRange(0, 1e6).Draw(t, "pause")) {
			n := rapid.IntRange(1, len(stream)).Draw(t, "piece")
			if r.Expire(now) {
				t.Fatal("gave up within the stall time")
			}
			r.Feed(now, stream[:n], false, got.heard)
			stream = stream[n:]
		}
		if !slices.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

// Parity catches one flip in a character. Two in one are left to the frame's checks.
func TestNoDamageOfOneCharacterIsAccepted(t *testing.T) {
	seeded(t, func(t *rapid.T) {
		frame := anyTelegram.Filter(Telegram.checked).Draw(t, "telegram").Append(nil)
		for at := range frame {
			mask := byte(0x03) << (at % 7)
			if at == 0 || at == len(frame)/2 {
				mask = rapid.Byte().Filter(func(b byte) bool { return bits.OnesCount8(b) == 2 }).Draw(t, "mask")
			}
			r := NewReceiver(testBaud, 0)
			heard := func(got Telegram, fault Fault) {
				if fault == 0 {
					t.Fatalf("byte %d of [% X] is damaged, but %+v was heard", at, frame, got)
				}
			}
			frame[at] ^= mask
			r.Feed(0, frame, false, heard)
			frame[at] ^= mask

			r = NewReceiver(testBaud, 0)
			r.Feed(0, frame[:at], true, heard)
			r.Feed(testBaud.Chars(1), frame[at+1:], false, heard)
		}
	})
}

func TestReceiverWaitsForAnIdleLineAfterAFault(t *testing.T) {
	var got sink
	r := NewReceiver(testBaud, 0)
	r.Feed(0, unhex("10 08"), true, got.heard)
	r.Feed(testBaud.Bits(32), unhex("E5"), false, got.heard)
	r.Feed(testBaud.Bits(64), unhex("E5"), true, got.heard)
	r.Feed(testBaud.Bits(64+33), unhex("DC 02 01 55 E5"), false, got.heard)
	if want := (sink{ErrParity.Text(), "DC 02 01", ErrStartDelimiter.Text()}); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestReceiverGivesUpOnAFrameThatStops(t *testing.T) {
	var got sink
	r := NewReceiver(testBaud, time.Millisecond)
	r.Feed(0, unhex("10 08 02 49"), false, got.heard)
	deadline := time.Millisecond + testBaud.Chars(2)
	if r.Deadline() != deadline || r.Expire(deadline-1) || !r.Expire(deadline) || r.Deadline() != Never {
		t.Errorf("it did not give up at %v", deadline)
	}
	r.Feed(deadline, unhex("E5"), false, got.heard)
	if !slices.Equal(got, sink{"E5"}) {
		t.Errorf("then it heard %q", got)
	}
}

func TestCutFrameDoesNotSwallowTheNext(t *testing.T) {
	const request = "68 05 05 68 08 02 7D 42 24 ED 16"
	for name, c := range map[string]struct {
		before, after string
		want          sink
	}{
		"a long reply": {"68 F7 F7 68 02 09 08 01 02", request, sink{ErrTruncated.Text(), request}},
		"together they pass the checksum": {
			"68 0B 0B 68 08 02 7D 00 B3", "68 0B 0B 68 08 02 2A 16",
			sink{ErrTruncated.Text()},
		},
		"another station's header is data": {
			"68 09 09 68 08 02 7D", "68 05 05 68 08 01 6A 16",
			sink{"68 09 09 68 08 02 7D 68 05 05 68 08 01 6A 16"},
		},
	} {
		var got sink
		r := NewReceiver(testBaud, time.Second)
		r.Feed(0, unhex(c.before), false, got.heard)
		for i, b := range unhex(c.after) {
			r.Feed(time.Millisecond+testBaud.Chars(i), []byte{b}, false, got.heard)
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func FuzzReceiver(f *testing.F) {
	for _, g := range goldenTelegrams {
		f.Add(unhex("E5"+g.frame+"DC 02 01"), uint8(3))
	}
	f.Fuzz(func(t *testing.T, stream []byte, piece uint8) {
		var whole, split sink
		NewReceiver(testBaud, 0).Feed(0, stream, false, whole.heard)
		r := NewReceiver(testBaud, 0)
		for chunk := range slices.Chunk(stream, int(piece)+1) {
			r.Feed(0, chunk, false, split.heard)
		}
		if !slices.Equal(whole, split) {
			t.Fatalf("whole: %q; in pieces: %q", whole, split)
		}
	})
}

// PROFIBUS has Hamming distance 4: three flipped bits always show, and four may not.
func TestHammingDistance(t *testing.T) {
	const bitsPerChar = 9 // with parity; a wrong start or stop bit is a framing error
	frame := []byte{0x68, 0x05, 0x05, 0x68, 0x02, 0x08, 0x0A, 0xBD, 0xDB, 0xAC, 0x16}
	accepted := func(flips ...int) (ok bool) {
		heard, odd := slices.Clone(frame), make([]bool, len(frame))
		for _, bit := range flips {
			heard[bit/bitsPerChar] ^= 1 << (bit % bitsPerChar)
			odd[bit/bitsPerChar] = !odd[bit/bitsPerChar]
		}
		r := NewReceiver(testBaud, 0)
		for i, damaged := range odd {
			char := heard[i : i+1]
			if damaged {
				char = nil
			}
			r.Feed(testBaud.Chars(i), char, damaged, func(_ Telegram, fault Fault) { ok = ok || fault == 0 })
		}
		return ok
	}
	for a := range len(frame) * bitsPerChar {
		for b := range a + 1 {
			for c := range b + 1 { // two that are the same cancel, and leave one flip
				if accepted(a, b, c) || a != b && c == 0 && accepted(a, b) {
					t.Fatalf("the frame is accepted with flips among bits %d, %d and %d", a, b, c)
				}
			}
		}
	}
	// BD DB become BB DD: two flips in each, and the same sum.
	if !accepted(7*bitsPerChar+1, 7*bitsPerChar+2, 8*bitsPerChar+1, 8*bitsPerChar+2) {
		t.Error("a sound frame with other data is refused")
	}
}
