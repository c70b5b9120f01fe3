package hal

import "testing"

func TestFramesWaitInTheBacklog(t *testing.T) {
	const frames = 2000 // some eight times what a socket holds by default
	a, b := cable(t)
	sender, e := ethernetIn(t, a, profinet), ethernetIn(t, b, profinet)
	check(t, e.SetBacklog(4<<20))
	for n := range uint16(frames) {
		check(t, sender.Send(frameTo(e.MAC(), profinet, n)))
	}
	for n := range uint16(frames) {
		wantFrame(t, e, frameTo(e.MAC(), profinet, n))
	}
}

func TestACongestedSocketStillHasRoom(t *testing.T) {
	a, b := cable(t)
	setAddress(t, interfaceIn(t, a, "pn0"), "192.0.2.1/24", "")
	setAddress(t, interfaceIn(t, b, "pn0"), "192.0.2.2/24", "")
	near, far := udpIn(t, a, "pn0", rpcPort), udpIn(t, b, "pn0", rpcPort)
	if near.Congested() {
		t.Fatal("it is congested before it has sent")
	}
	for n := 0; !near.Congested(); n++ {
		if check(t, near.Send(make([]byte, 1000), rpcAt("192.0.2.99"))); n == 10_000 {
			t.Fatal("datagrams that wait for ARP do not congest it")
		}
	}
	check(t, near.Send([]byte("reply"), rpcAt("192.0.2.2")))
	wantDatagram(t, far, "reply", rpcAt("192.0.2.1"))
}
