// Package testrig is a plant without hardware: simulated PROFIBUS devices, faults
// to put in their way, and a bus to put them on.
//
// Every device is an [fdl.Station] with no goroutine or clock of its own, so the
// same one runs on virtual time in a test and, through [Serve], on a serial port
// or a pty. None is safe for concurrent use; see [Locked].
package testrig
