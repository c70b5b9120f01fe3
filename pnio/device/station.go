package device

import (
	"errors"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
)

var errInOperation = errors.New("device: the address cannot change while a controller is connected")

// station is the name and address in use. Addresses are kept as they were sent,
// since a controller that reads back other bytes sets them again.
type station struct {
	name     string
	ip       [12]byte // what the application has applied
	wanted   [12]byte // differs from ip only until the address of the start is applied
	err      error    // why that failed
	retryAt  time.Duration
	changing bool
}

func checkAddress(b [12]byte) (pnio.IPConfig, error) {
	ip, err := pnio.IPConfigFrom(b)
	if err != nil {
		return ip, err
	}
	return ip, ip.Check()
}

func (s *station) address() pnio.IPConfig {
	ip, _ := pnio.IPConfigFrom(s.ip) // checked on the way in
	return ip
}

func (d *Device) setName(name string, permanent bool, then func(error)) {
	if !permanent {
		d.store.Name = ""
		d.rename(name, pnio.AbortNameChanged)
		d.save(func(error) { then(nil) }) // a full disk is no reason to refuse it
		return
	}
	old := d.store.Name
	d.store.Name = name
	d.saveOrUndo(func() { d.store.Name = old }, func(err error) {
		if err == nil {
			d.rename(name, pnio.AbortNameChanged)
		}
		then(err)
	})
}

func (d *Device) rename(name string, reason pnio.Status) {
	if name != d.station.name {
		d.abortAll(reason)
		d.station.name = name
		d.search.takenBy, d.search.probeAt = pnio.MAC{}, 0
	}
}

func (d *Device) setIP(ip [12]byte, permanent bool, then func(error)) {
	if [4]byte(ip[:]) == [4]byte{} {
		ip = [12]byte{}
	}
	oldLive, oldStored := d.station.ip, d.store.IP
	if config, _ := pnio.IPConfigFrom(ip); config != d.station.address() {
		if d.io != nil && !d.io.abandoned(d.now) {
			then(errInOperation)
			return
		}
		d.abortAll(pnio.AbortByApplication)
	}
	d.applyIP(ip, func(err error) {
		switch {
		case err != nil:
			then(err)
		case !permanent:
			// A full disk must not keep a controller from starting the device.
			d.store.IP = [12]byte{}
			d.save(func(error) { then(nil) })
		default:
			d.store.IP = ip
			d.saveOrUndo(func() { d.store.IP = oldStored }, func(err error) {
				if err == nil {
					then(nil)
					return
				}
				d.applyIP(oldLive, func(error) { then(err) })
			})
		}
	})
}

func (d *Device) applyIP(ip [12]byte, then func(error)) {
	s := &d.station
	done := d.awaitError(func(err error) {
		if s.err = err; err == nil {
			s.ip, s.wanted = ip, ip
		}
		then(err)
	})
	if config, _ := pnio.IPConfigFrom(ip); config != s.address() {
		d.app.ApplyIP(config, done)
		return
	}
	done(nil)
}

func (d *Device) stepAddress() time.Duration {
	switch s := &d.station; {
	case s.wanted == s.ip || s.changing:
	case d.now < s.retryAt:
		return s.retryAt
	default:
		s.changing = true
		d.applyIP(s.wanted, func(error) { s.changing, s.retryAt = false, d.now+retryAfter })
	}
	return pnio.Never
}

func (d *Device) reset(what Reset, then func(error)) {
	d.abortAll(pnio.AbortReset)
	old := d.store.retained
	if what&ResetApplication != 0 {
		d.store.IM = [4][]byte{}
	}
	if what&(ResetCommunication|ResetEngineering) != 0 {
		d.store.Physical = physical{}
	}
	if what&ResetCommunication != 0 {
		d.store.Name, d.store.IP = "", [12]byte{}
	}
	finish := func(err error) {
		if err != nil {
			then(err)
			return
		}
		d.app.Reset(what, d.awaitError(then))
	}
	d.saveOrUndo(func() { d.store.retained = old }, func(err error) {
		d.applyPhysical()
		if err != nil || what&ResetCommunication == 0 {
			finish(err)
			return
		}
		d.rename("", pnio.AbortReset)
		d.applyIP([12]byte{}, finish)
	})
}
