package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mdlayher/packet"
	"github.com/vishvananda/netlink"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/hal/haltest"
)

// lan is an Ethernet switch in a private network.
type lan struct {
	t     testing.TB
	space *hal.Namespace
	ports int
}

func newLAN(t testing.TB) *lan {
	l := &lan{t: t, space: haltest.Namespace(t)}
	check(l.space.Do(func() error {
		snooping := false // its reports would be the only traffic that is not ours
		bridge := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "switch", TxQLen: -1}, MulticastSnooping: &snooping}
		return errors.Join(netlink.LinkAdd(bridge), netlink.LinkSetUp(bridge))
	}))
	return l
}

// lanPort is a port of the switch, with the private network at the other end of its cable.
type lanPort struct {
	*hal.Namespace
	lan  *lan
	name string
}

// host makes a private network whose interface pn0 is plugged in.
func (l *lan) host() lanPort { return l.plug(haltest.Namespace(l.t), "pn0") }

func (l *lan) plug(host *hal.Namespace, iface string) lanPort {
	l.ports++
	p := lanPort{host, l, fmt.Sprint("port", l.ports)}
	check(l.space.Connect(p.name, host, iface))
	p.apply(func(port netlink.Link) error { return netlink.LinkSetMaster(port, must(netlink.LinkByName("switch"))) })
	return p
}

// apply does something to the switch's end of the cable.
func (p lanPort) apply(change func(netlink.Link) error) {
	check(p.lan.space.Do(func() error { return change(must(netlink.LinkByName(p.name))) }))
}

// listen opens a raw socket on the switch's end of the cable, until the test ends.
func (p lanPort) listen(filter ...bpf.Instruction) (socket *packet.Conn) {
	p.apply(func(port netlink.Link) (err error) {
		socket, err = packet.Listen(&net.Interface{Index: port.Attrs().Index}, packet.Raw, unix.ETH_P_ALL, &packet.Config{Filter: must(bpf.Assemble(filter))})
		return err
	})
	p.lan.t.Cleanup(func() { socket.Close() })
	return socket
}

// startOn is start inside a private network.
func (d *daemon) startOn(host *hal.Namespace, config string) *daemon {
	d.t.Helper()
	check(host.Do(func() error {
		d.start(config)
		return nil
	}))
	return d
}

// recording is a capture file that grows.
type recording struct {
	mu   sync.Mutex
	file []byte
}

// record captures both directions of a port's cable until the test ends.
func (p lanPort) record() *recording {
	socket := p.listen()
	r := &recording{file: must(binary.Append(nil, binary.LittleEndian, []uint32{0xA1B2C3D4, 4<<16 | 2, 0, 0, 0xFFFF, 1}))}
	go func() {
		for buf := make([]byte, 0xFFFF); ; {
			n, _, err := socket.ReadFrom(buf)
			if err != nil {
				return
			}
			now := hal.Now()
			header := []uint32{uint32(now / time.Second), uint32(now % time.Second / time.Microsecond), uint32(n), uint32(n)}
			r.mu.Lock()
			r.file = append(must(binary.Append(r.file, binary.LittleEndian, header)), buf[:n]...)
			r.mu.Unlock()
		}
	}()
	return r
}

// expectWellFormed has tshark judge the capture, in which it must find these summaries.
func (r *recording) expectWellFormed(t *testing.T, summaries ...string) {
	t.Run("tshark", func(t *testing.T) {
		haltest.NeedTools(t, "tshark")
		r.mu.Lock()
		path := writeFile(t.TempDir(), "all.pcap", string(r.file))
		r.mu.Unlock()
		// The WireGuard dissector would claim RPC requests, which also begin with 04 00.
		out := string(must(exec.Command("tshark", "-n", "--disable-protocol", "wg", "-r", path, "-T", "fields",
			"-e", "_ws.malformed", "-e", "_ws.expert.severity", "-e", "_ws.expert.message", "-e", "_ws.col.Info").Output()))
		const warning, failure = "6291456", "8388608"
		for row := range strings.Lines(out) {
			f := strings.Split(row, "\t")
			// It takes a new connection with the same UUID for the old one.
			warned := strings.Contains(f[1], warning) && !strings.Contains(f[2], "alarm ref changed")
			if f[0] != "" || warned || strings.Contains(f[1], failure) {
				t.Errorf("tshark objects: %.400s", row)
			}
		}
		for _, summary := range summaries {
			if !strings.Contains(out, summary) {
				t.Errorf("the capture has no %q", summary)
			}
		}
	})
}

// awaitBus waits for a bus's state, and parts of the reason.
func (d *daemon) awaitBus(name, state string, reason ...string) {
	d.t.Helper()
	eventually(d.t, func() error {
		for _, b := range d.status().Buses {
			if b.Name == name {
				return errors.Join(unless(b.State == state, "%+v is not %s", b, state), containing(b.Reason, reason...))
			}
		}
		return fmt.Errorf("there is no bus %s", name)
	})
}

func (d *daemon) awaitLED(name, pattern string) {
	d.t.Helper()
	eventually(d.t, func() error {
		lamps := decode[struct {
			LEDs []struct{ Name, Pattern string }
		}](d.t, d.do("status")).LEDs
		return containing(fmt.Sprint(lamps), "{"+name+" "+pattern+"}")
	})
}

// change commits keys and values, in pairs. An empty value deletes its key.
func (d *daemon) change(pairs ...string) {
	d.t.Helper()
	for ; len(pairs) > 0; pairs = pairs[2:] {
		if pairs[1] == "" {
			d.do("config", "delete", pairs[0])
		} else {
			d.do("config", "set", pairs[0], pairs[1])
		}
	}
	if _, err := d.try("config", "commit"); err != nil {
		d.t.Fatal(err)
	}
}
