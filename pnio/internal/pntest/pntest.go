// Package pntest gives the PROFINET tests their recorded traffic, and an outside
// opinion on what we send.
package pntest

import (
	"encoding/hex"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/buskeeper/buskeeper/pnio/internal/pcap"
)

// Missing skips a test that lacks something, unless everything is required.
func Missing(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("BUSKEEPER_REQUIRE_ALL") == "1" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

// Hex decodes bytes written with any spacing.
func Hex(s string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(s), ""))
	if err != nil {
		panic(err)
	}
	return b
}

// samples is beside the checkout, since the captures' licences keep them out of it.
func samples() string {
	dir, _ := os.Getwd() // without it no capture is found, which the caller reports
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			break
		}
	}
	return filepath.Join(dir, "..", "shared", "samples", "pcap")
}

// Files lists the sample captures, and any in the folder BUSKEEPER_CAPTURES.
func Files() []string {
	files, _ := filepath.Glob(filepath.Join(samples(), "*.pcap"))
	if dir := os.Getenv("BUSKEEPER_CAPTURES"); dir != "" {
		more, _ := filepath.Glob(filepath.Join(dir, "*.pcap"))
		files = append(files, more...)
	}
	return files
}

// EachCapture runs a subtest for each of Files.
func EachCapture(t *testing.T, test func(t *testing.T, packets []pcap.Packet)) {
	files := Files()
	if len(files) == 0 {
		Missing(t, "no sample captures in "+samples())
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) { test(t, Read(t, file)) })
	}
}

// Read loads a capture by its path.
func Read(t testing.TB, path string) []pcap.Packet {
	t.Helper()
	file, err := os.ReadFile(path)
	if err != nil {
		Missing(t, "no sample capture: "+err.Error())
	}
	packets, err := pcap.Parse(file)
	if err != nil {
		t.Fatal(err)
	}
	return packets
}

// Frame is frame n of a sample capture, counted from 1.
func Frame(t testing.TB, name string, n int) []byte {
	t.Helper()
	return Read(t, filepath.Join(samples(), name+".pcap"))[n-1].Frame
}

// Tshark runs it on the packets and returns what it prints.
func Tshark(t testing.TB, packets []pcap.Packet, args ...string) string {
	t.Helper()
	if _, err := exec.LookPath("tshark"); err != nil {
		Missing(t, "tshark is not installed")
	}
	path := filepath.Join(t.TempDir(), "sent.pcap")
	if err := os.WriteFile(path, pcap.File(packets), 0o600); err != nil {
		t.Fatal(err)
	}
	// The WireGuard dissector would claim RPC requests, which also begin with 04 00.
	out, err := exec.Command("tshark", append([]string{"-n", "--disable-protocol", "wg", "-r", path}, args...)...).Output()
	if err != nil {
		t.Fatalf("tshark: %v", err)
	}
	return string(out)
}
