package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"
	"golang.org/x/term"
)

const (
	password    = "correct horse"
	shellPrompt = "buskeeper> "
)

// cable is a terminal program at the far end of a console's line.
type cable struct {
	t      testing.TB
	far    *os.File
	near   *os.File
	enter  string
	screen transcript
	read   int        // how much of the screen has been looked at
	deaf   sync.Mutex // held, nothing is read
}

func newCable(t testing.TB) *cable {
	far, near, err := pty.Open()
	check(err)
	must(term.MakeRaw(int(near.Fd())))
	// Only a descriptor that does not block can be closed under a read.
	fd := must(syscall.Dup(int(far.Fd())))
	syscall.CloseOnExec(fd)
	check(syscall.SetNonblock(fd, true))
	check(far.Close())
	c := &cable{t: t, far: os.NewFile(uintptr(fd), "cable"), near: near, enter: "\r"}
	t.Cleanup(c.pull)
	go func() {
		for buf := make([]byte, 4096); ; {
			n, err := c.far.Read(buf)
			c.deaf.Lock()
			must(c.screen.Write(buf[:n]))
			c.deaf.Unlock()
			if err != nil {
				return
			}
		}
	}()
	return c
}

func (c *cable) pull() {
	c.far.Close()
	c.near.Close()
}

func (d *daemon) consolePath() string { return filepath.Join(d.home, "console") }

// plugConsole gives the daemon's console a new line.
func (d *daemon) plugConsole() *cable {
	c := newCable(d.t)
	_ = os.Remove(d.consolePath()) // it may not be there
	check(os.Symlink(c.near.Name(), d.consolePath()))
	return c
}

func (d *daemon) startWithConsole(config string) {
	args := []string{"run", "--data", d.data, "--console", d.consolePath()}
	if config != "" {
		args = append(args, "--config", writeFile(d.home, "plant.toml", config))
	}
	d.process = launch(d.t, command(args...))
	d.do("status")
}

// atConsole starts a blank appliance, and logs in as its engineer.
func atConsole(t *testing.T, config string) (*daemon, *cable) {
	t.Helper()
	d := newDaemon(t)
	c := d.plugConsole()
	d.startWithConsole(config)
	c.firstLogin()
	return d, c
}

func (c *cable) firstLogin() {
	c.t.Helper()
	c.await("No password is set yet")
	c.answer("login: ", "engineer", "New password: ", password, "Repeat the password: ", password)
	c.await(shellPrompt)
}

func (c *cable) login(user string) {
	c.t.Helper()
	c.answer("login: ", user, "Password: ", password)
	c.await(user + "@" + shellPrompt)
}

func (c *cable) send(typed string) { must(c.far.WriteString(typed)) }

func (c *cable) unread() []byte {
	c.screen.mu.Lock()
	defer c.screen.mu.Unlock()
	return c.screen.text.Bytes()[c.read:]
}

// await gives what has come, up to and with a text.
func (c *cable) await(text string) string {
	c.t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(time.Millisecond) {
		if before, _, found := bytes.Cut(c.unread(), []byte(text)); found {
			c.read += len(before) + len(text)
			return string(before) + text
		}
		if time.Now().After(deadline) {
			all := c.screen.String()
			c.t.Fatalf("%q does not come after:\n%s", text, all[max(len(all)-3000, 0):])
		}
	}
}

// answer takes prompts, each with what to type.
func (c *cable) answer(pairs ...string) {
	c.t.Helper()
	for pair := range slices.Chunk(pairs, 2) {
		c.await(pair[0])
		c.send(pair[1] + c.enter)
	}
}

// outcome waits for the prompt, and checks what came before it, however it was wrapped.
func (c *cable) outcome(want ...string) string {
	c.t.Helper()
	output := c.await(shellPrompt)
	expectText(c.t, strings.Join(strings.Fields(output), " "), want...)
	return output
}

func (c *cable) begin(line string) {
	c.t.Helper()
	c.send(line + c.enter)
	c.await("\r\n")
}

func (c *cable) run(line string, want ...string) string {
	c.t.Helper()
	c.begin(line)
	return c.outcome(want...)
}

// until repeats a command until it shows a text.
func (c *cable) until(line, want string) {
	c.t.Helper()
	eventually(c.t, func() error { return containing(strings.Join(strings.Fields(c.run(line)), " "), want) })
}

// expectPlain checks all that a dumb terminal of 80 columns has been sent.
func (c *cable) expectPlain() {
	c.t.Helper()
	for line := range strings.FieldsFuncSeq(c.screen.String(), func(r rune) bool { return r == '\r' || r == '\n' }) {
		typed := strings.Contains(line, shellPrompt) || strings.HasPrefix(line, "login: ") // such a line is echoed whole
		if strings.ContainsFunc(line, func(r rune) bool { return r > '~' || r < ' ' && r != '\b' }) || len(line) >= 80 && !typed {
			c.t.Errorf("the terminal got %q", line)
		}
	}
}

func (c *cable) take(n int) []byte {
	c.t.Helper()
	for deadline := time.Now().Add(patience); len(c.unread()) < n; time.Sleep(50 * time.Microsecond) {
		if time.Now().After(deadline) {
			c.t.Fatalf("%d bytes do not come, only %q", n, c.unread())
		}
	}
	taken := c.unread()[:n]
	c.read += n
	return taken
}

func xmodemCheck(data []byte, useCRC bool) []byte {
	var sum byte
	var crc uint16
	for _, b := range data {
		sum += b
		for bit := range 8 {
			feedback := byte(crc>>15) ^ b>>(7-bit)&1
			if crc <<= 1; feedback != 0 {
				crc ^= 0x1021
			}
		}
	}
	if useCRC {
		return []byte{byte(crc >> 8), byte(crc)}
	}
	return []byte{sum}
}

// upload sends a file by XMODEM, and spoils its second block once.
func (c *cable) upload(file string, size int, useCRC bool) {
	c.t.Helper()
	c.await("Ctrl-C cancels.\r\n")
	c.await("C")
	number := 0
	deliver := func(block []byte) byte {
		c.send(string(block))
		for {
			if answer := c.take(1)[0]; answer != 'C' {
				return answer
			}
		}
	}
	for part := range slices.Chunk([]byte(file), size) {
		number++
		data := append(part, bytes.Repeat([]byte{0x1A}, size-len(part))...)
		block := slices.Concat([]byte{byte(1 + size/1024), byte(number), ^byte(number)}, data, xmodemCheck(data, useCRC))
		if number == 2 && deliver(slices.Replace(slices.Clone(block), 9, 10, ^block[9])) != 0x15 {
			c.t.Fatal("a damaged block was not refused")
		}
		if answer := deliver(block); answer != 0x06 {
			c.t.Fatalf("block %d got the answer %02X", number, answer)
		}
	}
	if answer := deliver([]byte{0x04}); answer != 0x06 {
		c.t.Fatalf("the end got the answer %02X", answer)
	}
}

func (c *cable) download() (file string) {
	c.t.Helper()
	c.await("Ctrl-C cancels.\r\n")
	for c.send("C"); c.take(1)[0] != 0x04; c.send("\x06") {
		block := c.take(132)
		if data := block[2:130]; bytes.Equal(block[130:], xmodemCheck(data, true)) && block[0] == byte(len(file)/128+1) {
			file += string(data)
		} else {
			c.t.Fatalf("a block is % X", block)
		}
	}
	c.send("\x06")
	return file
}

// largeGSD is ioGSD with comments that do not compress away.
func largeGSD(size int) string {
	var b strings.Builder
	for n := uint64(1); b.Len() < size; n = n*6364136223846793005 + 1442695040888963407 {
		fmt.Fprintf(&b, "; %x\tGer\xe4t? %[1]d\n", n)
	}
	return b.String() + ioGSD
}
