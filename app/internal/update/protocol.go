package update

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
)

// A connection carries one request, as JSON. Its answer is any number of replies with
// progress, and a last one without.

type verb string

const (
	doStatus   verb = "status"
	doInstall  verb = "install"
	doRollback verb = "rollback"
	doRestart  verb = "restart"
)

type request struct {
	Verb verb `json:"verb"`
	// Bundle is only ever compared with the names on the stick.
	Bundle string `json:"bundle,omitempty"`
}

type reply struct {
	Progress *Progress `json:"progress,omitempty"`
	Status   Status    `json:"status,omitzero"`
	Error    string    `json:"error,omitempty"`
}

const maxRequest = 4096

// Serve answers one connection. An install goes on to its end if the caller leaves.
func (s *System) Serve(conn io.ReadWriter) {
	replies := json.NewEncoder(conn)
	var req request
	var last reply
	err := json.NewDecoder(io.LimitReader(conn, maxRequest)).Decode(&req)
	if err == nil {
		err = s.do(req, func(p Progress) { _ = replies.Encode(reply{Progress: &p}) })
	}
	if err == nil {
		last.Status, err = s.Status()
	}
	if err != nil {
		last.Error = err.Error()
	}
	_ = replies.Encode(last) // the caller may have gone
}

func (s *System) do(req request, report func(Progress)) error {
	switch req.Verb {
	case doStatus:
		return nil
	case doInstall:
		return s.alone(func() error { return s.install(req.Bundle, report) })
	case doRollback:
		return s.alone(s.rollBack)
	case doRestart:
		return s.alone(s.restart)
	}
	return fmt.Errorf("the update service has no request %q", req.Verb)
}

// Client is the daemon's way to the system. Each call gives the status after it.
type Client struct {
	Dir string // the system's folder; empty where there is none
}

// Status describes the slots.
func (c Client) Status(ctx context.Context) (Status, error) {
	return c.call(ctx, request{Verb: doStatus}, nil)
}

// Install writes a bundle from a USB stick into the other slot. Without a name it
// takes the only one. The end of ctx does not stop it.
func (c Client) Install(ctx context.Context, bundle string, report func(Progress)) (Status, error) {
	return c.call(ctx, request{Verb: doInstall, Bundle: bundle}, report)
}

// Rollback has the next restart go to the previous version.
func (c Client) Rollback(ctx context.Context) (Status, error) {
	return c.call(ctx, request{Verb: doRollback}, nil)
}

// Restart begins an orderly reboot.
func (c Client) Restart(ctx context.Context) (Status, error) {
	return c.call(ctx, request{Verb: doRestart}, nil)
}

func (c Client) call(ctx context.Context, req request, report func(Progress)) (Status, error) {
	if c.Dir == "" {
		return Status{}, errors.New("only the Buskeeper image updates itself; here, install a newer package or binary")
	}
	conn, err := new(net.Dialer).DialContext(ctx, "unix", filepath.Join(c.Dir, socketName))
	if err != nil {
		return Status{}, fmt.Errorf("cannot reach the update service: %w", err)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	err = json.NewEncoder(conn).Encode(req)
	for replies := json.NewDecoder(conn); err == nil; {
		var r reply
		switch err = replies.Decode(&r); {
		case err != nil:
		case r.Error != "":
			return Status{}, errors.New(r.Error)
		case r.Progress == nil:
			return r.Status, nil
		case report != nil:
			report(*r.Progress)
		}
	}
	if ctx.Err() != nil {
		return Status{}, ctx.Err()
	}
	return Status{}, fmt.Errorf(`the update service gave no answer (%w); see "update status"`, err)
}
