//go:build peers

package peers_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/hal"
)

// It is started as PROGRAM PORT GSD, and takes the ident, the parameters and the
// modules "1 AO-PA: 5 Byte" and "1 AI-PA: 5 Byte" from that file, for slave 5. It
// returns the five input bytes as its outputs, but with the status 80.
var gsdMasterProgram = flag.String("gsd-master", "", "an independent DP master that reads a GSD file")

// The value goes up by one each time it has been through the master.
const roundTrip = `data.scan = "10ms"
universal.1.substitute = 0
maths.1.formula = "u1 + 1"
[profibus.plc]
role = "slave"
port = %q
address = 5
slots = [{ type = "1 AO-PA", channels = ["u1"] }, { type = "1 AI-PA", channels = ["m1"] }]
`

// cable joins two ptys, and gives their names.
func cable(t *testing.T) (string, string) {
	a, b := openPty(t), openPty(t)
	pass := func(from, to *hal.Pty) {
		for buf := make([]byte, 1024); t.Context().Err() == nil; {
			n, _, err := from.Receive(buf, hal.Now()+20*time.Millisecond)
			if err != nil || n > 0 && to.Send(buf[:n]) != nil {
				return
			}
		}
	}
	go pass(a, b)
	go pass(b, a)
	return a.Path(), b.Path()
}

func TestMasterWithOurGSDAndSlaveRole(t *testing.T) {
	dir := t.TempDir()
	appliance, config, gsd, data := filepath.Join(dir, "appliance"), filepath.Join(dir, "plant.toml"), filepath.Join(dir, "BUSKB05C.GSD"), filepath.Join(dir, "data")
	if output, err := exec.Command("go", "build", "-o", appliance, "../../cmd/appliance").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	ours, theirs := cable(t)
	if err := os.WriteFile(config, fmt.Appendf(nil, roundTrip, ours), 0o644); err != nil {
		t.Fatal(err)
	}
	file, err := exec.Command(appliance, "describe", "gsd", "--config", config).Output()
	if err != nil || os.WriteFile(gsd, file, 0o644) != nil {
		t.Fatal("there is no GSD file:", err)
	}
	start(t, appliance, "run", "--data", data, "--config", config)
	stop := start(t, *gsdMasterProgram, theirs, gsd)

	awaitInput := func(quality string, least float64) {
		t.Helper()
		var u1 []struct {
			Value   float64
			Quality string
		}
		for end := hal.Now() + patience; len(u1) == 0 || u1[0].Quality != quality || u1[0].Value < least; time.Sleep(100 * time.Millisecond) {
			output, _ := exec.Command(appliance, "ctl", "--data", data, "--json", "get", "u1").Output() // it fails until the daemon is up
			if err := json.Unmarshal(output, &u1); hal.Now() > end {
				t.Fatalf("u1 is %s (%v), want %s and %v", output, err, quality, least)
			}
		}
	}
	awaitInput("good", rounds)
	status, _ := exec.Command(appliance, "ctl", "--data", data, "--json", "status").Output()
	t.Logf("%s", status)
	stop()
	awaitInput("uncertain", 0)
}
