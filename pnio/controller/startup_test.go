package controller_test

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/controller"
	"github.com/buskeeper/buskeeper/pnio/device"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
)

func TestStartUp(t *testing.T) {
	type want struct {
		edit        func(*controller.DeviceConfig)
		class1      bool
		period      time.Duration
		writeCalls  int
		learntSlots int
	}
	each(t, map[string]want{
		"advanced":       {edit: func(c *controller.DeviceConfig) { c.AdvancedStartup = true }, period: 64 * ms, writeCalls: 3},
		"legacy":         {edit: func(c *controller.DeviceConfig) { c.LegacyStartup = true }, period: 64 * ms, writeCalls: 3},
		"class 1":        {edit: func(c *controller.DeviceConfig) { c.RTClass = 1 }, class1: true, period: 64 * ms, writeCalls: 3},
		"MultipleWrite":  {edit: func(c *controller.DeviceConfig) { c.MultipleWrite = true }, period: 64 * ms, writeCalls: 1},
		"1 ms":           {edit: func(c *controller.DeviceConfig) { c.Period = ms }, period: ms, writeCalls: 3},
		"rounded down":   {edit: func(c *controller.DeviceConfig) { c.Period = 10 * ms }, period: 8 * ms, writeCalls: 3},
		"learns slot 0":  {edit: func(c *controller.DeviceConfig) { c.Submodules = modules }, period: 64 * ms, writeCalls: 3, learntSlots: 5},
		"any order, IDs": {edit: func(c *controller.DeviceConfig) { slices.Reverse(c.Submodules); c.VendorID, c.DeviceID = 0, 0 }, period: 64 * ms, writeCalls: 3},
	}, func(t *testing.T, w want) {
		r := newRig(t)
		f, cfg := r.field(1), fieldConfig(1)
		cfg.Records = []controller.Record{record(slot1, 3, []byte{1}), record(slot2, 1, []byte{2, 3}), record(slot1, 2, []byte{4, 5, 6, 7, 8})}
		w.edit(&cfg)
		u := r.add(cfg).awaitExchange()
		if r.now > 1200*ms || !u.echoes(0x5A) || u.status.Reason != controller.NoReason {
			t.Errorf("at %v: inputs %x, status %+v", r.now, u.in, u.status)
		}
		if !slices.Equal(f.writes, []uint16{3, 1, 2}) || len(r.frames(isRPC(rpc.Request, rpc.Write))) != w.writeCalls {
			t.Errorf("records %v in %d calls", f.writes, len(r.frames(isRPC(rpc.Request, rpc.Write))))
		}
		if in := u.conn.Plan.Receive; in.Period() != w.period || in.FrameID >= 0xC000 != w.class1 {
			t.Errorf("inputs come as %+v", in)
		}
		if f.Status().IP != cfg.IP || u.status.Station.IP != cfg.IP || len(u.status.Plugged) != w.learntSlots || len(u.conn.Placements) != 5 {
			t.Errorf("device has %v; status %+v; placements %+v", f.Status().IP, u.status, u.conn.Placements)
		}
	})
}

func TestWithOnlyANameTheModulesAreReported(t *testing.T) {
	r := newRig(t)
	profile := pnio.Submodule{API: 0x3A00, Slot: 3, Subslot: 1, ModuleIdent: 9, SubmoduleIdent: 10}
	r.field(1, func(c *device.Config) { c.IP = ipOf("10.0.0.77/24") }).plugged = []pnio.Submodule{profile}
	u := r.add(controller.DeviceConfig{Name: "field1"}).awaitExchange()
	if !slices.Equal(u.status.Plugged, append(slices.Clone(accessPoint), profile)) || len(u.conn.Placements) != 3 {
		t.Errorf("plugged %+v, connected %+v", u.status.Plugged, u.conn.Placements)
	}
	if u.status.Station.IP != ipOf("10.0.0.77/24") {
		t.Errorf("the device has %v", u.status.Station.IP)
	}
}

// large needs fragments for Connect, for its ModuleDiff, and for its records.
func large(f *field) controller.DeviceConfig {
	cfg := fieldConfig(1)
	for slot := uint16(3); slot < 130; slot++ {
		s := pnio.Submodule{API: uint32(slot % 2), Slot: slot, Subslot: 1, ModuleIdent: 5, SubmoduleIdent: 6, InLen: 3, OutLen: 2}
		if cfg.Submodules = append(cfg.Submodules, s); slot < 20 {
			f.plugged = append(slices.Clip(f.plugged), s)
			cfg.Records = append(cfg.Records, controller.Record{Address: s.Address(), Index: slot, Data: pattern(301)})
		}
	}
	cfg.MultipleWrite = true
	return cfg
}

func TestFragmentsBothWays(t *testing.T) {
	r := newRig(t)
	f := r.field(1)
	u := r.add(large(f)).awaitExchange()
	if len(f.writes) != 17 || len(u.status.Differences) != 110 || !strings.HasSuffix(u.status.Text, "and 107 more") {
		t.Errorf("%d records, %d differences: %s", len(f.writes), len(u.status.Differences), u.status.Text)
	}
	check(t, u.write(slot1, 9, pattern(20000)))
	if data, err := u.read(slot1, 9, controller.MaxRecord); err != nil || !bytes.Equal(data, pattern(20000)) {
		t.Errorf("read %d bytes, %v", len(data), err)
	}
}

func TestWhyADeviceIsDownAndThatItRecovers(t *testing.T) {
	type scene struct {
		reason controller.Reason
		words  []string
		// spoil sets the fault up, and returns its remedy if there is one.
		spoil func(r *rig, f *field, cfg *controller.DeviceConfig) (mend func())
	}
	lost := func(match func([]byte) bool) func(*rig, *field, *controller.DeviceConfig) func() {
		return func(r *rig, _ *field, _ *controller.DeviceConfig) func() {
			r.lose(match)
			return func() { r.fate = nil }
		}
	}
	configured := func(edit func(*controller.DeviceConfig)) func(*rig, *field, *controller.DeviceConfig) func() {
		return func(_ *rig, _ *field, cfg *controller.DeviceConfig) func() { edit(cfg); return nil }
	}
	named := func(name string) func(*rig, *field, *controller.DeviceConfig) func() {
		return func(r *rig, _ *field, _ *controller.DeviceConfig) func() {
			twin := r.field(2, func(c *device.Config) { c.Name = name })
			return func() { twin.host.off = true }
		}
	}
	refusedRecord := func(multiple bool) func(*rig, *field, *controller.DeviceConfig) func() {
		return configured(func(c *controller.DeviceConfig) {
			c.MultipleWrite, c.Records = multiple, []controller.Record{record(slot1, 1, []byte{1}), record(slot2, refusedIndex, []byte{1})}
		})
	}
	each(t, map[string]scene{
		"link down": {controller.LinkDown, nil, func(r *rig, _ *field, _ *controller.DeviceConfig) func() {
			r.SetLink(r.now, pnio.Link{})
			return func() { r.SetLink(r.now, pnio.Link{Up: true}) }
		}},
		"no own address": {controller.NoOwnAddress, nil, func(r *rig, _ *field, _ *controller.DeviceConfig) func() {
			r.SetAddress(r.now, pnio.IPConfig{})
			return func() { r.SetAddress(r.now, ownConfig.IP) }
		}},
		"switched off": {controller.NotFound, []string{`"field1"`}, func(_ *rig, f *field, _ *controller.DeviceConfig) func() {
			f.host.off = true
			return func() { f.host.off = false }
		}},
		"address in use": {controller.AddressInUse, []string{"10.0.0.101", "02:00:00:00:09:09"}, func(r *rig, _ *field, _ *controller.DeviceConfig) func() {
			laptop := r.attach(pnio.MAC{2, 0, 0, 0, 9, 9}, netip.MustParseAddr("10.0.0.101"))
			return func() { laptop.off = true }
		}},
		"address refused": {controller.AddressRefused, []string{"10.0.0.101/24", "refused"}, func(r *rig, f *field, _ *controller.DeviceConfig) func() {
			f.host.off = true
			r.field(1, func(c *device.Config) { c.ReadOnlyDCP = true })
			return nil
		}},
		"Connect refused": {controller.ConnectRefused, []string{"out of memory", "DB 81 40 08"}, func(_ *rig, f *field, _ *controller.DeviceConfig) func() {
			f.refuse = pnio.CallNoMemory
			return func() { f.refuse = nil }
		}},
		"too fast": {controller.ConnectRefused, []string{"DB 81 02"}, func(r *rig, f *field, _ *controller.DeviceConfig) func() {
			f.host.off = true
			r.field(1, func(c *device.Config) { c.MinInterval = 128 * ms })
			return nil
		}},
		"own name taken":   {controller.OwnNameTaken, []string{"02:00:00:00:02:02"}, named("keeper")},
		"name taken":       {controller.NameTaken, []string{"02:00:00:00:02:01", "02:00:00:00:02:02"}, named("field1")},
		"wrong vendor":     {controller.WrongIdentity, []string{"0x002a", "0x0493"}, configured(func(c *controller.DeviceConfig) { c.VendorID = 0x2A })},
		"wrong device":     {controller.WrongIdentity, []string{"0x0003", "0x0002"}, configured(func(c *controller.DeviceConfig) { c.DeviceID = 3 })},
		"no address":       {controller.NoAddress, nil, configured(func(c *controller.DeviceConfig) { c.IP = pnio.IPConfig{} })},
		"our address":      {controller.AddressInUse, []string{"own"}, configured(func(c *controller.DeviceConfig) { c.IP = ownConfig.IP })},
		"other subnet":     {controller.OutsideSubnet, []string{"10.0.1.5/24", "10.0.0.1/24"}, configured(func(c *controller.DeviceConfig) { c.IP = ipOf("10.0.1.5/24") })},
		"record refused":   {controller.RecordRefused, []string{"666", "slot 2 subslot 1", "out of range"}, refusedRecord(false)},
		"batch refused":    {controller.RecordRefused, []string{"666", "slot 2 subslot 1", "out of range"}, refusedRecord(true)},
		"Connect lost":     {controller.NoAnswer, []string{"Connect", "10.0.0.101"}, lost(isRPC(rpc.Response, rpc.Connect))},
		"PrmEnd lost":      {controller.NoAnswer, []string{"PrmEnd"}, lost(isRPC(rpc.Request, rpc.Control))},
		"no cyclic frames": {controller.Watchdog, []string{"none of its"}, lost(isCyclicFrom(pnio.MAC{2, 0, 0, 0, 2, 1}))},
	}, func(t *testing.T, s scene) {
		r := newRig(t)
		f, cfg := r.field(1), fieldConfig(1)
		mend := s.spoil(r, f, &cfg)
		u := r.add(cfg)
		u.awaitReason(s.reason, s.words...)
		if s.reason <= controller.OutsideSubnet && f.Status().IP.IsSet() {
			t.Errorf("the device was given %v", f.Status().IP)
		}
		changes, frames := u.changes, len(r.sent)
		r.run(time.Minute)
		if u.status.Reason != s.reason || u.changes > changes+1 || len(r.sent) > frames+300 {
			t.Errorf("in a minute: %d changes of status, %d frames, then %+v", u.changes-changes, len(r.sent)-frames, u.status)
		}
		if mend != nil {
			mend()
			if u.awaitExchange(); u.status.Text != "" || u.status.Code != 0 {
				t.Errorf("still %+v", u.status)
			}
		}
	})
}

func TestSubmodulesThatDifferDoNotStopTheOthers(t *testing.T) {
	r := newRig(t)
	f, cfg := r.field(1), fieldConfig(1)
	cfg.Submodules[4].ModuleIdent, cfg.Submodules[4].SubmoduleIdent = 0x31, 0x131
	cfg.Submodules = append(cfg.Submodules, pnio.Submodule{Slot: 3, Subslot: 1, ModuleIdent: 7, SubmoduleIdent: 8})
	cfg.Records = []controller.Record{record(slot2, refusedIndex, nil), record(slot1, 1, []byte{1})}
	u := r.add(cfg)
	u.awaitReason(controller.SubmoduleDiffers, "slot 2 subslot 1: wrong, expected module 0x00000031 submodule 0x00000131, found module 0x00000030", "slot 3 subslot 1: absent")
	if len(u.status.Differences) != 2 || !u.echoes(1) || !slices.Equal(f.writes, []uint16{1}) {
		t.Errorf("differences %v, inputs %x, records %v", u.status.Differences, u.in, f.writes)
	}
}

func TestASlowDeviceIsKeptAliveUntilItIsReady(t *testing.T) {
	r := newRig(t)
	f := r.field(1)
	f.slow = true
	u := r.add(fieldConfig(1))
	r.run(45 * time.Second)
	if reads := len(r.frames(isRPC(rpc.Request, rpc.Read))); u.status.State != controller.Starting || reads != 8 {
		t.Errorf("%d reads, status %+v", reads, u.status)
	}
	if err := u.ReadRecord(slot1, 1, 0, nil); !errors.Is(err, controller.ErrNotConnected) {
		t.Errorf("a read during start-up: %v", err)
	}
	f.finish()
	if u.awaitExchange(); u.starts != 1 {
		t.Errorf("%d connections", u.starts)
	}
}

func TestConfigurationsThatCannotWork(t *testing.T) {
	each(t, map[string]func(*controller.DeviceConfig){
		"station name":     func(c *controller.DeviceConfig) { c.Name = "Field_1" },
		"own name":         func(c *controller.DeviceConfig) { c.Name = "keeper" },
		"named":            func(c *controller.DeviceConfig) { c.Name = "field2" },
		"is given to":      func(c *controller.DeviceConfig) { c.IP = fieldConfig(2).IP },
		"IPv4":             func(c *controller.DeviceConfig) { c.IP = ipOf("10.0.0.255/24") },
		"below 1 ms":       func(c *controller.DeviceConfig) { c.Period = ms / 2 },
		"offers no period": func(c *controller.DeviceConfig) { c.ReductionRatios = []int{128} },
		"not in 3-30":      func(c *controller.DeviceConfig) { c.WatchdogFactor = 31 },
		"needs real-time":  func(c *controller.DeviceConfig) { c.AdvancedStartup, c.RTClass = true, 1 },
		"given twice":      func(c *controller.DeviceConfig) { c.Submodules[4] = c.Submodules[3] },
		"has both module":  func(c *controller.DeviceConfig) { c.Submodules[1].ModuleIdent++ },
		"cannot have -1":   func(c *controller.DeviceConfig) { c.Submodules[4].InLen = -1 },
		"take 1441 input":  func(c *controller.DeviceConfig) { c.Submodules[4].InLen = 1433 },
		"where no submodule": func(c *controller.DeviceConfig) {
			c.Records = []controller.Record{{Address: pnio.Address{Slot: 9, Subslot: 1}}}
		},
	}, func(t *testing.T, edit func(*controller.DeviceConfig)) {
		r, cfg := newRig(t), fieldConfig(1)
		r.add(fieldConfig(2))
		edit(&cfg)
		_, name, _ := strings.Cut(strings.ReplaceAll(t.Name(), "_", " "), "/")
		if _, err := r.Add(cfg, nil); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("got %v", err)
		}
	})
}
