package hal

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

type end interface {
	Send([]byte) error
	Receive([]byte, time.Duration) (int, bool, error)
	Close() error
}

func newPty(t testing.TB) *Pty {
	t.Helper()
	p, err := OpenPty()
	check(t, err)
	t.Cleanup(func() { check(t, p.Close()) })
	return p
}

func openPort(t testing.TB, path string, baud int) *Serial {
	t.Helper()
	s, err := OpenSerial(SerialConfig{Path: path, Baud: baud})
	check(t, err)
	t.Cleanup(func() { check(t, s.Close()) })
	return s
}

// pass sends frame and expects exactly that at the other end.
func pass(t testing.TB, from, to end, frame, buf []byte) {
	check(t, from.Send(frame))
	got := 0
	for got < len(frame) {
		n, damaged, err := to.Receive(buf[got:], Now()+patience)
		if err != nil || damaged || n == 0 {
			t.Fatalf("after %d bytes: n %d, damaged %v, error %v", got, n, damaged, err)
		}
		got += n
	}
	if !bytes.Equal(buf[:got], frame) {
		t.Fatalf("got % x, want % x", buf[:got], frame)
	}
}

func passEveryByte(t *testing.T, a, b end) {
	t.Helper()
	frame := []byte{0xFF, 0x00, 0x00, 0xFF, 0xFF}
	for i := range 256 {
		frame = append(frame, byte(i))
	}
	pass(t, a, b, frame, make([]byte, 600))
	pass(t, b, a, frame, make([]byte, 600))
}

func TestPtyReopensAtEveryRate(t *testing.T) {
	p := newPty(t)
	for _, baud := range profibusRates {
		for range 3 {
			s := openPort(t, p.Path(), baud)
			passEveryByte(t, s, p)
			check(t, s.SetBaud(baud))
			passEveryByte(t, s, p)
			check(t, s.Close())
			check(t, p.Send([]byte("unheard")))
		}
	}
}

func TestFreshPtyIsRaw(t *testing.T) {
	p := newPty(t)
	dev, err := openTTY(p.Path())
	check(t, err)
	plain := &Serial{stream: stream{dev: dev}}
	defer plain.Close()
	passEveryByte(t, p, plain)
}

func TestReceiveWaitsOutItsDeadline(t *testing.T) {
	p := newPty(t)
	for _, e := range []end{p, openPort(t, p.Path(), 19200)} {
		deadline := Now() + 2*time.Millisecond
		n, damaged, err := e.Receive(make([]byte, 1), deadline)
		if n != 0 || damaged || err != nil || Now() < deadline {
			t.Errorf("%T: n %d, damaged %v, error %v, %v before the deadline", e, n, damaged, err, deadline-Now())
		}
	}
}

// receiveForever starts a Receive and gives it time to block.
func receiveForever(e end) <-chan error {
	done := make(chan error, 1)
	go func() {
		_, _, err := e.Receive(make([]byte, 1), math.MaxInt64)
		done <- err
	}()
	time.Sleep(5 * time.Millisecond)
	return done
}

func TestCloseEndsReceive(t *testing.T) {
	for _, e := range []end{newPty(t), openPort(t, newPty(t).Path(), 19200)} {
		done := receiveForever(e)
		check(t, e.Close())
		if err := <-done; !errors.Is(err, os.ErrClosed) {
			t.Errorf("%T: got %v", e, err)
		}
	}
}

func TestSignalsDoNotEndReceive(t *testing.T) {
	p := newPty(t)
	s := openPort(t, p.Path(), 19200)
	thread, got := make(chan int), make(chan string)
	go func() {
		PinThread()
		thread <- unix.Gettid()
		got <- fmt.Sprint(s.Receive(make([]byte, 8), math.MaxInt64))
	}()
	tid := <-thread
	for range 10 {
		time.Sleep(time.Millisecond)
		check(t, unix.Tgkill(os.Getpid(), tid, unix.SIGURG))
	}
	check(t, p.Send([]byte{0xE5}))
	if result := <-got; result != "1 false <nil>" {
		t.Errorf("got %s", result)
	}
}

func TestVanishedPortFailsAndItsLinkReopens(t *testing.T) {
	link := filepath.Join(t.TempDir(), "bus")
	for range 3 {
		p := newPty(t)
		check(t, os.Symlink(p.Path(), link))
		s := openPort(t, link, 19200)
		passEveryByte(t, s, p)
		waiting := receiveForever(s)
		check(t, p.Close())
		wantError(t, <-waiting, link, "gone")
		_, _, err := s.Receive(make([]byte, 1), 0)
		wantError(t, err, "gone")
		wantError(t, s.Send([]byte{1}), "gone")
		wantError(t, s.SetBaud(9600), "gone")
		check(t, s.Close())
		check(t, os.Remove(link))
	}
}

func TestSendOutlastsAPeerThatDoesNotRead(t *testing.T) {
	p := newPty(t)
	s := openPort(t, p.Path(), 19200)
	for _, pair := range [][2]end{{s, p}, {p, s}} {
		from, to := pair[0], pair[1]
		for range 2000 {
			check(t, from.Send(make([]byte, 255)))
		}
		check(t, from.Send([]byte{0xE5}))
		for buf, n := make([]byte, 4096), 0; n == 0 || buf[n-1] != 0xE5; {
			var err error
			if n, _, err = to.Receive(buf, Now()+patience); n == 0 {
				t.Fatalf("%T lost its newest frame: %v", from, err)
			}
		}
	}
}

func TestRefusalsGiveAdviceAndLeakNothing(t *testing.T) {
	dir, free, taken := t.TempDir(), newPty(t), newPty(t)
	file := filepath.Join(dir, "file")
	check(t, os.WriteFile(file, nil, 0o600))
	owner := openPort(t, taken.Path(), 187500)
	before := openDescriptors(t)
	for _, c := range []struct {
		path      string
		direction Direction
		want      []string
	}{
		{filepath.Join(dir, "missing"), Direction{}, []string{"does not exist", "overlay"}},
		{file, Direction{}, []string{"not a serial port", "/dev/tty"}},
		{dir, Direction{}, []string{"not a serial port"}},
		{os.DevNull, Direction{}, []string{"not a serial port"}},
		{taken.Path(), Direction{}, []string{"another Buskeeper", "stop"}},
		{free.Path(), Direction{Mode: DirectionKernel}, []string{"no RS-485 mode", `"none"`}},
		{free.Path(), Direction{Mode: DirectionGPIO, Line: "no-such-line"}, []string{"cannot tell", `"none"`}},
	} {
		_, err := OpenSerial(SerialConfig{Path: c.path, Baud: 9600, Direction: c.direction})
		wantError(t, err, append(c.want, c.path)...)
	}
	check(t, openPort(t, free.Path(), 9600).Close())
	check(t, newPty(t).Close())
	if after := openDescriptors(t); !slices.Equal(before, after) {
		t.Errorf("descriptors were %q, and are %q", before, after)
	}
	if tio, err := owner.stream.dev.termios(); err != nil || tio.Ospeed != 187500 {
		t.Errorf("the refused open left the owner at %d bit/s, error %v", tio.Ospeed, err)
	}
}

func TestChildrenInheritNoPort(t *testing.T) {
	if childArg() != "" {
		for _, target := range openDescriptors(t) {
			if strings.HasPrefix(target, "/dev/pt") {
				t.Errorf("inherited %s", target)
			}
		}
		return
	}
	openPort(t, newPty(t).Path(), 19200)
	run(t, child(t, "list"))
}

func TestPermissionAdvice(t *testing.T) {
	if childArg() == "" {
		run(t, unprivileged(child(t, "open")))
		return
	}
	p := newPty(t)
	check(t, os.Chmod(p.Path(), 0))
	_, err := OpenSerial(SerialConfig{Path: p.Path(), Baud: 19200})
	wantError(t, err, "permission denied", "dialout")
}

func TestOrdinaryUserReopensAfterOwnerIsKilled(t *testing.T) {
	switch path := childArg(); path {
	case "":
		run(t, unprivileged(child(t, "supervise")))
	case "supervise":
		p := newPty(t)
		owner := child(t, p.Path())
		out, err := owner.StdoutPipe()
		check(t, err)
		check(t, owner.Start())
		for lines := bufio.NewScanner(out); lines.Scan() && lines.Text() != "open"; {
			t.Log(lines.Text())
		}
		_, err = OpenSerial(SerialConfig{Path: p.Path(), Baud: 19200})
		wantError(t, err, "another Buskeeper")
		check(t, owner.Process.Kill())
		wantError(t, owner.Wait(), "killed")
		passEveryByte(t, openPort(t, p.Path(), 19200), p)
	default:
		s := openPort(t, path, 19200)
		fmt.Println("open")
		check(t, <-receiveForever(s))
	}
}

// instantUART has a pty pass for a UART that took every setting.
type instantUART struct{ device }

func (instantUART) kind() portKind                  { return kindUART }
func (instantUART) transmitterEmpty() (bool, error) { return true, nil }

func (instantUART) serialInfo() (serialInfo, error) {
	return serialInfo{uartType: uartPL011, baudBase: 12000000}, nil
}

func (u instantUART) termios() (unix.Termios, error) {
	tio, err := u.device.termios()
	tio.Cflag |= unix.PARENB
	return tio, err
}

func TestSteadyStateAllocatesNothing(t *testing.T) {
	p := newPty(t)
	s := openPort(t, p.Path(), 19200)
	frame, buf := []byte{0x10, 0xFF, 0x02, 0x49, 0x4A, 0x16}, make([]byte, 64)
	cycle := func() {
		check(t, s.SetBaud(12000000))
		pass(t, s, p, frame, buf)
		pass(t, p, s, frame, buf)
		for _, wait := range []time.Duration{0, 20 * time.Microsecond} {
			_, _, err := s.Receive(buf, Now()+wait)
			check(t, err)
		}
		SleepUntil(Now() + 10*time.Microsecond)
	}
	if n := testing.AllocsPerRun(100, cycle); n != 0 {
		t.Errorf("%v allocations with direction none", n)
	}
	var err error
	s.stream.dev = instantUART{s.stream.dev}
	s.enable, err = claimOutput("GPIO11", &periphPin{}, false)
	check(t, err)
	if n := testing.AllocsPerRun(100, cycle); n != 0 {
		t.Errorf("%v allocations with direction gpio", n)
	}
}

func BenchmarkExchange(b *testing.B) {
	p := newPty(b)
	s := openPort(b, p.Path(), 19200)
	frame, buf := make([]byte, 11), make([]byte, 64)
	b.ReportAllocs()
	for b.Loop() {
		pass(b, s, p, frame, buf)
		pass(b, p, s, frame, buf)
	}
}
