package hal

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxGuarded is how many outputs a [Guard] takes.
const maxGuarded = 32

// guardPatience bounds the wait for the other process to let go of a line.
const guardPatience = 20 * time.Millisecond

// Guard has GPIO outputs that a second process can switch too, to make them safe when
// this one hangs or dies. That one runs [StandGuard]. The zero value is ready; it is not
// for concurrent use.
//
// The two share a socket. Each message is the whole list: a byte, then each line's safe
// level, with the lines' descriptors. Each is answered once the earlier ones are closed.
type Guard struct {
	post    *os.File
	owed    int // answers
	outputs []*guardedOutput
}

type guardedOutput struct {
	guard       *Guard
	line        string
	fd          int // -1 once closed
	level, safe bool
}

// Open claims a line, named as for [CheckLine], and drives it to level.
func (g *Guard) Open(line string, level, safe bool) (Output, error) {
	if len(g.outputs) == maxGuarded {
		return nil, lineError(line, fmt.Errorf("at most %d lines can be guarded", maxGuarded))
	}
	chip, offset, err := findLine(line)
	if err != nil {
		return nil, err
	}
	config := unix.GPIOV2LineConfig{Flags: lineFlagOutput, Num_attrs: 1}
	config.Attrs[0] = unix.GPIOV2LineConfigAttribute{Attr: unix.GPIOV2LineAttribute{Id: unix.GPIO_V2_LINE_ATTR_ID_OUTPUT_VALUES, Flags: uint64(bit(level))}, Mask: 1}
	fd, err := requestLine(chip.path, offset, config)
	if err != nil {
		return nil, lineError(line, err)
	}
	return g.add(line, fd, level, safe), nil
}

func (g *Guard) add(line string, fd int, level, safe bool) Output {
	o := &guardedOutput{guard: g, line: line, fd: fd, level: level, safe: safe}
	g.outputs = append(g.outputs, o)
	g.tell()
	return o
}

// NewPost gives the file for a process that is to stand guard, in place of any before it.
// The caller closes it once that process has it.
func (g *Guard) NewPost() (*os.File, error) {
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("cannot make the socket for guarding GPIO lines: %w", err)
	}
	g.Close()
	g.post, g.owed = os.NewFile(uintptr(ends[0]), "guard"), 0
	g.tell()
	return os.NewFile(uintptr(ends[1]), "guard's post"), nil
}

func (g *Guard) tell() {
	if g.post == nil {
		return
	}
	list, fds := []byte{0}, []int{}
	for _, o := range g.outputs {
		list, fds = append(list, bit(o.safe)), append(fds, o.fd)
	}
	// It fails only for a process that has died or hangs, and its successor is told all.
	if unix.Sendmsg(int(g.post.Fd()), list, unix.UnixRights(fds...), nil, unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL) == nil {
		g.owed++
	}
	g.settle(0)
}

// settle reads the answers that come within a time.
func (g *Guard) settle(patience time.Duration) {
	for end := Now() + patience; g.post != nil && g.owed > 0; {
		fd := int(g.post.Fd())
		if n, _ := recvfrom(fd, make([]byte, 1), nil); n == 1 {
			g.owed--
		} else if n == 0 || Now() >= end || poll(&[2]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}, {Fd: -1}}, max(end-Now(), 0)) != nil {
			return
		}
	}
}

// Restore drives each line to its last level again, after the other process has made them safe.
func (g *Guard) Restore() (err error) {
	for _, o := range g.outputs {
		err = errors.Join(err, o.Set(o.level))
	}
	return err
}

// Close ends [StandGuard], which makes the lines that are still open safe.
func (g *Guard) Close() {
	if g.post != nil {
		_ = g.post.Close() // nothing is buffered
		g.post = nil
	}
}

func (o *guardedOutput) Set(level bool) error {
	if o.fd < 0 {
		return lineError(o.line, os.ErrClosed)
	}
	o.level = level
	return lineError(o.line, driveLine(o.fd, level))
}

// Close waits for the other process, as the line is free only once both have closed it.
func (o *guardedOutput) Close() error {
	if o.fd < 0 {
		return nil
	}
	g, fd := o.guard, o.fd
	o.fd, g.outputs = -1, slices.DeleteFunc(g.outputs, func(other *guardedOutput) bool { return other == o })
	g.tell()
	g.settle(guardPatience)
	return lineError(o.line, unix.Close(fd))
}

// StandGuard takes the file of [Guard.NewPost]. While it has lines it calls hung once a period,
// and for as long as that is true drives them to their safe levels and then calls acted.
// It also does so before it returns, which is when the guard is closed or its process has died.
// Between changes of the lines it does not allocate.
func StandGuard(post *os.File, period time.Duration, hung func() bool, acted func()) {
	defer post.Close()
	var lines []int
	var safe []byte
	makeSafe := func() {
		for i, fd := range lines {
			_ = driveLine(fd, safe[i] != 0) // nothing more can be done for a line that has failed
		}
		if len(lines) > 0 {
			acted()
		}
	}
	release := func() {
		for _, fd := range lines {
			_ = unix.Close(fd)
		}
	}
	defer release()
	defer makeSafe()
	for socket := int(post.Fd()); ; {
		waiting := [2]unix.PollFd{{Fd: int32(socket), Events: unix.POLLIN}, {Fd: -1}}
		if len(lines) > 0 && poll(&waiting, period) == nil && waiting[0].Revents == 0 {
			if hung() {
				makeSafe()
			}
			continue
		}
		newLines, newSafe, ok := receiveLines(socket)
		if !ok {
			return
		}
		release()
		lines, safe = newLines, newSafe
		_ = sendto(socket, []byte{0}, nil) // without an answer the guard waits a little
	}
}

// receiveLines waits for a list, and reports false if there will be no more.
func receiveLines(socket int) (lines []int, safe []byte, ok bool) {
	list, control := make([]byte, 1+maxGuarded), make([]byte, unix.CmsgSpace(4*maxGuarded))
	n, size, _, _, err := unix.Recvmsg(socket, list, control, unix.MSG_CMSG_CLOEXEC)
	// A guard that dies with an answer unread causes a reset, which comes ahead of its last lists.
	if errors.Is(err, unix.EINTR) || errors.Is(err, unix.ECONNRESET) {
		return receiveLines(socket)
	} else if err != nil || n == 0 {
		return nil, nil, false
	}
	if messages, _ := unix.ParseSocketControlMessage(control[:size]); len(messages) == 1 { // it is the kernel's
		lines, _ = unix.ParseUnixRights(&messages[0])
	}
	return lines, list[1:], true
}

// driveLine sets a line of requestLine. Tests replace it.
var driveLine = func(fd int, level bool) error {
	values := unix.GPIOV2LineValues{Bits: uint64(bit(level)), Mask: 1}
	return ioctl(fd, unix.GPIO_V2_LINE_SET_VALUES_IOCTL, unsafe.Pointer(&values))
}

func bit(level bool) byte {
	if level {
		return 1
	}
	return 0
}
