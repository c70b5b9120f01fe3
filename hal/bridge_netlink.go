package hal

import (
	"errors"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// A bridge without a spanning tree sets a port to forwarding as soon as it is
// operational, whatever state it was given before. So a port is blocked by making it
// dormant (RFC 2863), which the bridge takes for down while the adapter goes on working.
// In the dormant link mode, that is the state in which every new link starts.
const (
	linkModeDefault = 0
	linkModeDormant = 1
)

// linkControl adds the requests that the netlink package lacks. It stays in the
// namespace where it was opened.
type linkControl struct {
	*netlink.Handle
	raw *nl.SocketHandle
}

func openLinkControl() (*linkControl, error) {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	socket, err := nl.Subscribe(unix.NETLINK_ROUTE) // to no group
	if err != nil {
		handle.Close()
		return nil, err
	}
	return &linkControl{handle, &nl.SocketHandle{Socket: socket}}, nil
}

func (c *linkControl) close() {
	c.Close()
	c.raw.Close()
}

func (c *linkControl) list() (all []netlink.Link, err error) {
	for range 10 {
		if all, err = c.LinkList(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return all, err
}

func (c *linkControl) change(index int, attr *nl.RtAttr) error {
	req := nl.NewNetlinkRequest(unix.RTM_NEWLINK, unix.NLM_F_ACK)
	req.Sockets = map[int]*nl.SocketHandle{unix.NETLINK_ROUTE: c.raw}
	link := nl.NewIfInfomsg(unix.AF_UNSPEC)
	link.Index = int32(index)
	req.AddData(link)
	req.AddData(attr)
	_, err := req.Execute(unix.NETLINK_ROUTE, 0)
	return err
}

func (c *linkControl) setLinkMode(index int, mode byte) error {
	return c.change(index, nl.NewRtAttr(unix.IFLA_LINKMODE, []byte{mode}))
}

// setDormant has no effect on an interface without a link.
func (c *linkControl) setDormant(index int, dormant bool) error {
	state := byte(netlink.OperUp)
	if dormant {
		state = netlink.OperDormant
	}
	return c.change(index, nl.NewRtAttr(unix.IFLA_OPERSTATE, []byte{state}))
}

// takeOver leaves a port switched on and blocked, whenever its link comes.
func (c *linkControl) takeOver(port netlink.Link) error {
	if err := c.setLinkMode(port.Attrs().Index, linkModeDormant); err != nil {
		return err
	}
	if err := c.LinkSetUp(port); err != nil {
		return err
	}
	return c.setDormant(port.Attrs().Index, true)
}

func (c *linkControl) changeBridge(index int, options ...*nl.RtAttr) error {
	info := nl.NewRtAttr(unix.IFLA_LINKINFO, nil)
	info.AddRtAttr(nl.IFLA_INFO_KIND, nl.NonZeroTerminated("bridge"))
	data := info.AddRtAttr(nl.IFLA_INFO_DATA, nil)
	for _, option := range options {
		data.AddChild(option)
	}
	return c.change(index, info)
}

// makePlain has the bridge forward all but link-local frames, with no delay.
func (c *linkControl) makePlain(index int) error {
	// The delay cannot be zero while a spanning tree runs, and the kernel looks at it first.
	if err := c.changeBridge(index, nl.NewRtAttr(unix.IFLA_BR_STP_STATE, nl.Uint32Attr(0))); err != nil {
		return err
	}
	return c.changeBridge(index,
		nl.NewRtAttr(unix.IFLA_BR_FORWARD_DELAY, nl.Uint32Attr(0)),
		nl.NewRtAttr(unix.IFLA_BR_GROUP_FWD_MASK, nl.Uint16Attr(0)),
		nl.NewRtAttr(unix.IFLA_BR_MCAST_SNOOPING, nl.Uint8Attr(0)))
}

func (c *linkControl) flush(index int) error {
	return c.changeBridge(index, nl.NewRtAttr(unix.IFLA_BR_FDB_FLUSH, nil))
}

// dismantle deletes a bridge, and only then wakes its ports.
func (c *linkControl) dismantle(index int) error {
	all, err := c.list()
	if err != nil {
		return err
	}
	if err := c.LinkDel(&netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Index: index}}); err != nil {
		return err
	}
	for _, link := range all {
		if port := link.Attrs(); port.MasterIndex == index {
			err = errors.Join(err, c.setLinkMode(port.Index, linkModeDefault), c.setDormant(port.Index, false))
		}
	}
	return err
}
