// Package xmodem moves one file over a serial line, with checksum or CRC and blocks
// of 128 or 1,024 bytes.
package xmodem

import (
	"errors"
	"io"
	"os"
	"time"
)

// Line is the other end.
type Line interface {
	io.Writer
	// Next gives a byte, or os.ErrDeadlineExceeded if none comes in time.
	Next(within time.Duration) (byte, error)
}

const (
	soh     = 0x01 // a block of 128 bytes
	ctrlC   = 0x03
	stx     = 0x02 // a block of 1,024
	eot     = 0x04
	ack     = 0x06
	nak     = 0x15
	can     = 0x18
	padding = 0x1A
	wantCRC = 'C'

	shortBlock, longBlock = 128, 1024
)

const (
	// startPatience lets a person find the file in a dialogue.
	startPatience = 2 * time.Minute
	blockPatience = 10 * time.Second
	bytePatience  = 2 * time.Second
	// quiet is a pause that no sender makes within a block.
	quiet    = 250 * time.Millisecond
	maxTries = 10
)

var (
	errCancelled = errors.New("the transfer was cancelled")
	errBadLine   = errors.New("the transfer failed: too many blocks were damaged or lost; check the cable, and turn flow control off")
)

func timedOut(err error) bool { return errors.Is(err, os.ErrDeadlineExceeded) }

func crc(data []byte) (sum uint16) {
	for _, b := range data {
		sum ^= uint16(b) << 8
		for range 8 {
			sum = sum<<1 ^ (sum>>15)*0x1021
		}
	}
	return sum
}

// seal appends the check of data.
func seal(to, data []byte, useCRC bool) []byte {
	if useCRC {
		sum := crc(data)
		return append(to, byte(sum>>8), byte(sum))
	}
	var sum byte
	for _, b := range data {
		sum += b
	}
	return append(to, sum)
}

// cancels reports whether b, and what follows, is the other end giving up. One
// CAN could be noise.
func cancels(line Line, b byte) bool {
	if b != can {
		return false
	}
	b, err := line.Next(bytePatience)
	return err == nil && b == can
}

// settle waits until the line is quiet, though not for ever, and reports whether it was at once.
func settle(line Line) (wasQuiet bool) {
	for n := range 16 * longBlock {
		if _, err := line.Next(quiet); err != nil {
			return n == 0
		}
	}
	return false
}

// abort tells the other end to stop, and swallows what it still sends.
func abort(line Line) {
	_, _ = line.Write([]byte{can, can, can}) // the caller has the error that matters
	settle(line)
}
