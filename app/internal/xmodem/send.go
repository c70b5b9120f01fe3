package xmodem

import (
	"bytes"
	"errors"
	"time"
)

// Writer sends a text file as it is written, in the short blocks that every
// receiver takes. It fills the last one with line ends: many receivers keep the
// padding, and the customary Ctrl-Z would spoil JSON or TOML.
type Writer struct {
	line    Line
	useCRC  bool
	number  byte
	pending []byte
}

// NewWriter waits until a receiver asks for the file.
func NewWriter(line Line) (*Writer, error) {
	for range longBlock {
		b, err := line.Next(startPatience)
		switch {
		case timedOut(err):
			return nil, errNoReceiver
		case err != nil:
			return nil, err
		case b == wantCRC || b == nak:
			return &Writer{line: line, useCRC: b == wantCRC}, nil
		case b == ctrlC || cancels(line, b):
			settle(line)
			return nil, errCancelled
		}
	}
	return nil, errNoReceiver
}

var errNoReceiver = errors.New("nobody took the file; after this command, start an XMODEM download in your terminal program")

func (w *Writer) Write(p []byte) (int, error) {
	for w.pending = append(w.pending, p...); len(w.pending) >= shortBlock; w.pending = w.pending[shortBlock:] {
		w.number++
		data := w.pending[:shortBlock]
		if err := w.deliver(seal(append([]byte{soh, w.number, ^w.number}, data...), data, w.useCRC)); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

// Close returns once the receiver has the whole file.
func (w *Writer) Close() error {
	if len(w.pending) > 0 {
		if _, err := w.Write(bytes.Repeat([]byte{'\n'}, shortBlock-len(w.pending))); err != nil {
			return err
		}
	}
	// Some receivers close their port before their last acknowledge has left it. As
	// they have acknowledged every block, silence is no failure here.
	for range endTries {
		if _, err := w.line.Write([]byte{eot}); err != nil {
			return err
		}
		if taken, err := w.answer(bytePatience); taken || err != nil {
			return err
		}
	}
	return nil
}

const endTries = 3

// Abort tells the receiver that the file will not be finished.
func (w *Writer) Abort() { abort(w.line) }

func (w *Writer) deliver(block []byte) error {
	for range maxTries {
		if _, err := w.line.Write(block); err != nil {
			return err
		}
		if taken, err := w.answer(blockPatience); taken || err != nil {
			return err
		}
	}
	return errBadLine
}

func (w *Writer) answer(within time.Duration) (taken bool, err error) {
	for range longBlock {
		b, err := w.line.Next(within)
		switch {
		case timedOut(err):
			return false, nil
		case err != nil || b == ack || b == nak:
			return b == ack, err
		case b == ctrlC || cancels(w.line, b):
			return false, errCancelled
		}
	}
	return false, nil
}
