package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/hal/haltest"
	"github.com/buskeeper/buskeeper/testrig"
)

// asAppliance makes the test binary the appliance, for a child and for its children.
const asAppliance = "BUSKEEPER_TEST_AS_APPLIANCE"

// patience bounds every wait. Only a failure takes this long.
const patience = time.Minute

func TestMain(m *testing.M) {
	if start := os.Getenv(ownClock); start != "" {
		runWithOwnClock(start)
		os.Exit(0)
	}
	if os.Getenv(asAppliance) != "" {
		main()
		os.Exit(0)
	}
	check(flag.Set("test.parallel", "5")) // the tests mostly wait; the command line overrides this
	os.Exit(m.Run())
}

// check and must are for steps that are not what a test is about.
func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

// eventually waits until test returns nil.
func eventually(t testing.TB, test func() error) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		err := test()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("after %v: %v", patience, err)
		}
	}
}

// unless gives an error unless ok.
func unless(ok bool, format string, args ...any) error {
	if ok {
		return nil
	}
	return fmt.Errorf(format, args...)
}

func containing(text string, parts ...string) error {
	for _, part := range parts {
		if !strings.Contains(text, part) {
			return fmt.Errorf("%q is not in:\n%s", part, text)
		}
	}
	return nil
}

func expectText(t testing.TB, text string, parts ...string) {
	t.Helper()
	if err := containing(text, parts...); err != nil {
		t.Error(err)
	}
}

// sample gives the path of a file that lies beside the checkout, or skips the test.
func sample(t testing.TB, name string) string {
	t.Helper()
	path := must(filepath.Abs(filepath.Join("../../../shared", name)))
	_, err := os.Stat(path)
	haltest.Need(t, err)
	return path
}

func writeFile(dir, name, content string) string {
	path := filepath.Join(dir, name)
	check(os.WriteFile(path, []byte(content), 0o644))
	return path
}

// transcript collects a process's output while a test reads it.
type transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (w *transcript) Write(b []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.text.Write(b)
}

func (w *transcript) String() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.text.String()
}

// command prepares a run of the appliance. It leads a session, by which its children are found.
func command(args ...string) *exec.Cmd {
	cmd := exec.Command(must(os.Executable()), args...)
	cmd.Env = append(os.Environ(), asAppliance+"=1", "GORACE=atexit_sleep_ms=0 halt_on_error=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Pdeathsig: syscall.SIGKILL}
	return cmd
}

// process is a run of the appliance that does not outlive its test.
type process struct {
	t              testing.TB
	cmd            *exec.Cmd
	stdout, stderr transcript
	ended          chan struct{}
}

func launch(t testing.TB, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{t: t, cmd: cmd, ended: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout, cmd.Stderr = &p.stdout, &p.stderr
	}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = cmd.Wait() // wait gives the exit code
		close(p.ended)
	}()
	t.Cleanup(func() {
		p.signal(syscall.SIGCONT)
		p.signal(syscall.SIGTERM)
		p.wait()
		if text := p.stderr.String(); strings.Contains(text, "DATA RACE") || strings.Contains(text, "panic:") {
			t.Errorf("%v crashed:\n%s", cmd.Args[1:], text)
		} else if t.Failed() && text != "" {
			t.Logf("%v said:\n%s", cmd.Args[1:], text)
		}
	})
	return p
}

func (p *process) signal(s syscall.Signal) { _ = p.cmd.Process.Signal(s) } // it may have ended

// wait gives the exit code, once the process and all that it started are gone.
func (p *process) wait() int {
	p.t.Helper()
	select {
	case <-p.ended:
	case <-time.After(patience):
		for _, pid := range sessionMembers(p.cmd.Process.Pid) {
			_ = syscall.Kill(pid, syscall.SIGKILL)
		}
		p.t.Fatalf("%v does not end", p.cmd.Args[1:])
	}
	return p.cmd.ProcessState.ExitCode()
}

// sessionMembers lists the live processes that a command has started, and itself.
func sessionMembers(leader int) (pids []int) {
	for _, path := range must(filepath.Glob("/proc/[0-9]*/stat")) {
		stat, _ := os.ReadFile(path) // it may have ended
		fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
		if len(fields) > 3 && fields[0] != "Z" && fields[3] == strconv.Itoa(leader) {
			pids = append(pids, must(strconv.Atoi(filepath.Base(filepath.Dir(path)))))
		}
	}
	return pids
}

func (p *process) expectNothingLeft() {
	p.t.Helper()
	eventually(p.t, func() error {
		left := sessionMembers(p.cmd.Process.Pid)
		return unless(len(left) == 0, "processes %v are left", left)
	})
}

type outcome struct {
	stdout, stderr string
	code           int
}

func finish(t testing.TB, cmd *exec.Cmd) outcome {
	t.Helper()
	p := launch(t, cmd)
	code := p.wait()
	return outcome{p.stdout.String(), p.stderr.String(), code}
}

// appliance runs a command to its end.
func appliance(t testing.TB, args ...string) outcome {
	t.Helper()
	return finish(t, command(args...))
}

// succeeded gives the output of a command that has to exit with 0.
func (o outcome) succeeded(t testing.TB) string {
	t.Helper()
	if o.code != 0 {
		t.Fatalf("exit code %d:\n%s%s", o.code, o.stdout, o.stderr)
	}
	return o.stdout
}

// failed checks that a command was refused, in these words.
func (o outcome) failed(t testing.TB, parts ...string) {
	t.Helper()
	if o.code <= 0 || o.stdout != "" {
		t.Errorf("exit code %d and the output %q, for what should fail with %q", o.code, o.stdout, parts)
	}
	expectText(t, o.stderr, parts...)
}

// daemon is "appliance run" on a data folder, over any number of starts.
type daemon struct {
	*process
	t    testing.TB
	data string
	home string // holds the configuration file
}

func newDaemon(t testing.TB) *daemon {
	home := t.TempDir()
	return &daemon{t: t, home: home, data: filepath.Join(home, "data")}
}

func startDaemon(t testing.TB, config string) *daemon {
	t.Helper()
	return newDaemon(t).start(config)
}

// start returns once the daemon takes commands. Without a configuration it runs the stored one.
func (d *daemon) start(config string) *daemon {
	d.t.Helper()
	args := []string{"run", "--data", d.data}
	if config != "" {
		args = append(args, "--config", writeFile(d.home, "plant.toml", config))
	}
	d.process = launch(d.t, command(args...))
	eventually(d.t, func() error {
		select {
		case <-d.ended:
			d.t.Fatal("the daemon ended")
		default:
		}
		_, err := d.try("status")
		return err
	})
	return d
}

func (d *daemon) stop() {
	d.t.Helper()
	if d.signal(syscall.SIGTERM); d.wait() != 0 {
		d.t.Fatalf("the daemon ended with %v", d.cmd.ProcessState)
	}
	d.expectNothingLeft()
}

// ctl runs the real "appliance ctl". The methods below save the process, as they are polled.
func (d *daemon) ctl(words ...string) outcome {
	d.t.Helper()
	return appliance(d.t, append([]string{"ctl", "--data", d.data}, words...)...)
}

func (d *daemon) try(words ...string) (string, error) {
	return app.Command(context.Background(), d.data, words, true)
}

// do repeats a command until it takes effect: on a busy machine a device can be lost for a moment.
func (d *daemon) do(words ...string) (output string) {
	d.t.Helper()
	eventually(d.t, func() (err error) {
		output, err = d.try(words...)
		return err
	})
	return output
}

func decode[T any](t testing.TB, text string) (v T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &v); err != nil {
		t.Fatalf("%v in %q", err, text)
	}
	return v
}

type deviceStatus struct {
	Name, State, Reason string
	Diagnosis           []string
}

type applianceStatus struct {
	Devices []deviceStatus
	Buses   []struct {
		Name, State, Reason, Mode string
		Cycles                    int
	}
	Engine   struct{ PID, Restarts int }
	Warnings []string
}

func (d *daemon) status() applianceStatus {
	d.t.Helper()
	return decode[applianceStatus](d.t, d.do("status"))
}

func (d *daemon) device(name string) deviceStatus {
	d.t.Helper()
	devices := d.status().Devices
	i := slices.IndexFunc(devices, func(s deviceStatus) bool { return s.Name == name })
	if i < 0 {
		d.t.Fatalf("%s is not among %v", name, devices)
	}
	return devices[i]
}

func (d *daemon) awaitState(device, state string, reason ...string) {
	d.t.Helper()
	eventually(d.t, func() error {
		s := d.device(device)
		return errors.Join(unless(s.State == state, "%+v is not %s", s, state), containing(s.Reason, reason...))
	})
}

func (d *daemon) awaitExchanging() {
	d.t.Helper()
	for _, s := range d.status().Devices {
		d.awaitState(s.Name, "exchanging")
	}
}

type reading struct {
	Name, Quality string
	Value         any
}

func (d *daemon) get(name string) reading {
	d.t.Helper()
	return decode[[]reading](d.t, d.do("get", name))[0]
}

// awaitValue takes a float64, a bool or hex text.
func (d *daemon) awaitValue(name string, want any) {
	d.t.Helper()
	eventually(d.t, func() error {
		r := d.get(name)
		return unless(r.Quality == "good" && r.Value == want, "%+v, want %v", r, want)
	})
}

func (d *daemon) awaitQuality(name, want string) {
	d.t.Helper()
	eventually(d.t, func() error {
		r := d.get(name)
		return unless(r.Quality == want, "%+v is not %s", r, want)
	})
}

// logbook is the entries' texts, one a line.
func (d *daemon) logbook() (text string) {
	d.t.Helper()
	for _, e := range decode[[]struct{ Text string }](d.t, d.do("log", "--last", "10000")) {
		text += e.Text + "\n"
	}
	return text
}

func (d *daemon) awaitLog(parts ...string) {
	d.t.Helper()
	eventually(d.t, func() error { return containing(d.logbook(), parts...) })
}

const testRate = fdl.Baud(500_000)

// line is a PROFIBUS cable with simulated stations on it.
type line struct {
	port     string // a link, so that the port can vanish and return
	stations []fdl.Station
	unplug   func()
}

func newLine(t testing.TB, stations ...fdl.Station) *line {
	l := &line{port: filepath.Join(t.TempDir(), "tty"), stations: stations}
	l.plug()
	t.Cleanup(func() { l.unplug() })
	return l
}

func (l *line) plug() {
	pty := must(hal.OpenPty())
	check(os.Symlink(pty.Path(), l.port))
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() { check(testrig.Serve(ctx, pty, l.stations...)) })
	l.unplug = sync.OnceFunc(func() {
		cancel()
		serving.Wait()
		check(errors.Join(os.Remove(l.port), pty.Close()))
	})
}

// master configures a master on the line, with times that a busy machine can keep.
func (l *line) master(name string) string {
	return fmt.Sprintf(`[profibus.%s]
role = "master"
port = %q
baud = %d
address = 2
cycle = "10ms"
slot_time = "100ms"
retries = 5
single_master = true
`, name, l.port, testRate)
}

// ioStation is a slave that returns its one output byte as its input.
type ioStation struct {
	*testrig.LockedStation
	slave *testrig.Slave
	drops int // how often outputs that were on have gone to zero
}

func ioConfig(address byte) dp.SlaveConfig {
	return dp.SlaveConfig{Address: address, Rates: []fdl.Baud{testRate}, Ident: 0x000B, Cfg: []byte{0x20, 0x10}, Sync: true, Freeze: true}
}

func newIOStation(cfg dp.SlaveConfig) *ioStation {
	s, on := &ioStation{}, false
	s.slave = must(testrig.NewSlave(cfg, func(now time.Duration, slave *dp.Slave) {
		if on && slave.Outputs()[0] == 0 {
			s.drops++
		}
		on = slave.Outputs()[0] != 0
		testrig.Loopback(now, slave)
	}))
	s.LockedStation = testrig.Locked(s.slave)
	return s
}

// ioDevice configures an ioStation. Its watchdog outlasts a test, so safe outputs are the master's doing.
func ioDevice(name, bus string, address int) string {
	return fmt.Sprintf(`[device.%s]
driver = "generic"
bus = %q
address = %d
watchdog = "5min"
ident = 0x000B
cfg = "20 10"
`, name, bus, address)
}

func (s *ioStation) power(on bool) { s.Do(func() { s.slave.Power(on) }) }

type stationView struct {
	dp.SlaveStatus
	output byte
	drops  int
}

func (s *ioStation) view() (v stationView) {
	s.Do(func() { v = stationView{*s.slave.DP().Status(), s.slave.DP().Outputs()[0], s.drops} })
	return v
}

func (s *ioStation) awaitOutput(t testing.TB, want byte) {
	t.Helper()
	eventually(t, func() error {
		got := s.view().output
		return unless(got == want, "the station's output is %02X, want %02X", got, want)
	})
}

// ioPlant is the least plant: the station "io" on the bus "field", with its output at 5A.
type ioPlant struct {
	*daemon
	line    *line
	station *ioStation
	config  string
}

// startIOPlant takes more lines for the device's table.
func startIOPlant(t testing.TB, more string) ioPlant {
	t.Helper()
	p := ioPlant{station: newIOStation(ioConfig(8))}
	p.line = newLine(t, p.station)
	p.config = p.line.master("field") + ioDevice("io", "field", 8) + more
	p.daemon = startDaemon(t, p.config)
	p.do("set", "io.out", "5A")
	p.awaitValue("io.in", "5A")
	return p
}
