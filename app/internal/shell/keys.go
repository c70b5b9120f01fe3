package shell

import (
	"context"
	"errors"
	"time"
	"unicode/utf8"
)

// A key is a character, or the control code of its editing function.
const (
	keyHome      = 'A' & 0x1F
	keyLeft      = 'B' & 0x1F
	keyEOF       = 'D' & 0x1F
	keyEnd       = 'E' & 0x1F
	keyRight     = 'F' & 0x1F
	keyBackspace = 'H' & 0x1F
	keyKillRight = 'K' & 0x1F
	keyRedraw    = 'L' & 0x1F
	keyDown      = 'N' & 0x1F
	keyUp        = 'P' & 0x1F
	keyKillLeft  = 'U' & 0x1F
	keyKillWord  = 'W' & 0x1F
	keyEscape    = 0x1B
	keyDelete    = -1
	keyNone      = 0
	// keyDamaged stands for bytes that are no character: line noise, or another encoding.
	keyDamaged = utf8.RuneError
)

// sequencePatience is the longest pause within the bytes of one key.
const sequencePatience = 100 * time.Millisecond

var errIdle = errors.New("nothing was typed for too long")

// escapeKeys are the ends of the sequences that VT100, xterm, rxvt and PuTTY send.
var escapeKeys = map[string]rune{
	"A": keyUp, "B": keyDown, "C": keyRight, "D": keyLeft, "H": keyHome, "F": keyEnd,
	"1~": keyHome, "7~": keyHome, "4~": keyEnd, "8~": keyEnd, "3~": keyDelete,
}

func (in *input) key(ctx context.Context, idle time.Duration) (rune, error) {
	b, err := in.nextText(ctx, idle)
	switch {
	case timedOut(err):
		return 0, errIdle
	case b == 0x7F:
		return keyBackspace, nil
	case b == keyEscape:
		return escapeKeys[in.sequence(ctx)], nil
	case b < utf8.RuneSelf:
		return rune(b), err
	}
	encoded := []byte{b}
	for !utf8.FullRune(encoded) {
		if b, ok := in.nextIn(ctx, 0x80, 0xBF); ok {
			encoded = append(encoded, b)
		} else {
			break
		}
	}
	r, _ := utf8.DecodeRune(encoded)
	return r, nil
}

// nextIn takes the next byte only if it fits, so that noise never swallows an Enter.
func (in *input) nextIn(ctx context.Context, least, most byte) (byte, bool) {
	if b, err := in.peek(ctx, sequencePatience); err != nil || b < least || b > most {
		return 0, false
	}
	b, err := in.next(ctx, 0)
	return b, err == nil
}

// sequence reads what follows an escape, and gives its parameters and last byte.
func (in *input) sequence(ctx context.Context) string {
	if b, err := in.peek(ctx, sequencePatience); err != nil || b != '[' && b != 'O' {
		return ""
	}
	_, _ = in.next(ctx, 0) // it is there
	var body []byte
	for len(body) < 16 {
		b, ok := in.nextIn(ctx, ' ', '~')
		if body = append(body, b); !ok || b >= '@' {
			break
		}
	}
	return string(body)
}
