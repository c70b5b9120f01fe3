package hal

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Namespace is a private network for tests and simulations. It has no name in
// the file system, and goes away with its interfaces once it is closed and its
// last socket is too. It is safe for concurrent use.
type Namespace struct {
	mu       sync.Mutex
	file     *os.File
	closed   chan struct{}
	children sync.WaitGroup
}

var errNamespaceClosed = fmt.Errorf("network namespace: %w", os.ErrClosed)

// NewNamespace makes a network that has only a loopback interface. It needs
// root, or a process that was started with [UserNamespaceAttr].
func NewNamespace() (*Namespace, error) {
	n := &Namespace{closed: make(chan struct{})}
	err := visit(func() error { return unix.Unshare(unix.CLONE_NEWNET) }, func() (err error) {
		// IPv6 would chatter on every new link. A kernel without it has no such file.
		_ = os.WriteFile("/proc/sys/net/ipv6/conf/default/disable_ipv6", []byte("1"), 0)
		if err := setUp("lo"); err != nil {
			return err
		}
		n.file, err = threadNamespace()
		return err
	})
	if errors.Is(err, unix.EPERM) {
		err = fmt.Errorf("%w: run as root with CAP_SYS_ADMIN and CAP_NET_ADMIN, or under unshare -Urn", err)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot make a network namespace: %w", err)
	}
	return n, nil
}

func threadNamespace() (*os.File, error) { return os.Open("/proc/thread-self/ns/net") }

// visit runs f on a thread that move has taken to another namespace. The thread
// is brought back and not ended, since its end would kill the children that it
// once started with a parent-death signal.
func visit(move, f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := threadNamespace()
	if err != nil {
		return err
	}
	defer home.Close()
	// Leave only if the way back is open.
	if err := setNamespace(home); err != nil {
		return err
	}
	if err := move(); err != nil {
		return err
	}
	defer func() {
		if err := setNamespace(home); err != nil {
			// Going on would put this goroutine's sockets on the wrong network.
			panic(fmt.Errorf("hal: cannot leave a network namespace: %w", err))
		}
	}()
	return f()
}

func setNamespace(f *os.File) error {
	return withFd(f, func(fd int) error { return unix.Setns(fd, unix.CLONE_NEWNET) })
}

// withFd keeps the descriptor of a namespace open while use runs.
func withFd(f *os.File, use func(fd int) error) error {
	raw, err := f.SyscallConn()
	if err != nil || raw.Control(func(fd uintptr) { err = use(int(fd)) }) != nil {
		return errNamespaceClosed
	}
	return err
}

// Do runs f inside the namespace, on the calling goroutine. An [Ethernet], [UDP],
// [Interface] or other socket that f opens stays there, whoever uses it later.
// Goroutines that f starts are outside.
func (n *Namespace) Do(f func() error) error {
	return visit(func() error { return setNamespace(n.file) }, f)
}

// Start starts cmd inside the namespace; the caller waits for it. The child is
// killed when the namespace is closed or this process ends.
func (n *Namespace) Start(cmd *exec.Cmd) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.isClosed() {
		return errNamespaceClosed
	}
	var attr syscall.SysProcAttr
	if cmd.SysProcAttr != nil {
		attr = *cmd.SysProcAttr
	}
	attr.Pdeathsig = syscall.SIGKILL
	cmd.SysProcAttr = &attr
	started := make(chan error)
	n.children.Go(func() {
		// The signal comes when the parent thread ends, so no one else may end it.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := n.Do(cmd.Start)
		process := cmd.Process
		started <- err
		if err == nil {
			<-n.closed
			_ = process.Kill() // it may have ended long ago
		}
	})
	return <-started
}

func (n *Namespace) isClosed() bool {
	select {
	case <-n.closed:
		return true
	default:
		return false
	}
}

// Connect lays a virtual cable from a new interface called name to a new one
// called peerName in peer, which may be n. It returns when both are up and have
// a carrier.
func (n *Namespace) Connect(name string, peer *Namespace, peerName string) error {
	err := withFd(peer.file, func(fd int) error {
		attrs := netlink.NewLinkAttrs()
		attrs.Name = name
		veth := netlink.NewVeth(attrs)
		veth.PeerName, veth.PeerNamespace = peerName, netlink.NsFd(fd)
		return n.Do(func() error { return netlink.LinkAdd(veth) })
	})
	for _, step := range []func(string) error{setUp, awaitCarrier} {
		if err == nil {
			err = errors.Join(n.Do(func() error { return step(name) }), peer.Do(func() error { return step(peerName) }))
		}
	}
	if errors.Is(err, unix.EOPNOTSUPP) {
		err = fmt.Errorf("%w: load the kernel's veth module", err)
	}
	if err != nil {
		return fmt.Errorf("cannot connect %s to %s: %w", name, peerName, err)
	}
	return nil
}

func setUp(name string) error {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return err
	}
	return netlink.LinkSetUp(link)
}

// awaitCarrier bridges the time, up to a second, in which a new link drops frames.
func awaitCarrier(name string) error {
	for limit := Now() + 30*time.Second; Now() < limit; time.Sleep(time.Millisecond) {
		if link, err := findLink(name); err != nil || hasCarrier(link) {
			return err
		}
	}
	return fmt.Errorf("%s gets no carrier", name)
}

// Close kills the children of Start and gives the namespace up. Further calls do nothing.
func (n *Namespace) Close() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.isClosed() {
		return nil
	}
	close(n.closed)
	n.children.Wait()
	return n.file.Close()
}
