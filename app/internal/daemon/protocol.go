package daemon

import (
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"net"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/console"
)

// A connection carries one command, as JSON values. The client sends a request. The
// daemon then uses the client's terminal through orders, and ends with done.

type request struct {
	console.Request
	// Complete, if given, asks how this line could go on.
	Complete *string `json:"complete,omitempty"`
}

// verb is what an order asks for. Those from doAsk on get a reply.
type verb string

const (
	doPrint   verb = "print"
	doWrite   verb = "write"
	doDone    verb = "done"
	doAsk     verb = "ask"
	doReceive verb = "receive"
	doSend    verb = "send"
	doFinish  verb = "finish"
)

type order struct {
	Verb     verb             `json:"verb"`
	Style    console.Style    `json:"style,omitempty"`
	Text     string           `json:"text,omitempty"` // output, a prompt, or when done the error
	Data     []byte           `json:"data,omitempty"`
	Secret   bool             `json:"secret,omitempty"`
	Whole    bool             `json:"whole,omitempty"`
	Transfer console.Transfer `json:"transfer,omitzero"`
	Choices  []console.Choice `json:"choices,omitempty"`
}

// reply answers an order or, at any time, cancels the command.
type reply struct {
	Cancel   bool   `json:"cancel,omitempty"`
	Data     []byte `json:"data,omitempty"`
	Error    string `json:"error,omitempty"`
	NotExist bool   `json:"not_exist,omitempty"`
}

func replyWith(data []byte, err error) reply {
	if err != nil {
		return reply{Error: err.Error(), NotExist: errors.Is(err, fs.ErrNotExist)}
	}
	return reply{Data: data}
}

// remoteError keeps, across the socket, that a file is missing.
type remoteError struct {
	text     string
	notExist bool
}

func (e remoteError) Error() string { return e.text }

func (e remoteError) Is(target error) bool { return e.notExist && target == fs.ErrNotExist }

const (
	maxRequest = 1 << 20
	maxMessage = config.MaxExportSize/3*4 + maxRequest
)

// receiver bounds each message, not the connection.
type receiver struct {
	limited *io.LimitedReader
	decoder *json.Decoder
}

func newReceiver(conn net.Conn) receiver {
	limited := &io.LimitedReader{R: conn}
	return receiver{limited, json.NewDecoder(limited)}
}

func (r receiver) next(message any, limit int64) error {
	r.limited.N = limit
	return r.decoder.Decode(message)
}
