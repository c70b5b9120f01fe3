package daemon

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"sync"
	"syscall"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/console"
)

// Client runs commands in the daemon of a data folder.
type Client struct{ Dir string }

// cancelPatience is how long a command that has been cancelled may take to say its last.
const cancelPatience = 3 * time.Second

var errNoAnswer = errors.New("the daemon gave no answer, so the command may or may not have taken effect")

func (c Client) dial(ctx context.Context) (net.Conn, error) {
	conn, err := dialFolder(ctx, c.Dir)
	switch {
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("only the owner of %s may command its daemon; run this as that user", c.Dir)
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return nil, fmt.Errorf(`no daemon is running on %s; start one with "appliance run --data %[1]s"`, c.Dir)
	case ctx.Err() != nil && err != nil:
		return nil, errors.New("interrupted")
	case err != nil:
		return nil, fmt.Errorf("cannot reach the daemon on %s: %w", c.Dir, err)
	}
	return conn, nil
}

// Complete gives nothing if the daemon cannot be reached; the command will say why.
func (c Client) Complete(ctx context.Context, line string) []console.Choice {
	conn, err := c.dial(ctx)
	if err != nil {
		return nil
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(10 * time.Second))
	var done order
	if json.NewEncoder(conn).Encode(request{Complete: &line}) != nil || newReceiver(conn).next(&done, maxMessage) != nil {
		return nil
	}
	return done.Choices
}

// Run runs one command. Without an error it has taken effect.
func (c Client) Run(ctx context.Context, req console.Request, t console.Terminal) error {
	conn, err := c.dial(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	var sending sync.Mutex
	send := func(message any) {
		sending.Lock()
		defer sending.Unlock()
		_ = json.NewEncoder(conn).Encode(message) // the next order, or its absence, says what went wrong
	}
	send(request{Request: req})
	defer context.AfterFunc(ctx, func() {
		time.AfterFunc(cancelPatience, func() { conn.Close() })
		send(reply{Cancel: true})
	})()

	end := userEnd{terminal: t, send: send}
	defer end.dropFile()
	for orders, limit := newReceiver(conn), console.TimeLimit(req.Words); ; {
		if limit > 0 {
			_ = conn.SetReadDeadline(time.Now().Add(limit + time.Minute))
		}
		var o order
		if err := orders.next(&o, maxMessage); err != nil {
			return errNoAnswer
		}
		switch {
		case o.Verb == doDone && o.Text != "":
			return errors.New(o.Text)
		case o.Verb == doDone:
			return nil
		}
		if err := end.obey(o); err != nil && ctx.Err() == nil {
			return err
		}
	}
}

// userEnd carries out the daemon's orders on a terminal.
type userEnd struct {
	terminal console.Terminal
	send     func(any)
	file     console.Sink // that is being written, or nil
}

// obey gives the error of an order that takes no reply.
func (u *userEnd) obey(o order) (err error) {
	var data []byte
	switch {
	case o.Verb == doPrint:
		return u.terminal.Print(o.Style, o.Text)
	case o.Verb == doWrite && u.file != nil:
		_, err = u.file.Write(o.Data)
		return err
	case o.Verb == doAsk:
		var answer string
		answer, err = u.terminal.Ask(o.Text, o.Secret)
		data = []byte(answer)
	case o.Verb == doReceive:
		data, err = u.terminal.Receive(o.Transfer)
	case o.Verb == doSend && u.file == nil:
		var file console.Sink
		if file, err = u.terminal.Send(o.Transfer); err == nil {
			u.file = file
		}
	case o.Verb == doFinish && u.file != nil:
		u.file, err = nil, u.file.Finish(o.Whole)
	default:
		return errors.New("the daemon is of another version; use its own binary")
	}
	if errors.Is(err, context.Canceled) {
		return nil // the daemon is being told
	}
	u.send(replyWith(data, err))
	return nil
}

func (u *userEnd) dropFile() {
	if u.file != nil {
		_ = u.file.Finish(false) // the command's own error says why
	}
}
