package device

import (
	"net/netip"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

// Application is what a Device serves. It may also implement PortAdjuster,
// RingClient, PortCounter and ProcessImage.
//
// No method may block. Those that take a done function call it once, at once or
// later, on the goroutine that drives the Device, which must then call Step. If
// that takes over a minute the Device counts it as a failure. A method may use any
// of the Device's methods that take no time argument.
type Application interface {
	// ApplyIP makes ip the interface's address, or removes it. The address must
	// work by the time done is called: a controller uses it within milliseconds.
	ApplyIP(ip pnio.IPConfig, done func(error))
	// Store keeps state for Config.Retained, and calls done once it is on disk.
	Store(state []byte, done func(error))
	// Signal asks for a light to flash for three seconds.
	Signal()
	// Reset asks the application to clear its own share of a reset to factory.
	Reset(what Reset, done func(error))

	// Submodules lists those that are really there, apart from the access point's.
	Submodules() []pnio.Submodule
	// Judge gives a verdict on each submodule that a controller expects, apart from
	// the access point's. An error refuses the connection, with that status if it
	// is a pnio.Status. The connection can still fail, so adopt a layout only in
	// StartCyclic.
	Judge(expected []pnio.Submodule) ([]Verdict, error)

	// StartCyclic starts c.Plan with data that is all zeros, which means bad. An
	// error refuses the connection.
	StartCyclic(c *Connection) error
	// ParametersEnded says that the controller has written its start-up records.
	// Turn the status bytes good (see Connection.GoodInputs), then call done.
	ParametersEnded(c *Connection, done func())
	// Connected says that start-up is over and the controller's frames arrive.
	Connected(c *Connection)
	// StopCyclic follows every successful StartCyclic, however far start-up got.
	StopCyclic(c *Connection, reason pnio.Status)

	// ReadRecord and WriteRecord serve the vendor's and the profiles' indices of a
	// submodule that exists. A status goes to the controller as it is, but for its
	// first byte. An unknown index must get pnio.RecordBadIndex.
	ReadRecord(r Record, maxLen int, done func(data []byte, status pnio.Status))
	WriteRecord(r Record, data []byte, done func(status pnio.Status))
}

// Reset is a set of things to clear.
type Reset uint8

// What a reset clears. The Device itself clears what is named here.
const (
	ResetApplication   Reset = 1 << iota // I&M1-4
	ResetCommunication                   // name, address, port and ring records
	ResetEngineering                     // port and ring records
)

// Match is how a real submodule compares with the expected one.
type Match uint8

// Matches. Only Proper and Substitute submodules exchange data.
const (
	Absent Match = iota
	Wrong
	Substitute
	Proper
)

// Verdict is the answer on one expected submodule.
type Verdict struct {
	Match Match
	// Real has the idents and lengths of what is there; of an Absent submodule, the
	// ident of the module if there is one. Lengths other than the expected ones make
	// any submodule Wrong.
	Real pnio.Submodule
}

// Compare is the verdict on one expected submodule, given those that are there.
func Compare(expected pnio.Submodule, present []pnio.Submodule) Verdict {
	var v Verdict
	for _, s := range present {
		switch {
		case s == expected:
			return Verdict{Proper, s}
		case s.Address() == expected.Address():
			return Verdict{Wrong, s}
		case s.Slot == expected.Slot:
			v.Real.ModuleIdent = s.ModuleIdent
		}
	}
	return v
}

// Controller identifies the other end of a connection.
type Controller struct {
	Name string
	MAC  pnio.MAC
	IP   netip.Addr
}

// Connection is a controller's IO connection. It does not change.
type Connection struct {
	// ID differs from one connection to the next, so that late news of an old one
	// is not taken for the present one's.
	ID         uint32
	Controller Controller
	Plan       rt.Plan
	// Submodules are those that exchange data, the access point's included. The
	// bytes of any others stay zero.
	Submodules []pnio.Placement
}

// GoodInputs returns data for the device's frame in which every status byte of
// Submodules is good and all else is zero.
func (c *Connection) GoodInputs() []byte {
	data := make([]byte, c.Plan.Send.Length)
	for _, p := range c.Submodules {
		for _, at := range []int{p.Input.IOPS, p.Input.IOCS} {
			if at != pnio.NoOffset {
				data[at] = pnio.Good
			}
		}
	}
	return data
}

// Access is the way by which a record is reached.
type Access uint8

// Ways of access.
const (
	Implicit     Access = iota // a read without a connection
	DeviceAccess               // a tool's connection for records only
	StartUp                    // the IO connection, before the parameters end
	Running                    // the IO connection, after that
)

// Record names a record, and says who asks.
type Record struct {
	pnio.Address
	Index  uint16
	Access Access
}

// ProcessImage lets tools read a submodule's cyclic data as a record.
type ProcessImage interface {
	// CyclicData is the whole data of the latest frame each way.
	CyclicData(c *Connection) (inputs, outputs []byte)
}
