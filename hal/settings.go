package hal

import (
	"errors"
	"fmt"
	"math"

	"golang.org/x/sys/unix"
)

// rateTolerance is how far PROFIBUS lets a station's rate be off.
const rateTolerance = 0.003

var errNoParity = errors.New("cannot do 8 data bits with even parity, which PROFIBUS needs: " +
	"on a Raspberry Pi this is the mini-UART (ttyS0), so use a PL011 (ttyAMA...), for example with dtoverlay=uart4")

func checkBaud(baud int) error {
	if baud <= 0 || baud > math.MaxInt32 {
		return fmt.Errorf("%d bit/s is not a rate: give one such as 19200", baud)
	}
	return nil
}

// applyRate sets the rate and error marking, then reads the settings back,
// because a driver that cannot do something leaves it out without an error.
func applyRate(dev device, baud int) error {
	tio, err := dev.termios()
	if err != nil {
		return lost(err)
	}
	// Without PARMRK a damaged character would pass for a zero.
	tio.Iflag |= unix.INPCK | unix.PARMRK
	tio.Cflag = tio.Cflag&^(unix.CBAUD|unix.CIBAUD) | unix.BOTHER
	tio.Ispeed, tio.Ospeed = uint32(baud), uint32(baud)
	if err := dev.setTermios(tio); err != nil {
		return fmt.Errorf("cannot be set to %d bit/s (%w): choose another rate or another port", baud, err)
	}
	if dev.kind() == kindPty {
		return nil // it has no wire, and always drops the parity flag
	}
	if tio, err = dev.termios(); err != nil {
		return lost(err)
	}
	const format = unix.CSIZE | unix.CSTOPB | unix.PARENB | unix.PARODD | unix.CMSPAR
	if tio.Cflag&format != unix.CS8|unix.PARENB {
		return errNoParity
	}
	actual := actualRate(dev, float64(tio.Ospeed))
	if off := actual/float64(baud) - 1; math.Abs(off) > rateTolerance {
		return fmt.Errorf("runs at %.0f bit/s when asked for %d, off by %+.2f %% where PROFIBUS allows 0.3 %%: "+
			"choose another rate, or a UART whose clock suits this one", actual, baud, 100*off)
	}
	return nil
}

// actualRate corrects the rate that a driver reports. UART drivers repeat the
// rate asked for, whatever their divisor makes of it. USB drivers have
// divisors of their own, and must be taken at their word.
func actualRate(dev device, reported float64) float64 {
	if dev.kind() != kindUART || reported == 0 {
		return reported
	}
	info, err := dev.serialInfo()
	if err != nil || info.baudBase <= 0 {
		return reported
	}
	var steps float64 // per unit of the divisor
	switch t := info.uartType; {
	case t == uartPL011:
		steps = 64
	case t >= uart8250 && t <= uartStartech, t == uartSC16IS7x:
		steps = 1
	default:
		return reported
	}
	base := float64(info.baudBase)
	return base / max(1, math.Round(base/reported*steps)/steps)
}

// askLowLatency stops an FTDI adapter from holding input back for 16 ms. Other
// adapters have no such setting, so a refusal is no fault.
func askLowLatency(dev device) {
	if dev.kind() != kindUSB {
		return
	}
	if info, err := dev.serialInfo(); err == nil {
		info.flags |= asyncLowLatency
		_ = dev.setSerialInfo(info)
	}
}
