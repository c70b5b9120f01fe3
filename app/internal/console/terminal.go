package console

import "io"

// Terminal is the user's end of a command: a person's screen, or a script. Its
// methods wait for the user, so a command must hold nothing that others need while it calls them.
type Terminal interface {
	Print(style Style, text string) error
	Ask(prompt string, secret bool) (string, error)
	// Receive takes a file from the user.
	Receive(Transfer) ([]byte, error)
	// Send gives one to the user, by XMODEM or to a path.
	Send(Transfer) (Sink, error)
}

// Style says what a terminal may do to a text.
type Style uint8

// The styles.
const (
	Prose    Style = iota // wrapped and paged
	Listing               // paged, but fit to be copied
	Data                  // left as it is
	Stream                // wrapped, and goes on until Ctrl-C
	Frame                 // replaces the one before
	Progress              // one line, gone with the next output; a script gets none
	Note                  // Prose that is not part of the answer; a script gets it on standard error
)

// Transfer says how a file travels. With neither a path nor XMODEM it is pasted.
type Transfer struct {
	Path   string `json:",omitempty"` // among the user's own files
	XMODEM bool   `json:",omitempty"`
	Limit  int    `json:",omitempty"` // in bytes, of a file to receive
}

// Sink is a file on its way to the user.
type Sink interface {
	io.Writer
	// Finish must be called once. A file that is not whole is dropped.
	Finish(whole bool) error
}
