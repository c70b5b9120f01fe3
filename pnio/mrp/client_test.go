package mrp_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/pcap"
	"github.com/buskeeper/buskeeper/pnio/internal/pntest"
	"github.com/buskeeper/buskeeper/pnio/mrp"
)

const ms = time.Millisecond

const (
	// What an S7-1500 writes for "mrpdomain-1".
	domainHex = "c3d687fe789e03a1acdbe5bfcbbc27b6"
	otherHex  = "ffffffffffffffffffffffffffffffff"
)

func padded(format string, args ...any) []byte {
	frame := pntest.Hex(fmt.Sprintf(format, args...))
	return append(frame, make([]byte, 60-len(frame))...)
}

func testFrame(state int, domain string) []byte {
	return padded("01154e000001 0200000000f1 88e3 0001  0212 8000 0200000000f0 0000 %04x 0003 00001234  0112 0007 %s 0000", state, domain)
}

func changeFrame(interval int, domain string) []byte {
	return padded("01154e000002 0200000000f1 88e3 0001  030a 8000 0200000000f0 %04x  0112 0008 %s 0000", interval, domain)
}

func linkFrame(port, kind, interval, sequence int) []byte {
	return padded("01154e000002 0200000000a%d 88e3 0001  %02x0c 020000000001 0000 %04x 0001 0000  0112 %04x %s 0000", port, kind, interval, sequence, domainHex)
}

var ringOpen, ringClosed = testFrame(0, domainHex), testFrame(1, domainHex)

type sent struct {
	at    time.Duration
	port  int
	frame []byte
}

func (s sent) String() string { return fmt.Sprintf("%v, port %d: %x\n", s.at, s.port, s.frame) }

// station is a client on virtual time, with a switch that records.
type station struct {
	*mrp.Client
	t          *testing.T
	now        time.Duration
	forwarding [2]bool
	sent       []sent
	flushes    []time.Duration
}

func (s *station) Send(port int, frame []byte) {
	s.sent = append(s.sent, sent{s.now, port, bytes.Clone(frame)})
}
func (s *station) SetForwarding(port int, on bool) { s.forwarding[port] = on }
func (s *station) Flush()                          { s.flushes = append(s.flushes, s.now) }

func newStation(t *testing.T, forwarding ...bool) *station {
	s := &station{t: t, forwarding: [2]bool(forwarding)}
	s.Client = mrp.NewClient(mrp.Config{
		MAC: pnio.MAC{2, 0, 0, 0, 0, 1}, Ports: [2]pnio.MAC{{2, 0, 0, 0, 0, 0xA0}, {2, 0, 0, 0, 0, 0xA1}}, Forwarding: s.forwarding,
	}, s)
	s.Configure(mrp.Settings{Client: true, Domain: mrp.DomainNamed("mrpdomain-1")})
	return s
}

// joining is a station whose port 1 has just got its link.
func joining(t *testing.T) *station {
	s := newStation(t, true, false)
	s.link(1, true)
	return s
}

func (s *station) pass(d time.Duration) {
	end := s.now + d
	for wake := s.Step(s.now); wake <= end; wake = s.Step(s.now) {
		s.now = wake
	}
	s.now = end
}

func (s *station) link(port int, up bool) {
	s.SetLink(s.now, port, up)
	s.pass(0)
}

func (s *station) hear(frame []byte, ports ...int) {
	for _, port := range ports {
		s.Receive(s.now, port, frame)
	}
	s.pass(0)
}

func (s *station) hearFor(d time.Duration, frame []byte, ports ...int) {
	for range d / (20 * ms) {
		s.hear(frame, ports...)
		s.pass(20 * ms)
	}
}

func (s *station) expectPorts(want ...bool) {
	s.t.Helper()
	if s.forwarding != [2]bool(want) {
		s.t.Fatalf("at %v the ports forward %v, want %v", s.now, s.forwarding, want)
	}
}

func (s *station) expectSent(want ...sent) {
	s.t.Helper()
	if !slices.EqualFunc(s.sent, want, func(a, b sent) bool { return a.at == b.at && a.port == b.port && bytes.Equal(a.frame, b.frame) }) {
		s.t.Fatalf("sent\n%v\nwant\n%v", s.sent, want)
	}
	s.sent = nil
}

func (s *station) expectRing(want mrp.Ring) {
	s.t.Helper()
	if got := s.Ring(s.now); got != want {
		s.t.Fatalf("at %v the ring is %q, want %q", s.now, got, want)
	}
}

func linkMessages(port, kind int) (list []sent) {
	for i, interval := range []int{80, 60, 40, 20, 0} {
		list = append(list, sent{time.Duration(i) * 20 * ms, port, linkFrame(port, kind, interval, i+1)})
	}
	return list
}

func TestDomainNamed(t *testing.T) {
	for name, want := range map[string]string{"mrpdomain-1": domainHex, "default-mrpdomain": otherHex} {
		if got := fmt.Sprintf("%x", mrp.DomainNamed(name)); got != want {
			t.Errorf("%s is %s, want %s", name, got, want)
		}
	}
}

func TestFirstLinkForwardsAtOnce(t *testing.T) {
	s := newStation(t, false, false)
	s.link(1, true)
	s.expectPorts(false, true)
	s.pass(time.Second)
	s.link(1, false)
	s.pass(time.Second)
	s.expectPorts(false, false)
	s.expectSent()
}

func TestSecondLinkIsAnnouncedBeforeItForwards(t *testing.T) {
	s := joining(t)
	s.pass(99 * ms)
	s.expectPorts(true, false)
	s.pass(ms)
	s.expectPorts(true, true)
	s.pass(time.Second)
	s.expectSent(linkMessages(0, 5)...)
}

func TestLostLinkIsAnnouncedOnTheOther(t *testing.T) {
	for lost := range 2 {
		s := newStation(t, true, true)
		s.link(lost, false)
		s.pass(time.Second)
		s.expectPorts(lost == 1, lost == 0)
		s.expectSent(linkMessages(1-lost, 4)...)
	}
}

func TestPrimaryLostWhileJoining(t *testing.T) {
	s := joining(t)
	s.sent = nil
	s.link(0, false)
	s.expectPorts(false, true)
	s.expectSent(sent{0, 1, linkFrame(1, 4, 80, 2)})
}

func TestTimersOfTheProject(t *testing.T) {
	s := newStation(t, true, true)
	s.Configure(mrp.Settings{Client: true, Domain: mrp.DomainNamed("mrpdomain-1"), Repeats: 1, LinkDown: 5 * ms, LinkUp: ms})
	s.link(1, false)
	s.pass(time.Second)
	s.link(1, true)
	s.pass(99 * ms)
	s.expectSent(sent{0, 0, linkFrame(0, 4, 5, 1)}, sent{5 * ms, 0, linkFrame(0, 4, 0, 2)},
		sent{1000 * ms, 0, linkFrame(0, 5, 1, 3)}, sent{1001 * ms, 0, linkFrame(0, 5, 0, 4)})
	s.expectPorts(true, false) // a manager has not had the time to be heard
}

func TestTopologyChangeFlushesAfterItsInterval(t *testing.T) {
	s := newStation(t, true, true)
	s.link(1, false)
	s.hear(changeFrame(5, otherHex), 0)
	s.hear(changeFrame(30, domainHex), 0)
	s.pass(time.Second)
	if !slices.Equal(s.flushes, []time.Duration{30 * ms}) {
		t.Errorf("flushed at %v", s.flushes)
	}
	s.expectSent(linkMessages(0, 4)[0])
}

func TestFramesAreRelayedOnlyPastABlockedPort(t *testing.T) {
	s := joining(t)
	s.sent = nil
	change := changeFrame(30, domainHex)
	s.hear(ringOpen, 0, 1)
	s.hear(change, 1)
	s.hear(ringClosed, 0)
	s.expectPorts(true, true)
	s.hear(ringClosed, 0, 1)
	s.expectSent(sent{0, 1, ringOpen}, sent{0, 0, ringOpen}, sent{0, 0, change}, sent{0, 1, ringClosed})
}

func TestPortStaysBlockedUntilTheManagerHasClosed(t *testing.T) {
	s := joining(t)
	s.hear(changeFrame(0, domainHex), 0) // of the break that has just been mended
	s.hearFor(2*time.Second, ringOpen, 0, 1)
	s.expectPorts(true, false)
	s.expectRing(mrp.Open)
	s.pass(500 * ms) // the manager is held up
	s.expectPorts(true, false)
	s.hear(ringClosed, 0, 1)
	s.expectPorts(true, true)
	s.expectRing(mrp.Closed)
}

func TestPortForwardsIfTheRingIsOpenElsewhere(t *testing.T) {
	s := joining(t)
	s.hearFor(80*ms, ringOpen, 1)
	s.expectPorts(true, false)
	s.hearFor(20*ms, ringOpen, 1)
	s.expectPorts(true, true)
}

func TestWhatWasHeardBeforeAStallDoesNotCount(t *testing.T) {
	s := joining(t)
	s.now += 500 * ms
	s.Receive(s.now, 0, changeFrame(30, domainHex))
	s.hear(ringClosed, 0, 1)
	s.expectPorts(true, false)
	s.hearFor(20*ms, ringClosed, 0, 1)
	s.expectPorts(true, false)
	s.hear(ringClosed, 0, 1)
	s.expectPorts(true, true)
}

func TestStallsDoNotKeepALineBlocked(t *testing.T) {
	s := joining(t)
	for range 6 {
		s.expectPorts(true, false)
		s.now += 60 * ms
		s.pass(0)
	}
	s.pass(20 * ms)
	s.expectPorts(true, true)
}

func TestRingWithoutAManagerIsKeptOpen(t *testing.T) {
	s := joining(t)
	for range 100 {
		own := s.sent
		if s.sent = nil; len(own) != 1 || own[0].port != 0 {
			t.Fatalf("at %v sent %v, want one message", s.now, own)
		}
		s.hear(own[0].frame, 1)
		s.pass(20 * ms)
	}
	s.now += 500 * ms
	s.pass(40 * ms)
	s.expectPorts(true, false)
	s.expectRing(mrp.Unmanaged)
	s.pass(200 * ms) // the ring is cut
	s.expectPorts(true, true)
}

func TestWithoutTheRoleItIsSilentButCareful(t *testing.T) {
	s := newStation(t, true, false)
	s.Configure(mrp.Settings{})
	s.link(1, true)
	s.pass(60 * ms)
	s.expectSent()
	s.hearFor(time.Second, ringOpen, 0, 1)
	s.expectPorts(true, false)
	s.hearFor(40*ms, ringClosed, 0, 1)
	s.expectPorts(true, true)
}

func TestRingFollowsTheTestFrames(t *testing.T) {
	s := newStation(t, true, true)
	s.expectRing(mrp.NoManager)
	s.hear(testFrame(1, otherHex), 0)
	s.expectRing(mrp.OtherDomain)
	s.hear(slices.Insert(bytes.Clone(ringClosed), 12, 0x81, 0, 0xE0, 0), 0)
	s.expectRing(mrp.Closed)
	for n := range 56 {
		s.hear(ringOpen[:n], 0)
	}
	s.expectRing(mrp.Closed)
	s.pass(time.Second)
	s.expectRing(mrp.NoManager)
}

func TestTsharkDecodesWhatIsSent(t *testing.T) {
	s := joining(t)
	s.link(0, false)
	var packets []pcap.Packet
	for _, f := range s.sent {
		packets = append(packets, pcap.Packet{Time: f.at, Frame: f.frame})
	}
	args := []string{"-T", "fields", "-E", "occurrence=f", "-e", "_ws.expert"}
	for _, field := range []string{"type", "sa", "interval", "blocked", "sequence_id", "domain_uuid"} {
		args = append(args, "-e", "pn_mrp."+field)
	}
	const want = "0x05 02:00:00:00:00:01 80 0x0001 0x0001 c3d687fe-789e-03a1-acdb-e5bfcbbc27b6 " +
		"0x04 02:00:00:00:00:01 80 0x0001 0x0002 c3d687fe-789e-03a1-acdb-e5bfcbbc27b6"
	if got := strings.Join(strings.Fields(pntest.Tshark(t, packets, args...)), " "); got != want {
		t.Errorf("tshark read\n%s\nwant\n%s", got, want)
	}
}

// No single frame may open the port while the manager forwards, or keep the client awake.
func FuzzReceive(f *testing.F) {
	for _, frame := range [][]byte{ringOpen, ringClosed, changeFrame(30, domainHex), linkFrame(0, 5, 80, 1)} {
		f.Add(frame)
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		s := joining(t)
		s.hear(frame, 1)
		s.hearFor(200*ms, ringOpen, 0, 1)
		s.expectPorts(true, false)
		s.pass(70 * time.Second)
		s.expectPorts(true, true)
		if wake := s.Step(s.now); wake != pnio.Never {
			t.Errorf("it wants to wake at %v", wake)
		}
	})
}
