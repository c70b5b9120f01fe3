package daemon

import (
	"net"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
)

// asNobody runs f on a thread of another user's, which ends with it.
func asNobody(t *testing.T, f func()) {
	done := make(chan syscall.Errno)
	go func() {
		runtime.LockOSThread()
		const unchanged, nobody = ^uintptr(0), 65534
		_, _, errno := syscall.RawSyscall(syscall.SYS_SETRESUID, unchanged, nobody, unchanged)
		if errno == 0 {
			f()
		}
		done <- errno
	}()
	if errno := <-done; errno != 0 && os.Getenv("BUSKEEPER_REQUIRE_ALL") == "1" {
		t.Fatal(errno)
	} else if errno != 0 {
		t.Skipf("needs root, to act as another user: %v", errno)
	}
}

func TestSpareAddressIsTheOwnersAlone(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	dir := t.TempDir()
	check(os.MkdirAll(filepath.Join(dir, socketName, "in the way"), 0o700))
	l, err := listen(dir)
	check(err)
	defer l.Close()
	address := l.Addr().String()
	admitted := func(client net.Conn, err error) bool {
		check(err)
		defer client.Close()
		conn, err := l.Accept()
		check(err)
		defer conn.Close()
		return l.admits(conn)
	}
	if !admitted(dialFolder(t.Context(), dir)) {
		t.Error("the owner is refused")
	}
	var stranger net.Conn
	asNobody(t, func() { stranger, err = new(net.Dialer).DialContext(t.Context(), "unix", address) })
	if admitted(stranger, err) {
		t.Error("another user is admitted")
	}

	check(l.Close())
	var impostor net.Listener
	asNobody(t, func() { impostor, err = new(net.ListenConfig).Listen(t.Context(), "unix", address) })
	check(err)
	defer impostor.Close()
	if conn, err := dialFolder(t.Context(), dir); err == nil {
		conn.Close()
		t.Error("another user passes for the daemon")
	}
}
