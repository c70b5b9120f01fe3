package main

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
)

// junk makes the frames of a flood. A frame is valid until the next is made.
type junk struct {
	target   [6]byte
	targetIP [4]byte
	// cyclic is a real frame of the target's peer, without its tag.
	cyclic []byte
	size   int  // to which frames are filled
	crowd  bool // each frame has another sender, and none of them answers ARP

	random *rand.ChaCha8
	count  uint32
	frame  []byte
}

var (
	everyStation = [6]byte{0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF}
	strangerMAC  = [6]byte{2, 0, 0, 0, 0, 99}
	strangerIP   = [4]byte{192, 168, 0, 99}
)

// junkKind is one sort of traffic. If it is answered, the answers show that it was understood.
type junkKind struct {
	name     string
	next     func(*junk)
	answered bool
}

var junkKinds = []junkKind{
	{"broadcast", (*junk).broadcast, false},
	{"ARP", (*junk).arp, false},
	{"DCP Identify", (*junk).identify, true},
	{"DCP Get", (*junk).get, true},
	{"DCP Set", (*junk).set, true},
	{"RPC garbage", (*junk).garbage, false},
	{"RPC fragments", (*junk).fragment, true},
	{"RPC activities", (*junk).activity, true},
	{"alarms", (*junk).alarm, false},
	{"cyclic", (*junk).imitation, false},
}

func (j *junk) mixed() { junkKinds[j.random.Uint64()%uint64(len(junkKinds))].next(j) }

func (j *junk) make(kind junkKind) []byte {
	j.count++
	kind.next(j)
	j.noise(j.size - len(j.frame))
	return j.frame
}

func (j *junk) bytes(b ...byte) { j.frame = append(j.frame, b...) }

func (j *junk) words(words ...uint16) {
	for _, w := range words {
		j.frame = binary.BigEndian.AppendUint16(j.frame, w)
	}
}

func (j *junk) long(v uint32) { j.frame = binary.BigEndian.AppendUint32(j.frame, v) }

func (j *junk) noise(n int) {
	if at := len(j.frame); n > 0 {
		j.frame = slices.Grow(j.frame, n)[:at+n]
		_, _ = j.random.Read(j.frame[at:]) // it cannot fail
	}
}

func (j *junk) sender() (mac [6]byte, ip [4]byte) {
	if mac, ip = strangerMAC, strangerIP; j.crowd {
		binary.BigEndian.PutUint32(mac[2:], j.count)
		ip[3] = 100 + byte(j.count%64) // the kernel has one table of neighbours for all its networks
	}
	return mac, ip
}

func (j *junk) begin(to [6]byte, etherType uint16) {
	from, _ := j.sender()
	j.frame = append(append(j.frame[:0], to[:]...), from[:]...)
	j.words(etherType)
}

// udp begins a datagram of at least the given length, and says how long it is.
func (j *junk) udp(to [6]byte, toIP [4]byte, port uint16, least int) int {
	length := max(least, j.size-42)
	_, from := j.sender()
	j.begin(to, 0x0800)
	j.words(0x4500, uint16(28+length), 0, 0x4000, 0x4011, 0)
	j.bytes(from[:]...)
	j.bytes(toIP[:]...)
	var sum uint32
	for at := 14; at < 34; at += 2 {
		sum += uint32(binary.BigEndian.Uint16(j.frame[at:]))
	}
	binary.BigEndian.PutUint16(j.frame[24:], ^uint16(sum%0xFFFF))
	j.words(49152, port, uint16(8+length), 0)
	return length
}

func (j *junk) broadcast() {
	j.udp(everyStation, [4]byte{192, 168, 0, 255}, [...]uint16{137, 161, 34964}[j.count%3], 0)
}

// arp asks for the target, asks for another station, and answers what nobody asked.
func (j *junk) arp() {
	to, operation, wanted := everyStation, uint16(1), j.targetIP
	switch j.count % 3 {
	case 1:
		wanted[3] = 200
	case 2:
		to, operation = j.target, 2
	}
	_, ip := j.sender()
	j.begin(to, 0x0806)
	j.words(1, 0x0800, 0x0604, operation)
	j.bytes(strangerMAC[:]...)
	j.bytes(192, 168, 0, ip[3]+64*byte(j.count%2)) // so that no member of the crowd becomes reachable
	j.words(0, 0, 0)
	j.bytes(wanted[:]...)
}

// dcp repeats a block as often as fits or, in every other frame, as often as is still answered.
func (j *junk) dcp(to [6]byte, id, service, delay uint16, block ...uint16) {
	repeats := max(1, (j.size-26)/(2*len(block)))
	if j.count%2 == 0 {
		repeats = min(repeats, 64)
	}
	j.begin(to, 0x8892)
	j.words(id, service<<8)
	j.long(j.count)
	j.words(delay, uint16(repeats*2*len(block)))
	for range repeats {
		j.words(block...)
	}
}

func (j *junk) identify() { j.dcp([6]byte{0x01, 0x0E, 0xCF}, 0xFEFE, 5, 1, 0xFFFF, 0) }

// get asks for the list of options, which is the longest answer.
func (j *junk) get() { j.dcp(j.target, 0xFEFD, 3, 0, 0x0205) }

// set gives the address 192.168.0.77/24 for good, which a station in operation must refuse.
func (j *junk) set() {
	j.dcp(j.target, 0xFEFD, 4, 0, 0x0102, 14, 1, 0xC0A8, 0x004D, 0xFFFF, 0xFF00, 0, 0)
}

// rpc begins a big-endian request to the target's role, and says how long its body is.
func (j *junk) rpc(flags byte, activity uint32, operation, fragment uint16) int {
	role := uint16(1)
	if j.targetIP[3] == 1 {
		role = 2
	}
	body := j.udp(j.target, j.targetIP, 34964, 80+20) - 80
	j.bytes(4, 0, flags, 0, 0, 0, 0, 0)
	j.words(0xDEA0, 0, 0x6C97, 0x11D1, 0x8271, 1, 1, 0xB05C)
	j.words(0xDEA0, role, 0x6C97, 0x11D1, 0x8271, 0x00A0, 0x2442, 0xDF7D)
	j.long(activity)
	j.words(0, 0, 0, 0, 0, 0)
	j.words(0, 0, 0, 1, 0, 0, operation, 0xFFFF, 0xFFFF, uint16(body), fragment, 0)
	return body
}

func (j *junk) garbage() {
	j.udp(j.target, j.targetIP, 34964, 0)
	j.bytes(4, byte(j.count%11)) // a version and a type that get it past the first check
}

// fragment goes on with 24 calls that never end. Each starts anew well after it has become too long.
func (j *junk) fragment() { j.noise(j.rpc(0x04, j.count%24, 3, uint16(j.count/24%64))) }

// activity is a call of any operation, with sound lengths around blocks of noise.
func (j *junk) activity() {
	blocks := j.rpc(0x20, j.count, uint16(j.count%6), 0) - 20
	for _, v := range []int{4096, blocks, 4096, 0, blocks} {
		j.long(uint32(v))
	}
}

func (j *junk) alarm() {
	j.begin(j.target, 0x8892)
	j.words([...]uint16{0xFC01, 0xFE01}[j.count%2])
}

// imitation is the peer's frame from another address of its vendor, with zeros for data and any
// counter. One in eight keeps the ID.
func (j *junk) imitation() {
	j.frame = append(j.frame[:0], j.cyclic...)
	j.frame[9] ^= 0x80
	clear(j.frame[16 : len(j.frame)-4])
	binary.BigEndian.PutUint16(j.frame[len(j.frame)-4:], uint16(j.random.Uint64()))
	if j.count%8 != 0 {
		binary.BigEndian.PutUint16(j.frame[14:], 0x8000+uint16(j.random.Uint64()%0x7C00))
	}
}
