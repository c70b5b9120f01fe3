package pnio

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"net"
	"net/netip"
	"regexp"
	"strings"

	"github.com/buskeeper/buskeeper/pnio/internal/dcp"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/internal/lldp"
)

// MAC is an Ethernet address.
type MAC [6]byte

// MulticastGroups are the addresses that an interface must receive beside its own:
// those of DCP Identify and of LLDP.
func MulticastGroups() []MAC { return []MAC{dcp.IdentifyMAC, lldp.Multicast} }

func (m MAC) String() string { return net.HardwareAddr(m[:]).String() }

// IsUnicast reports whether m can be one station's address.
func (m MAC) IsUnicast() bool { return m[0]&1 == 0 && m != MAC{} }

// MarshalText implements encoding.TextMarshaler.
func (m MAC) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (m *MAC) UnmarshalText(text []byte) error {
	hw, err := net.ParseMAC(string(text))
	if err != nil || len(hw) != len(m) {
		return fmt.Errorf("pnio: %q is not a MAC address", text)
	}
	*m = MAC(hw)
	return nil
}

// IPConfig is a station's IPv4 settings. The zero value is no address.
type IPConfig struct {
	Address netip.Prefix // the station's own address, with the length of its mask
	Gateway netip.Addr   // zero without a router
}

// IsSet reports whether there is an address.
func (c IPConfig) IsSet() bool { return c.Address.IsValid() }

func (c IPConfig) String() string {
	switch {
	case !c.IsSet():
		return "no address"
	case c.Gateway.IsValid():
		return fmt.Sprintf("%v via %v", c.Address, c.Gateway)
	}
	return c.Address.String()
}

// Check says why a station cannot use c. Having no address is allowed.
func (c IPConfig) Check() error {
	if !c.IsSet() {
		return nil
	}
	isHost := func(a netip.Addr) bool {
		ip, all := ethernet.IP4(a), ^uint32(0)>>c.Address.Bits()
		host := binary.BigEndian.Uint32(ip[:]) & all
		return ip[0] != 0 && ip[0] != 127 && ip[0] < 224 && (all == 1 || host != 0 && host != all)
	}
	switch {
	case c.Address.Bits() == 0 || !c.Address.Addr().Is4() || !isHost(c.Address.Addr()):
		return fmt.Errorf("pnio: %v is not an IPv4 address that a station can have", c.Address)
	case c.Gateway.IsValid() && (!c.Address.Contains(c.Gateway) || !isHost(c.Gateway)):
		return fmt.Errorf("pnio: gateway %v is not a station in %v", c.Gateway, c.Address.Masked())
	}
	return nil
}

// Bytes are the address, mask and gateway as DCP and the records carry them.
func (c IPConfig) Bytes() (b [12]byte) {
	if c.IsSet() {
		*(*[4]byte)(b[:]), *(*[4]byte)(b[8:]) = ethernet.IP4(c.Address.Addr()), ethernet.IP4(c.Gateway)
		binary.BigEndian.PutUint32(b[4:], ^(^uint32(0) >> c.Address.Bits()))
	}
	return b
}

// IPConfigFrom undoes Bytes. A gateway equal to the address means no router. It
// fails only on a mask with holes; see Check.
func IPConfigFrom(b [12]byte) (IPConfig, error) {
	addr, gateway := netip.AddrFrom4([4]byte(b[:])), netip.AddrFrom4([4]byte(b[8:]))
	if addr.IsUnspecified() {
		return IPConfig{}, nil
	}
	mask := binary.BigEndian.Uint32(b[4:])
	if bits.LeadingZeros32(^mask) != bits.OnesCount32(mask) {
		return IPConfig{}, fmt.Errorf("pnio: %v is not a network mask", netip.AddrFrom4([4]byte(b[4:])))
	}
	c := IPConfig{Address: netip.PrefixFrom(addr, bits.OnesCount32(mask))}
	if gateway != addr && !gateway.IsUnspecified() {
		c.Gateway = gateway
	}
	return c, nil
}

var (
	nameLabel    = regexp.MustCompile(`^[a-z0-9]([a-z0-9-]*[a-z0-9])?$`)
	nameOfPort   = regexp.MustCompile(`^port-\d{3}(-\d{5})?(\.|$)`)
	nameLikeAnIP = regexp.MustCompile(`^\d{1,3}(\.\d{1,3}){3}$`)
)

// CheckName says why name cannot be a station's name.
func CheckName(name string) error {
	switch {
	case name == "" || len(name) > 240:
		return errors.New("pnio: a station name has 1 to 240 characters")
	case nameOfPort.MatchString(name):
		return fmt.Errorf("pnio: station name %q begins like the name of a port", name)
	case nameLikeAnIP.MatchString(name):
		return fmt.Errorf("pnio: station name %q looks like an IP address", name)
	}
	for label := range strings.SplitSeq(name, ".") {
		if len(label) > 63 || !nameLabel.MatchString(label) {
			return fmt.Errorf("pnio: station name %q: each part between dots has 1 to 63 of a-z, 0-9 and -, with no - at either end", name)
		}
	}
	return nil
}
