//go:build peers

// Package peers_test runs our PROFIBUS stack against independent ones, on ptys at
// a nominal 19200 bit/s. Each peer is a program that the caller supplies:
//
//	go test -tags peers ./testrig/peers -v -args -master PROGRAM -token-master PROGRAM -slave PROGRAM
//
// A master is started as PROGRAM PORT ADDRESS SLAVE. It sets the slave up with
// ident 4224 and identifiers 00 20 20 10, and answers each input byte b with the
// outputs b and ^b. A token master also shares the bus: slot time 1152 bits,
// master addresses up to 4.
//
// A slave is started as PROGRAM PORT IDENT. It has address 11 and identifiers
// 11 21, and its two input bytes are its two output bytes inverted.
//
// A test whose program is not given fails; choose tests with -run.
package peers_test

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"os/exec"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/testrig"
)

var (
	masterProgram      = flag.String("master", "", "an independent DP master")
	tokenMasterProgram = flag.String("token-master", "", "an independent DP master that passes the token")
	slaveProgram       = flag.String("slave", "", "an independent DP slave")
)

const (
	baud     = fdl.Baud(19200)
	slotTime = 1152
	hsa      = 4

	// rounds is enough for a byte to take every value.
	rounds   = 300
	patience = time.Minute
)

func openPty(t *testing.T) *hal.Pty {
	t.Helper()
	pty, err := hal.OpenPty()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { pty.Close() })
	return pty
}

// start runs a peer until stop is called or the test ends.
func start(t *testing.T, program string, args ...any) (stop func()) {
	t.Helper()
	if program == "" {
		t.Fatal("the peer's program is not given; see the package comment")
	}
	ctx, cancel := context.WithCancel(t.Context())
	cmd := exec.CommandContext(ctx, program)
	for _, arg := range args {
		cmd.Args = append(cmd.Args, fmt.Sprint(arg))
	}
	var output bytes.Buffer
	cmd.Stdout, cmd.Stderr = &output, &output
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		cancel()
		_ = cmd.Wait() // it reports the kill
		if output.Len() > 0 {
			t.Logf("the peer said:\n%s", &output)
		}
	})
	return cancel
}

// serve runs stations on port until stop is called or the test ends.
func serve(t *testing.T, port testrig.Port, stations ...fdl.Station) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- testrig.Serve(ctx, port, stations...) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	return cancel
}

// await asks reached, under the station's lock, until it holds.
func await(t *testing.T, what string, station *testrig.LockedStation, reached func() bool) {
	t.Helper()
	for end := hal.Now() + patience; hal.Now() < end; time.Sleep(10 * time.Millisecond) {
		var ok bool
		if station.Do(func() { ok = reached() }); ok {
			return
		}
	}
	t.Fatalf("gave up waiting for %s", what)
}
