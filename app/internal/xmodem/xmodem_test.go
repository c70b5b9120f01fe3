package xmodem

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

// peer answers each write with the next of its replies. Time passes only in that nothing more comes.
type peer struct {
	replies [][]byte
	pending []byte
	heard   []byte
}

func (p *peer) Write(b []byte) (int, error) {
	if p.heard = append(p.heard, b...); len(p.replies) > 0 {
		p.pending, p.replies = append(p.pending, p.replies[0]...), p.replies[1:]
	}
	return len(b), nil
}

func (p *peer) Next(time.Duration) (b byte, _ error) {
	if len(p.pending) == 0 {
		return 0, os.ErrDeadlineExceeded
	}
	b, p.pending = p.pending[0], p.pending[1:]
	return b, nil
}

func block(number byte, size int, useCRC bool, content string) []byte {
	data := []byte(content + strings.Repeat("\x1a", size-len(content)))
	return seal(append([]byte{map[int]byte{128: soh, 1024: stx}[size], number, ^number}, data...), data, useCRC)
}

func TestChecks(t *testing.T) {
	if got := seal(seal(nil, []byte("123456789"), true), []byte("123456789"), false); !bytes.Equal(got, []byte{0x31, 0xC3, 0xDD}) {
		t.Errorf("the CRC and the checksum are % X", got)
	}
}

func TestReceive(t *testing.T) {
	full, end := strings.Repeat("\x03\x18\x04\r", 32), []byte{eot}
	first, second := block(1, 128, true, full), block(2, 128, true, "end")
	with := func(b []byte, at int, value byte) []byte { return slices.Replace(slices.Clone(b), at, at+1, value) }
	for name, c := range map[string]struct {
		replies       [][]byte
		file, answers string
		failure       string
	}{
		"CRC":              {[][]byte{first, second, end}, full + "end", "C\x06\x06\x06", ""},
		"checksum":         {[][]byte{nil, nil, nil, block(1, 128, false, full), block(2, 128, false, "end"), end}, full + "end", "CCC\x15\x06\x06\x06", ""},
		"1K and short":     {[][]byte{block(1, 1024, true, strings.Repeat(full, 8)), second, end}, strings.Repeat(full, 8) + "end", "C\x06\x06\x06", ""},
		"junk first":       {[][]byte{append([]byte("\n\xff"), first...), end}, full, "C\x06\x06", ""},
		"a flipped byte":   {[][]byte{first, with(second, 9, 0), second, end}, full + "end", "C\x06\x15\x06\x06", ""},
		"a lost byte":      {[][]byte{first, second[:132], second, end}, full + "end", "C\x06\x15\x06\x06", ""},
		"a false end":      {[][]byte{first, with(second, 0, eot), second, end}, full + "end", "C\x06\x15\x06\x06", ""},
		"a repeated block": {[][]byte{first, first, second, end}, full + "end", "C\x06\x06\x06\x06", ""},
		"a skipped block":  {replies: [][]byte{first, block(3, 128, true, "")}, failure: "damaged or lost"},
		"a pulled cable":   {replies: [][]byte{first}, failure: "check the cable"},
		"nothing":          {failure: "no file came"},
		"Ctrl-C":           {replies: [][]byte{{ctrlC}}, failure: "cancelled"},
		"cancelled":        {replies: [][]byte{first, {can, can}}, failure: "cancelled"},
		"YMODEM":           {replies: [][]byte{block(0, 128, true, "name")}, failure: "YMODEM"},
		"too large":        {replies: [][]byte{block(1, 1024, true, ""), block(2, 1024, true, ""), block(3, 128, true, "")}, failure: "larger"},
	} {
		p := &peer{replies: c.replies}
		file, err := Receive(p, 2048)
		switch {
		case c.failure != "":
			if err == nil || !strings.Contains(err.Error(), c.failure) || !bytes.HasSuffix(p.heard, []byte{can, can}) {
				t.Errorf("%s: %v, after the answers %q", name, err, p.heard)
			}
		case err != nil || string(file) != c.file || string(p.heard) != c.answers:
			t.Errorf("%s: %q, %v, with the answers %q", name, file, err, p.heard)
		}
	}
}

func TestSend(t *testing.T) {
	text := strings.Repeat("x", 130)
	for start, useCRC := range map[byte]bool{wantCRC: true, nak: false} {
		p := &peer{pending: []byte{'\n', start}, replies: [][]byte{{nak}, {wantCRC, ack}, nil, {ack}, {nak}, {ack}}}
		w, err := NewWriter(p)
		if err != nil {
			t.Fatal(err)
		}
		_, err = w.Write([]byte(text))
		first, second := block(1, 128, useCRC, text[:128]), block(2, 128, useCRC, "xx"+strings.Repeat("\n", 126))
		if err = errors.Join(err, w.Close()); err != nil || !bytes.Equal(p.heard, slices.Concat(first, first, second, second, []byte{eot, eot})) {
			t.Errorf("CRC %v: %v, having sent %q", useCRC, err, p.heard)
		}
	}
	if _, err := NewWriter(&peer{}); !errors.Is(err, errNoReceiver) {
		t.Errorf("without a receiver: %v", err)
	}
	w, _ := NewWriter(&peer{pending: []byte{wantCRC}, replies: [][]byte{{ack}}})
	if _, err := w.Write([]byte("x")); errors.Join(err, w.Close()) != nil {
		t.Error("a receiver that leaves without its last acknowledge is a failure")
	}
	w, _ = NewWriter(&peer{pending: []byte{wantCRC}, replies: [][]byte{{can, can}}})
	if _, err := w.Write([]byte(text)); !errors.Is(err, errCancelled) {
		t.Errorf("after a cancel: %v", err)
	}
}

func TestBlockNumbersWrap(t *testing.T) {
	var replies [][]byte
	for n := range 300 {
		replies = append(replies, block(byte(n+1), 128, true, strings.Repeat("x", 128)))
	}
	if file, err := Receive(&peer{replies: append(replies, []byte{eot})}, 1<<20); err != nil || len(file) != 300*128 {
		t.Errorf("%d bytes, %v", len(file), err)
	}
}

func FuzzReceive(f *testing.F) {
	f.Add(block(1, 128, true, "a"), block(2, 128, true, "b"), []byte{eot})
	f.Add(block(1, 1024, false, "a"), []byte{can, can}, []byte{})
	f.Fuzz(func(t *testing.T, a, b, c []byte) {
		file, err := Receive(&peer{replies: [][]byte{a, b, c}}, 256)
		if len(file) > 256+longBlock || len(file) > len(a)+len(b)+len(c) || err != nil && file != nil {
			t.Errorf("%d bytes, %v", len(file), err)
		}
	})
}
