// Package hal is Buskeeper's access to Linux and the hardware: the monotonic
// clock, RS-485 serial ports, pseudo-terminals, GPIO lines, analog inputs,
// Ethernet and its interfaces, real-time scheduling and shared memory.
//
// Deadlines are instants on the clock of [Now]. Errors are written for the
// person who wires the cabinet: they name the cause and the remedy.
// Package haltest has fakes of the GPIO interfaces.
package hal
