package xmodem

import (
	"bytes"
	"errors"
	"fmt"
	"time"
)

const invitePause = 2 * time.Second

// Receive takes a file of at most limit bytes, without its last block's padding.
func Receive(line Line, limit int) ([]byte, error) {
	r := receiver{line: line, limit: limit}
	if err := r.run(); err != nil {
		abort(line)
		return nil, err
	}
	return bytes.TrimRight(r.file, string(rune(padding))), nil
}

type receiver struct {
	line   Line
	limit  int
	file   []byte
	last   byte // the number of the last block taken
	useCRC bool
	buf    [2 + longBlock + 2]byte
}

var errDamaged = errors.New("damaged block")

func (r *receiver) run() error {
	head, err := r.invite()
	for failures := 0; ; head, err = r.line.Next(blockPatience) {
		switch {
		case timedOut(err):
			err = errDamaged
		case err != nil:
		case head == soh || head == stx:
			err = r.block(head)
		case cancels(r.line, head):
			err = errCancelled
		// A block whose first byte has turned into EOT goes on; a real end does not.
		case !settle(r.line):
			err = errDamaged
		case head == eot && r.file != nil:
			_, err = r.line.Write([]byte{ack})
			return err
		case head == ctrlC:
			err = errCancelled
		default:
			err = errDamaged
		}
		answer := byte(ack)
		switch {
		case err == nil:
			failures = 0
		case !errors.Is(err, errDamaged):
			return err
		case failures == maxTries:
			return errBadLine
		default:
			failures, answer = failures+1, nak
		}
		if _, err := r.line.Write([]byte{answer}); err != nil {
			return err
		}
	}
}

// invite asks in turn for CRC and for checksum, as it cannot know when the sender
// begins to listen. The first block shows which it heard.
func (r *receiver) invite() (head byte, err error) {
	for round := range int(startPatience / invitePause) {
		if _, err := r.line.Write([]byte{[...]byte{wantCRC, wantCRC, wantCRC, nak}[round%4]}); err != nil {
			return 0, err
		}
		for junk := 0; junk < longBlock; junk++ {
			head, err = r.line.Next(invitePause)
			if timedOut(err) {
				break
			}
			switch {
			case err != nil || head == soh || head == stx:
				return head, err
			case head == ctrlC || cancels(r.line, head):
				return 0, errCancelled
			case head == eot:
				return 0, errors.New("the file is empty, or the transfer was cancelled")
			}
		}
	}
	return 0, errors.New("no file came; after this command, start an XMODEM upload in your terminal program")
}

func (r *receiver) block(head byte) error {
	size := shortBlock
	if head == stx {
		size = longBlock
	}
	block := r.buf[:0]
	for len(block) < 2+size+2 {
		wait, onlyCRC := bytePatience, len(block) == 2+size+1
		if onlyCRC && !r.useCRC {
			if r.file != nil {
				break
			}
			wait = quiet
		}
		b, err := r.line.Next(wait)
		if timedOut(err) && onlyCRC && r.file == nil {
			break
		} else if timedOut(err) {
			return errDamaged
		} else if err != nil {
			return err
		}
		block = append(block, b)
	}
	number, data, check := block[0], block[2:2+size], block[2+size:]
	if number != ^block[1] || !bytes.Equal(check, seal(nil, data, len(check) == 2)) {
		settle(r.line)
		return errDamaged
	}
	switch {
	case number == r.last && r.file == nil:
		return errors.New("that is YMODEM; send the file by XMODEM or XMODEM-1K")
	case number == r.last: // our acknowledge was lost
		return nil
	case number != r.last+1:
		return errBadLine
	case len(r.file) >= r.limit:
		return fmt.Errorf("the file is larger than the limit of %d MiB; is it the right file?", r.limit>>20)
	}
	r.file, r.last, r.useCRC = append(r.file, data...), number, len(check) == 2
	return nil
}
