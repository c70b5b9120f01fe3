package engine

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"
	"time"

	"github.com/buskeeper/buskeeper/hal"
)

// process is one run of the engine.
type process struct {
	cmd    *exec.Cmd
	orders chan []byte
	exited chan struct{}
	err    error // once exited
}

// maxOrders may wait for an engine that does not read them; then it counts as hung.
const maxOrders = 16 * MaxUnits

// startProcess runs this very binary again, even if its file has been replaced since.
func startProcess(args []string, memory *os.File, guard *hal.Guard, stderr io.Writer) (*process, error) {
	post, err := guard.NewPost()
	if err != nil {
		return nil, err
	}
	defer post.Close()
	cmd := exec.Command("/proc/self/exe", args...)
	cmd.Args[0] = os.Args[0]
	cmd.ExtraFiles, cmd.Stderr = []*os.File{memory, post}, stderr
	// A Ctrl-C is for the supervisor, which then stops the engine in good order.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	stdin, err := cmd.StdinPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return nil, fmt.Errorf("cannot start the engine process: %w", err)
	}
	p := &process{cmd: cmd, orders: make(chan []byte, maxOrders), exited: make(chan struct{})}
	go func() {
		defer stdin.Close()
		for o := range p.orders {
			_, _ = stdin.Write(o) // it fails only when the engine has gone, which Wait reports
		}
	}()
	go func() {
		p.err = cmd.Wait()
		close(p.exited)
	}()
	return p, nil
}

func (p *process) send(o order) {
	encoded, _ := json.Marshal(o) // a plan is plain data
	select {
	case p.orders <- encoded:
	default:
		p.kill()
	}
}

func (p *process) kill() { _ = p.cmd.Process.Kill() } // it may have ended already

func (p *process) ended() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// stop asks the engine to wind down, and kills it if that takes too long.
func (p *process) stop(limit time.Duration) {
	close(p.orders)
	select {
	case <-p.exited:
	case <-time.After(limit):
		p.kill()
		<-p.exited
	}
}
