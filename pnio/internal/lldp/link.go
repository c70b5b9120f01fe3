package lldp

// Link is a pnio.Link, with its description on the wire.
type Link struct {
	Up         bool
	Mbits      int
	HalfDuplex bool
}

// mauTypes are those of copper: half and full duplex for each speed.
var mauTypes = map[int][2]uint16{10: {0x0A, 0x0B}, 100: {0x0F, 0x10}, 1000: {0x1D, 0x1E}}

// MAUType is the link's speed and duplex as LLDP and SNMP number them. Controllers
// know nothing above 1 Gbit/s, and take an unknown type for a useless port, so
// faster links count as that and unknown ones as 100 Mbit/s.
func (l Link) MAUType() uint16 {
	types, known := mauTypes[min(l.Mbits, 1000)]
	switch {
	case !l.Up:
		return 0
	case !known:
		return mauTypes[100][1]
	case l.HalfDuplex:
		return types[0]
	}
	return types[1]
}

// LinkOf undoes MAUType. For a type that is not copper's the link is down.
func LinkOf(mauType uint32) Link {
	for mbits, types := range mauTypes {
		if half := uint32(types[0]) == mauType; half || uint32(types[1]) == mauType {
			return Link{true, mbits, half}
		}
	}
	return Link{}
}

// PHY describes a port that has negotiated this link.
func (l Link) PHY() *PHY {
	const supportedAndOn, upTo100, gigabit = 3, 0x6C00, 1
	phy := &PHY{Autonegotiation: supportedAndOn, Advertised: upTo100, MAUType: l.MAUType()}
	if l.Mbits >= 1000 {
		phy.Advertised |= gigabit
	}
	return phy
}
