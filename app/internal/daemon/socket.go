package daemon

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/console"
)

const (
	socketName = "control.sock"
	maxRequest = 1 << 20
	maxClients = 256
	// ioTimeout frees the place of a client that neither speaks nor listens.
	ioTimeout = 30 * time.Second
)

// A connection carries one request and its response, each a JSON value.
type request struct {
	Words []string `json:"words"`
	JSON  bool     `json:"json"`
}

type response struct {
	Output string `json:"output"`
	Error  string `json:"error,omitempty"`
}

// viaFolder gives f a short path to the socket: an address holds only 107 bytes.
func viaFolder[T any](dir string, f func(path string) (T, error)) (T, error) {
	folder, err := os.Open(dir)
	if err != nil {
		var none T
		return none, err
	}
	defer folder.Close()
	return f(fmt.Sprintf("/proc/self/fd/%d/%s", folder.Fd(), socketName))
}

type socket struct {
	*net.UnixListener
	path string
}

func (s *socket) Close() error {
	_ = os.Remove(s.path) // the next start would remove it too
	return s.UnixListener.Close()
}

// listen is called with the folder locked, so a socket that is there is a dead daemon's.
func listen(dir string) (*socket, error) {
	path := filepath.Join(dir, socketName)
	_ = os.Remove(path) // bind reports what is left in the way
	config := net.ListenConfig{Control: func(_, _ string, c syscall.RawConn) (err error) {
		// Set before bind, the mode holds from the moment that the file exists.
		return errors.Join(c.Control(func(fd uintptr) { err = syscall.Fchmod(int(fd), 0o600) }), err)
	}}
	l, err := viaFolder(dir, func(path string) (net.Listener, error) { return config.Listen(context.Background(), "unix", path) })
	if err != nil {
		return nil, fmt.Errorf("cannot make %s: %w", path, errors.Unwrap(err))
	}
	s := &socket{l.(*net.UnixListener), path}
	s.SetUnlinkOnClose(false)
	return s, nil
}

func serve(ctx context.Context, l *socket, appliance *console.Appliance) {
	var clients sync.WaitGroup
	defer clients.Wait()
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
			answer(ctx, conn, appliance)
		})
	}
}

func answer(ctx context.Context, conn net.Conn, appliance *console.Appliance) {
	_ = conn.SetReadDeadline(time.Now().Add(ioTimeout))
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now().Add(100 * time.Millisecond)) })()
	var req request
	var resp response
	err := json.NewDecoder(io.LimitReader(conn, maxRequest)).Decode(&req)
	if err != nil {
		err = fmt.Errorf("the command is unreadable, or longer than %d bytes", maxRequest)
	} else {
		resp.Output, err = appliance.Run(ctx, "ctl", req.Words, req.JSON)
	}
	if err != nil {
		resp.Error = err.Error()
	}
	if ctx.Err() == nil {
		_ = conn.SetWriteDeadline(time.Now().Add(ioTimeout))
	}
	_ = json.NewEncoder(conn).Encode(resp) // the client has gone
}

// Call runs one command in the daemon of a data folder.
func Call(ctx context.Context, dir string, words []string, asJSON bool) (string, error) {
	conn, err := viaFolder(dir, func(path string) (net.Conn, error) { return new(net.Dialer).DialContext(ctx, "unix", path) })
	switch {
	case errors.Is(err, fs.ErrPermission):
		return "", fmt.Errorf("only the owner of %s may command its daemon; run this as that user", dir)
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return "", fmt.Errorf(`no daemon is running on %s; start one with "appliance run --data %[1]s"`, dir)
	case err != nil:
		return "", fmt.Errorf("cannot reach the daemon on %s: %w", dir, err)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	_ = conn.SetDeadline(time.Now().Add(3 * time.Minute))    // longer than the daemon gives a command
	_ = json.NewEncoder(conn).Encode(request{words, asJSON}) // the response says what went wrong
	var resp response
	if err := json.NewDecoder(conn).Decode(&resp); err != nil {
		return "", errors.New("the daemon gave no answer, so the command may or may not have taken effect")
	}
	if resp.Error != "" {
		return resp.Output, errors.New(resp.Error)
	}
	return resp.Output, nil
}
