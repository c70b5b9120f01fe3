//go:build peers

package peers_test

import (
	"bufio"
	"bytes"
	"flag"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/hal/haltest"
)

var (
	// It is started as PROGRAM -vvvv -i INTERFACE -s NAME -p FOLDER.
	ioDeviceProgram = flag.String("io-device", "", "p-net's sample device")
	ioDeviceFile    = flag.String("io-device-gsdml", "", "its GSDML file")

	// It is started as PROGRAM INTERFACE SLOT/SUBSLOT/MODULE/IDENT/IN/OUT... It gives the one
	// station that it finds the name "rack" and the address 192.168.0.10, prints "order ID"
	// from its I&M0 and "slots SLOT/SUBSLOT..." from its real identification, and connects.
	// From then on it prints "in SLOT SUBSLOT HEX" for each change, and obeys the lines
	// "put SLOT SUBSLOT HEX", "write SLOT SUBSLOT INDEX HEX" and "read SLOT SUBSLOT INDEX",
	// the last with "record INDEX HEX". At the end of its input it releases the device.
	ioControllerProgram = flag.String("io-controller", "", "an independent PROFINET controller")
)

// said is a program's output so far.
type said struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (s *said) Write(b []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(b)
}

func (s *said) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}

func awaitText(t *testing.T, get func() string, want string) {
	t.Helper()
	for end := hal.Now() + patience; !strings.Contains(get(), want); time.Sleep(50 * time.Millisecond) {
		if hal.Now() > end {
			t.Fatalf("%q is not in:\n%s", want, get())
		}
	}
}

// startIn runs a program in a private network, and logs what it said when the test ends.
func startIn(t *testing.T, host *hal.Namespace, cmd *exec.Cmd) *said {
	t.Helper()
	output := &said{}
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = output, output, time.Second
	if err := host.Start(cmd); err != nil {
		t.Fatalf("%v; see the comments on the flags", err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM) // it may have ended
		t.Logf("%s ended with %v, and said:\n%s", filepath.Base(cmd.Path), cmd.Wait(), output)
	})
	return output
}

// startAppliance gives its console.
func startAppliance(t *testing.T, host *hal.Namespace, config string) (ctl func(command string) func() string) {
	t.Helper()
	dir := t.TempDir()
	program, file, data := filepath.Join(dir, "appliance"), filepath.Join(dir, "plant.toml"), filepath.Join(dir, "data")
	if output, err := exec.Command("go", "build", "-o", program, "../../cmd/appliance").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	if err := os.WriteFile(file, []byte(config), 0o644); err != nil {
		t.Fatal(err)
	}
	startIn(t, host, exec.Command(program, "run", "--data", data, "--config", file))
	return func(command string) func() string {
		return func() string {
			// A failure shows in the output.
			output, _ := exec.Command(program, append([]string{"ctl", "--data", data, "--json"}, strings.Fields(command)...)...).CombinedOutput()
			return string(output)
		}
	}
}

func TestDeviceWithOurController(t *testing.T) {
	const table = `[profinet.line]
role = "controller"
interface = "pn0"
ip = "192.168.0.1/24"
[device.sample]
driver = "generic"
bus = "line"
ip = "192.168.0.10"
watchdog = "1920ms"
`
	for name, c := range map[string]struct{ keys, in, out, want string }{
		"with its file": {
			fmt.Sprintf("gsdml = %q\n", *ioDeviceFile) + `modules = ["DIO 8xLogicLevel", { name = "Echo Module", slot = 4, parameters = { Gain = 3 } }]`,
			"slot4.input_int_to_controller_output_from_controller_m", "slot4.output_int_from_controller", `"value":21,"quality":"good"`,
		},
		"without": {
			`submodules = [{ slot = 4, module_ident = 0x40, ident = 0x140, in = 8, out = 8 }]
points.echo = { direction = "in", offset = 4, type = "uint32" }
points.call = { direction = "out", offset = 4, type = "uint32" }`,
			"echo", "call", `"value":117440512,"quality":"good"`, // its default gain of 1 is in the wrong byte order
		},
	} {
		t.Run(name, func(t *testing.T) {
			ours, theirs := haltest.Cable(t, "pn0")
			dir := t.TempDir()
			device := exec.Command("stdbuf", "-oL", *ioDeviceProgram, "-vvvv", "-i", "pn0", "-s", "sample", "-p", dir)
			device.Dir = dir
			awaitText(t, startIn(t, theirs, device).String, "Waiting for PLC") // a request before that can crash it
			ctl := startAppliance(t, ours, table+c.keys)
			awaitText(t, ctl("status"), `"state":"exchanging"`)
			awaitText(t, ctl("set sample."+c.out+" 7"), `"value":7`)
			awaitText(t, ctl("get sample."+c.in), c.want)
			awaitText(t, ctl("record write sample 4 125 00000004"), "00 00 00 04")
			awaitText(t, ctl("get sample."+c.in), `"value":28,"quality":"good"`)
			awaitText(t, ctl("record im sample"), "12345")
			if log := ctl("log")(); strings.Contains(log, "not exchanging") {
				t.Errorf("the first start-up failed: %s", log)
			}
			t.Log(ctl("record im sample")(), ctl("status")())
		})
	}
}

// startInvertingSlave has it make its own pty, as the example's slot time allows for no relay between two.
func startInvertingSlave(t *testing.T) (port string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), *slaveProgram, "new")
	output, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() }) // it reports the kill
	if port, err = bufio.NewReader(output).ReadString('\n'); err != nil {
		t.Fatal(err)
	}
	return strings.TrimSpace(port)
}

func TestControllerThroughOurGatewayToASlave(t *testing.T) {
	example, err := os.ReadFile("../../../shared/examples/gateway.toml")
	if err != nil {
		t.Fatal(err)
	}
	ours, theirs := haltest.Cable(t, "pn0")
	ctl := startAppliance(t, ours, strings.NewReplacer("/dev/ttyAMA4", startInvertingSlave(t), `"kernel"`, `"none"`, `"eth0"`, `"pn0"`,
		"address = 8", "address = 11", "0x000B", "0x002B", `"20 10"`, `"11 21"`).Replace(string(example)))
	awaitText(t, ctl("status"), `"state":"exchanging"`)
	if err := theirs.Do(func() error {
		iface, err := hal.OpenInterface("pn0")
		if err != nil {
			return err
		}
		defer iface.Close()
		return iface.SetAddress(netip.MustParsePrefix("192.168.0.1/24"), netip.Addr{})
	}); err != nil {
		t.Fatal(err)
	}
	plc := exec.Command(*ioControllerProgram, "pn0", "2/1/0x02000028/0x02000001/0/5", "4/1/0x0400000C/0x01000001/5/0",
		"111/2/0x100B002B/0x12000200/2/0", "111/3/0x100B002B/0x12000002/0/2")
	keyboard, err := plc.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	output := startIn(t, theirs, plc)
	for _, step := range [][2]string{
		{"", "order Buskeeper"}, {"", "99/1 111/1 111/2 111/3"},
		{"put 2 1 40F0000080\n", "in 4 1 4180000080"},
		{"put 111 3 1234\n", "in 111 2 EDCB"}, {"put 111 3 A55A\n", "in 111 2 5AA5"},
		{"write 0 1 3 0601\nread 0 1 3\n", "record 3 0020"},
	} {
		if _, err := io.WriteString(keyboard, step[0]); err != nil {
			t.Fatal(err)
		}
		awaitText(t, output.String, step[1])
	}
	t.Log(ctl("status")())
	keyboard.Close()
	awaitText(t, ctl("get u1"), `"quality":"bad"`)
	awaitText(t, ctl("get valves.in"), `"value":"FF FF","quality":"good"`)
	awaitText(t, ctl("log"), "No cyclic measurement transfer")
}
