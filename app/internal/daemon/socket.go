package daemon

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/console"
)

const (
	maxClients = 256
	// requestTimeout frees the place of a client that never speaks.
	requestTimeout = 30 * time.Second
)

func (d *daemon) serve(ctx context.Context, l *socket) {
	var clients sync.WaitGroup
	defer clients.Wait()
	defer l.Close()
	defer context.AfterFunc(ctx, func() { l.UnixListener.Close() })()
	places := make(chan struct{}, maxClients)
	for ctx.Err() == nil {
		places <- struct{}{}
		conn, err := l.Accept()
		if err != nil {
			<-places
			time.Sleep(10 * time.Millisecond) // out of descriptors, or stopping
			continue
		}
		clients.Go(func() {
			defer func() { <-places }()
			defer conn.Close()
			if l.admits(conn) {
				d.answer(ctx, conn)
			}
		})
	}
}

func (d *daemon) answer(life context.Context, conn net.Conn) {
	defer context.AfterFunc(life, func() { time.AfterFunc(100*time.Millisecond, func() { conn.Close() }) })()
	ctx, cancel := context.WithCancel(life)
	defer cancel()
	t := &remoteTerminal{ctx: ctx, orders: json.NewEncoder(conn), replies: make(chan reply, 1)}
	done, messages := order{Verb: doDone}, newReceiver(conn)
	var req request
	_ = conn.SetReadDeadline(time.Now().Add(requestTimeout))
	if err := messages.next(&req, maxRequest); err != nil {
		done.Text = fmt.Sprintf("the command is unreadable, or longer than %d bytes", maxRequest)
		_ = t.orders.Encode(done) // the client may have gone
		return
	}
	_ = conn.SetReadDeadline(time.Time{})
	go func() {
		defer cancel()
		t.takeReplies(messages)
	}()
	a, err := d.current(ctx)
	if err == nil && req.Complete != nil {
		done.Choices = a.Owner().Complete(ctx, *req.Complete)
	} else if err == nil {
		err = a.Owner().Run(ctx, req.Request, t)
	}
	if err == nil && life.Err() != nil && console.TimeLimit(req.Words) == 0 { // a watch that nobody ended
		err = errStopping
	}
	if err != nil {
		done.Text = err.Error()
	}
	_ = t.orders.Encode(done) // the client may have gone
}

// remoteTerminal is the terminal at the other end of a connection.
type remoteTerminal struct {
	ctx     context.Context
	orders  *json.Encoder
	replies chan reply
}

// takeReplies returns when the client cancels, or goes.
func (t *remoteTerminal) takeReplies(messages receiver) {
	for {
		var r reply
		if err := messages.next(&r, maxMessage); err != nil || r.Cancel {
			return
		}
		select {
		case t.replies <- r:
		default: // nothing was asked
		}
	}
}

func (t *remoteTerminal) call(o order) ([]byte, error) {
	if err := t.orders.Encode(o); err != nil {
		return nil, err
	}
	select {
	case r := <-t.replies:
		if r.Error != "" {
			return nil, remoteError{r.Error, r.NotExist}
		}
		return r.Data, nil
	case <-t.ctx.Done():
		return nil, t.ctx.Err()
	}
}

func (t *remoteTerminal) Print(style console.Style, text string) error {
	return t.orders.Encode(order{Verb: doPrint, Style: style, Text: text})
}

func (t *remoteTerminal) Ask(prompt string, secret bool) (string, error) {
	answer, err := t.call(order{Verb: doAsk, Text: prompt, Secret: secret})
	return string(answer), err
}

func (t *remoteTerminal) Receive(transfer console.Transfer) ([]byte, error) {
	return t.call(order{Verb: doReceive, Transfer: transfer})
}

func (t *remoteTerminal) Send(transfer console.Transfer) (console.Sink, error) {
	_, err := t.call(order{Verb: doSend, Transfer: transfer})
	return t, err
}

func (t *remoteTerminal) Write(data []byte) (int, error) {
	return len(data), t.orders.Encode(order{Verb: doWrite, Data: data})
}

func (t *remoteTerminal) Finish(whole bool) error {
	_, err := t.call(order{Verb: doFinish, Whole: whole})
	return err
}
