package hal

import (
	"time"

	"golang.org/x/sys/unix"
)

// device is all that the serial code asks of the kernel, the clock included,
// so that tests can put a simulated UART in its place. Apart from configure
// and close, no method allocates.
type device interface {
	now() time.Duration
	sleepUntil(t time.Duration)

	// read and write never block; they give EAGAIN instead.
	read(p []byte) (int, error)
	write(p []byte) (int, error)
	// wait returns on input, a timeout, a signal or interrupt.
	wait(timeout time.Duration) (readable bool, err error)
	// interrupt ends the current wait and all later ones.
	interrupt()
	// flush discards queue, which is TCIFLUSH or TCOFLUSH.
	flush(queue int) error

	kind() portKind
	// configure asks for raw 8E1 at baud. Only reading back shows the result.
	configure(baud int) error
	termios() (unix.Termios, error)
	setTermios(unix.Termios) error
	serialInfo() (serialInfo, error)
	setSerialInfo(serialInfo) error
	rs485() (rs485Config, error)
	setRS485(rs485Config) error
	// transmitterEmpty reports whether the last stop bit has left the UART.
	transmitterEmpty() (bool, error)

	close() error
}

type portKind int

const (
	kindUART portKind = iota
	kindUSB
	kindPty
)

// serialInfo is the kernel's struct serial_struct. It has no blank fields,
// since the kernel wants all that it gave handed back.
type serialInfo struct {
	uartType      int32
	line          int32
	port          uint32
	irq           int32
	flags         int32
	fifoSize      int32
	customDivisor int32
	baudBase      int32 // the rate at a divisor of 1
	rest          [5]uint64
}

// rs485Config is the kernel's struct serial_rs485.
type rs485Config struct {
	flags       uint32
	delayBefore uint32
	delayAfter  uint32
	_           [5]uint32
}

// Values from linux/serial.h, serial_core.h and tty_flags.h.
const (
	uart8250     = 1
	uartStartech = 9 // the last of the plain 8250 family
	uartPL011    = 32
	uartSC16IS7x = 108

	asyncLowLatency = 1 << 13

	rs485Enabled      = 1 << 0
	rs485RTSOnSend    = 1 << 1
	rs485RTSAfterSend = 1 << 2
	rs485TerminateBus = 1 << 5
)
