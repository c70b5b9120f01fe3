package dp

import (
	"encoding/binary"
	"time"
)

// Limits of Set_Prm.
const (
	MaxUserPrm  = MaxData - prmHeaderLen
	MaxWatchdog = maxWatchdogUnits * watchdogUnit

	prmHeaderLen     = 7
	maxWatchdogUnits = 255 * 255
	watchdogUnit     = 10 * time.Millisecond
)

// Bits of Set_Prm's first byte.
const (
	prmLock     = 0x80
	prmUnlock   = 0x40
	prmSync     = 0x20
	prmFreeze   = 0x10
	prmWatchdog = 0x08
	prmReserved = 0x07
)

// A DP-V1 slave reads its first three user parameters as status bytes. These are
// bits of the first; the second enables alarms (see AlarmType).
const (
	PrmDPV1     = 0x80
	PrmFailSafe = 0x40
	PrmBase1ms  = 0x04 // the watchdog counts in 1 ms
)

// prm is the data of Set_Prm.
type prm struct {
	status  byte
	factors [2]byte
	minTsdr byte
	ident   uint16
	groups  byte
	user    []byte
}

func parsePrm(b []byte) (prm, bool) {
	if len(b) < prmHeaderLen {
		return prm{}, false
	}
	return prm{
		status: b[0], factors: [2]byte{b[1], b[2]}, minTsdr: b[3],
		ident: binary.BigEndian.Uint16(b[4:]), groups: b[6], user: b[prmHeaderLen:],
	}, true
}

func (p prm) append(b []byte) []byte {
	b = append(b, p.status, p.factors[0], p.factors[1], p.minTsdr, byte(p.ident>>8), byte(p.ident), p.groups)
	return append(b, p.user...)
}

// watchdogFactors finds the pair whose product is closest to d without falling
// short of it. It avoids 1 x 1, which some ASICs refuse.
func watchdogFactors(d, unit time.Duration) [2]byte {
	want := int(min(max((d+unit-1)/unit, 2), maxWatchdogUnits))
	best := [2]int{255, 255}
	for second := 1; second <= 255; second++ {
		first := (want + second - 1) / second
		if first <= 255 && first*second < best[0]*best[1] {
			best = [2]int{first, second}
		}
	}
	return [2]byte{byte(best[0]), byte(best[1])}
}
