package daemon

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"
)

// A daemon listens on a socket in its data folder. Where the disk will not take one,
// just when status is needed most, it listens on an abstract address that is named after
// the folder. That has no mode, so each end checks who the other is.

const socketName = "control.sock"

// folder is an open data folder.
type folder struct {
	*os.File
	stat syscall.Stat_t
}

func openFolder(dir string) (*folder, error) {
	file, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	f := &folder{File: file}
	if err := syscall.Fstat(int(file.Fd()), &f.stat); err != nil {
		file.Close()
		return nil, err
	}
	return f, nil
}

// socketPath is short however long the folder's is: an address holds only 107 bytes.
func (f *folder) socketPath() string { return fmt.Sprintf("/proc/self/fd/%d/%s", f.Fd(), socketName) }

func (f *folder) spareAddress() string {
	return fmt.Sprintf("@buskeeper-%x-%x", f.stat.Dev, f.stat.Ino)
}

// peerIs reports whether the other end of conn is this user, or root.
func peerIs(conn net.Conn, user uint32) bool {
	raw, err := conn.(*net.UnixConn).SyscallConn()
	if err != nil {
		return false
	}
	var peer *syscall.Ucred
	failed := raw.Control(func(fd uintptr) {
		peer, err = syscall.GetsockoptUcred(int(fd), syscall.SOL_SOCKET, syscall.SO_PEERCRED)
	})
	return failed == nil && err == nil && (peer.Uid == user || peer.Uid == 0)
}

type socket struct {
	*net.UnixListener
	path string // "" for the spare address
}

func (s *socket) admits(conn net.Conn) bool {
	return s.path != "" || peerIs(conn, uint32(os.Geteuid()))
}

func (s *socket) Close() error {
	if s.path != "" {
		_ = os.Remove(s.path) // the next start would remove it too
	}
	return s.UnixListener.Close()
}

// listen is called with the folder locked, so a socket that is there is a dead daemon's.
func listen(dir string) (*socket, error) {
	f, err := openFolder(dir)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	path := filepath.Join(dir, socketName)
	_ = os.Remove(path) // bind reports what is left in the way
	config := net.ListenConfig{Control: func(_, _ string, c syscall.RawConn) (err error) {
		// Set before bind, the mode holds from the moment that the file exists.
		return errors.Join(c.Control(func(fd uintptr) { err = syscall.Fchmod(int(fd), 0o600) }), err)
	}}
	l, err := config.Listen(context.Background(), "unix", f.socketPath())
	if err != nil {
		var spareErr error
		if l, spareErr = config.Listen(context.Background(), "unix", f.spareAddress()); spareErr != nil {
			return nil, fmt.Errorf("cannot make %s: %w", path, errors.Unwrap(err))
		}
		path = ""
	}
	s := &socket{l.(*net.UnixListener), path}
	s.SetUnlinkOnClose(false)
	return s, nil
}

func dialFolder(ctx context.Context, dir string) (net.Conn, error) {
	f, err := openFolder(dir)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	var dialer net.Dialer
	conn, err := dialer.DialContext(ctx, "unix", f.socketPath())
	if err == nil {
		return conn, nil
	}
	conn, spareErr := dialer.DialContext(ctx, "unix", f.spareAddress())
	switch {
	case spareErr != nil:
		return nil, err
	case !peerIs(conn, f.stat.Uid):
		conn.Close()
		return nil, err
	case os.Geteuid() != 0 && uint32(os.Geteuid()) != f.stat.Uid:
		conn.Close() // the daemon would, without saying why
		return nil, fs.ErrPermission
	}
	return conn, nil
}
