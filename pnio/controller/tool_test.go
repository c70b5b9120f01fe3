package controller_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/controller"
	"github.com/buskeeper/buskeeper/pnio/device"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/internal/lldp"
)

func (r *rig) scan() (list []controller.Station) {
	r.t.Helper()
	check(r.t, r.outcome(func(done func(error)) error {
		return r.Scan(func(stations []controller.Station, err error) { list = stations; done(err) })
	}))
	return list
}

func TestCommissioningWithTheTool(t *testing.T) {
	r := newRig(t)
	f := r.field(63, func(c *device.Config) { c.Name, c.StationType = "", "Echo\x1b[2J" })
	tool := r.controller(controller.Config{Name: "tool", MAC: pnio.MAC{2, 0, 0, 0, 1, 2}, Boot: 5})
	want := []controller.Station{
		{Name: "keeper", Type: "IO controller", MAC: r.host.mac, IP: ownConfig.IP, VendorID: 0xFEED, DeviceID: 7, Instance: 1, Role: controller.RoleController},
		{Type: "Echo?[2J", MAC: f.host.mac, VendorID: 0x0493, DeviceID: 2, Instance: 1, Role: controller.RoleDevice},
	}
	if got := tool.scan(); !slices.Equal(got, want) {
		t.Fatalf("found %+v", got)
	}
	ip := ipOf("10.0.0.50/24")
	check(t, tool.outcome(func(done func(error)) error { return tool.Blink(f.host.mac, done) }))
	check(t, tool.outcome(func(done func(error)) error { return tool.SetName(f.host.mac, "odd", true, done) }))
	check(t, tool.outcome(func(done func(error)) error { return tool.SetIP(f.host.mac, ip, true, done) }))
	if got := tool.scan()[1]; got.Name != "odd" || got.IP != ip || f.blinks != 1 {
		t.Errorf("%d blinks, and then %+v", f.blinks, got)
	}
	check(t, tool.outcome(func(done func(error)) error { return tool.Reset(f.host.mac, done) }))
	if got := tool.scan(); !slices.Equal(got, want) {
		t.Errorf("after the reset: %+v", got)
	}
	if err := tool.outcome(func(done func(error)) error { return tool.SetName(r.host.mac, "x", true, done) }); err == nil || !strings.Contains(err.Error(), "not allowed") {
		t.Errorf("renaming a controller: %v", err)
	}
	r.add(controller.DeviceConfig{Name: "tool"}).awaitReason(controller.WrongIdentity, "is a controller")
}

func TestNamingADeviceConnectsItWithoutWaitingForTheNextSearch(t *testing.T) {
	r := newRig(t)
	f := r.field(1, func(c *device.Config) { c.Name = "" })
	u := r.add(fieldConfig(1))
	u.awaitReason(controller.NotFound)
	check(t, r.outcome(func(done func(error)) error { return r.SetName(f.host.mac, "field1", true, done) }))
	if !r.within(700*ms, u.exchanging) {
		t.Errorf("status %+v", u.status)
	}
}

func TestEveryToolRequestEnds(t *testing.T) {
	r, nobody := newRig(t), pnio.MAC{2, 9, 9, 9, 9, 9}
	if err := r.outcome(func(done func(error)) error { return r.Blink(nobody, done) }); !errors.Is(err, controller.ErrNoAnswer) || r.now != 3*time.Second {
		t.Errorf("at %v: %v", r.now, err)
	}
	var ended []error
	done := func(err error) { ended = append(ended, err) }
	if r.SetName(nobody, "Not_Valid", true, done) == nil || r.SetIP(nobody, ipOf("10.0.0.0/24"), true, done) == nil || r.Reset(ethernet.Broadcast, done) == nil {
		t.Error("a faulty request was taken")
	}
	for range 16 {
		check(t, r.Blink(nobody, done))
	}
	if err := r.Blink(nobody, done); !errors.Is(err, controller.ErrBusy) {
		t.Errorf("one too many: %v", err)
	}
	r.Close()
	if r.run(5 * time.Second); !slices.Equal(ended, slices.Repeat([]error{controller.ErrClosed}, 16)) {
		t.Errorf("ended with %v", ended)
	}
}

func TestLLDPAndSetAreLeftToADeviceOnTheSameInterface(t *testing.T) {
	for shared, want := range map[bool]int{false: 3, true: 0} {
		cfg := ownConfig
		cfg.Shared = shared
		r := (&network{t: t}).controller(cfg)
		r.run(11 * time.Second)
		adverts := r.frames(func(frame []byte) bool {
			f, _ := ethernet.Parse(frame)
			a, err := lldp.Parse(f.Payload)
			return err == nil && a.Port.Value == "port-001.keeper" && a.PHY.MAUType == 0x10 && a.Address == cfg.IP.Address.Addr()
		})
		tool := r.controller(controller.Config{Name: "tool", MAC: pnio.MAC{2, 0, 0, 0, 1, 2}, Boot: 5})
		err := tool.outcome(func(done func(error)) error { return tool.Blink(cfg.MAC, done) })
		if len(adverts) != want || errors.Is(err, controller.ErrNoAnswer) != shared || len(tool.scan()) != 1 {
			t.Errorf("shared %v: %d adverts, Set gives %v", shared, len(adverts), err)
		}
	}
}
