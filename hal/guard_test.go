package hal

import (
	"io"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// guardRig has pipes for lines: each level is a byte, and the end shows that nobody holds the line.
type guardRig struct {
	Guard
	t     *testing.T
	hung  atomic.Bool // once
	acted chan struct{}
	ended chan struct{}
}

func newGuardRig(t *testing.T) *guardRig {
	original := driveLine
	driveLine = func(fd int, level bool) error {
		_, err := unix.Write(fd, []byte{'0' + bit(level)})
		return err
	}
	r := &guardRig{t: t, acted: make(chan struct{}, 16)}
	t.Cleanup(func() {
		r.Close()
		<-r.ended
		driveLine = original
	})
	return r
}

func (r *guardRig) stand() {
	post, err := r.NewPost()
	check(r.t, err)
	if r.ended != nil {
		<-r.ended
		<-r.acted
	}
	ended := make(chan struct{})
	r.ended = ended
	go func() {
		defer close(ended)
		StandGuard(post, time.Millisecond, func() bool { return r.hung.Swap(false) }, func() { r.acted <- struct{}{} })
	}()
	r.settle(time.Minute)
}

func (r *guardRig) open(safe bool) (Output, *os.File) {
	var ends [2]int
	check(r.t, unix.Pipe2(ends[:], unix.O_CLOEXEC|unix.O_NONBLOCK))
	pin := os.NewFile(uintptr(ends[0]), "pin")
	check(r.t, pin.SetReadDeadline(time.Now().Add(time.Minute)))
	r.t.Cleanup(func() { pin.Close() })
	out := r.add("GPIO26", ends[1], safe, safe)
	return out, pin
}

func (r *guardRig) wantLevels(pin *os.File, want string) {
	r.t.Helper()
	if got, err := io.ReadAll(pin); string(got) != want || err != nil {
		r.t.Errorf("the line was driven to %q and then %v, want %q and its release", got, err, want)
	}
}

func TestGuardMakesLinesSafeWhileTheirOwnerHangs(t *testing.T) {
	r := newGuardRig(t)
	low, lowPin := r.open(false) // before there is anybody to tell
	r.stand()
	high, highPin := r.open(true)
	r.settle(time.Minute)
	check(t, low.Set(true))
	check(t, high.Set(false))
	r.hung.Store(true)
	<-r.acted
	check(t, r.Restore())
	check(t, low.Close())
	r.wantLevels(lowPin, "101")
	check(t, high.Close())
	r.wantLevels(highPin, "010")
	wantError(t, low.Set(true), "GPIO26", "closed")
}

func TestGuardMakesLinesSafeWhenTheirOwnerDies(t *testing.T) {
	r := newGuardRig(t)
	r.stand()
	out, pin := r.open(false)
	check(t, out.Set(true))
	// As the kernel would, and before the answer to the list has been read.
	check(t, unix.Close(out.(*guardedOutput).fd))
	r.Close()
	r.wantLevels(pin, "10")
}

func TestGuardTellsASuccessorOfEveryLine(t *testing.T) {
	r := newGuardRig(t)
	r.stand()
	out, pin := r.open(true)
	r.settle(time.Minute)
	r.stand() // the first leaves it safe
	check(t, out.Set(false))
	r.hung.Store(true)
	<-r.acted
	check(t, out.Close())
	r.wantLevels(pin, "101")
}
