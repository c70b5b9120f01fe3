package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app"
	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/storage"
)

// daemon is "appliance run".
type daemon struct {
	*process
	bench *bench
	data  string
}

type status struct {
	Devices []struct {
		Name, State, Reason string
		Counters            struct{ Lost int }
	}
	Buses []struct {
		Cycles, Overruns int
		Lateness         lateness  `json:"lateness_us"`
		WakeUps          *lateness `json:"wake_up_us"`
	}
	Engine struct {
		PID   int
		Lacks []string
	}
}

type lateness struct{ P50, P99, Max int }

func (l lateness) spread() spread {
	return spread{fromMicros(l.P50), fromMicros(l.P99), fromMicros(l.Max)}
}

// startDaemon gives it a logbook of so many entries.
func (b *bench) startDaemon(host *hal.Namespace, entries int, config string) (*daemon, error) {
	data, err := b.dataFolder(entries)
	if err != nil {
		return nil, err
	}
	file := filepath.Join(data, "plant.toml")
	if err := os.WriteFile(file, []byte(config), 0o644); err != nil {
		return nil, err
	}
	p, err := b.launch(host, exec.Command(b.Appliance, "run", "--data", data, "--config", file))
	return &daemon{process: p, bench: b, data: data}, err
}

// dataFolder fills a logbook once, as that takes a while. So only one daemon at a time may have it.
func (b *bench) dataFolder(entries int) (string, error) {
	if dir, ok := b.logbooks[entries]; ok {
		return dir, nil
	}
	dir, err := os.MkdirTemp(b.scratch, "data")
	if err != nil || entries == 0 {
		return dir, err
	}
	history, _, err := storage.OpenHistory(dir, storage.Options{})
	if err != nil {
		return "", err
	}
	defer history.Close()
	began := time.Now().Add(-time.Duration(entries) * time.Second)
	for n := 0; n < entries; {
		var c storage.Change
		for ; n < entries && len(c.Entries) < 10_000; n++ {
			c.Entries = append(c.Entries, storage.Entry{
				Time: began.Add(time.Duration(n) * time.Second), Kind: "device", Device: fmt.Sprint("s", n%125),
				Text: fmt.Sprintf("exchanging data again, after outage number %d of this shift", n),
			})
		}
		if _, err := history.Apply(c); err != nil {
			return "", err
		}
	}
	b.logbooks[entries] = dir
	return dir, nil
}

// ask runs a console command, and decodes its JSON into answer.
func (d *daemon) ask(answer any, words ...string) error {
	text, err := app.Command(d.bench.ctx, d.data, words, true)
	if err != nil {
		return err
	}
	return json.Unmarshal([]byte(text), answer)
}

// ctl runs a console command as a user would, and drops its output.
func (d *daemon) ctl(ctx context.Context, words ...string) error {
	cmd := exec.CommandContext(ctx, d.bench.Appliance, append([]string{"ctl", "--data", d.data}, words...)...)
	var said strings.Builder
	cmd.Stderr = &said
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("%s: %w: %s", strings.Join(words, " "), err, &said)
	}
	return nil
}

func (d *daemon) status() (s status, err error) {
	err = d.blame(d.ask(&s, "status"))
	return s, err
}

// ready waits until every device exchanges data, and gives the supervisor's and the engine's process IDs.
func (d *daemon) ready() (pids []int, err error) {
	var s status
	err = d.bench.await(func() (err error) {
		if s, err = d.status(); err != nil {
			return err
		}
		for _, device := range s.Devices {
			if device.State != "exchanging" {
				return d.blame(fmt.Errorf("%s is %s: %s", device.Name, device.State, device.Reason))
			}
		}
		if len(s.Buses) == 0 || s.Engine.PID == 0 {
			return d.blame(errors.New("no bus runs"))
		}
		return nil
	})
	for _, lack := range s.Engine.Lacks {
		d.bench.figure("the engine has", "%s", lack)
	}
	return []int{d.cmd.Process.Pid, s.Engine.PID}, err
}

// losses counts how often devices have been lost.
func (s status) losses() (n int) {
	for _, d := range s.Devices {
		n += d.Counters.Lost
	}
	return n
}

// settle waits until the logbook has been checked and opened, which goes on beside the buses.
func (d *daemon) settle() error {
	var entries []struct{}
	return d.blame(d.bench.await(func() error { return d.ask(&entries, "log", "--last", "1") }))
}

// allGood fails unless at least so many points match, and each is good.
func (d *daemon) allGood(pattern string, least int) error {
	var points []struct{ Name, Quality string }
	if err := d.ask(&points, "get", pattern); err != nil {
		return err
	}
	for _, p := range points {
		if p.Quality != "good" {
			return fmt.Errorf("%s is %s", p.Name, p.Quality)
		}
	}
	if len(points) < least {
		return fmt.Errorf("%s matches %d points, not %d", pattern, len(points), least)
	}
	return nil
}
