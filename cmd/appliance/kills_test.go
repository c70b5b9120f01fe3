package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

var (
	killCount     = flag.Int("kills", 9, "how often TestKillsLoseNothing kills the supervisor, the engine or both")
	powerCutCount = flag.Int("power-cuts", 6, "how often TestPowerCutsLoseNothing cuts the power")
	killSeed      = flag.Uint64("kill-seed", 1, "picks the moments of both")
)

// A kill leaves the page cache, so this shows that nothing is acknowledged before it is
// written, and that no half-made change is left. It cannot show a missing flush.
func TestKillsLoseNothing(t *testing.T) {
	t.Parallel()
	c := newKillCampaign(newDaemon(t))
	for i := range *killCount {
		engine := c.engine()
		handle := must(os.FindProcess(engine))
		killEngine := func() { _ = handle.Kill() } // a stall may have ended it
		switch i % 3 {
		case 0:
			c.round("supervisor", c.cutPower)
			c.restart()
		case 1:
			c.round("both", func() { killEngine(); c.cutPower() })
			c.restart()
		case 2:
			c.round("engine", killEngine)
			eventually(t, func() error { return unless(c.engine() != engine, "the engine is not replaced") })
		}
		c.compare()
		if w := c.status().Warnings; len(w) > 0 {
			t.Fatalf("round %d leaves the warnings %q", c.rounds, w)
		}
	}
	c.conclude()
}

// Here all that was not flushed is lost too.
func TestPowerCutsLoseNothing(t *testing.T) {
	t.Parallel()
	card := newCard(t, 256<<20)
	c := newKillCampaign(card.daemon())
	for range *powerCutCount {
		c.round("power", func() { card.cutPower(); c.cutPower() })
		card.reboot()
		c.restart()
		c.compare()
	}
	c.conclude()
}

// sequence is a series of commands, each of which leaves a state that tells how far it has come.
type sequence struct {
	name string
	step func(n int) error
	// reached reads the number of the last step that took effect.
	reached func() int
	// toggles is for one with only two states, which must take one step a round for a loss to show.
	toggles bool

	acknowledged, tried, total int
}

type killCampaign struct {
	*daemon
	random    *rand.Rand
	sequences []*sequence
	rounds    int
	counts    map[string]int
}

func newKillCampaign(d *daemon) *killCampaign {
	c := &killCampaign{daemon: d, random: rand.New(rand.NewPCG(*killSeed, 0)), counts: map[string]int{}}
	d.start(`universal.1 = { source = "m1", total = "second" }
universal.2 = { source = "m1", name = "0" }
maths.1.formula = "0"
limit.1 = { channel = "u1", kind = "lower", value = 0 }
batch.1 = {}
` + newLine(d.t, newIOStation(ioConfig(8))).master("field") + ioDevice("io", "field", 8))
	run := func(format string, args ...any) error {
		_, err := d.try(strings.Fields(fmt.Sprintf(format, args...))...)
		return err
	}
	c.sequences = []*sequence{
		{name: "notes", step: func(n int) error { return run("log add %d", n) }, reached: func() int { return c.lastNote("100") }},
		{name: "totals", step: func(n int) error { return run("set u1.total %d", n) }, reached: func() int {
			d.awaitQuality("u1.total", "good")
			return int(d.get("u1.total").Value.(float64))
		}},
		{name: "commits", reached: func() int { return c.configured("universal.2.name") }, step: func(n int) error {
			if err := run("config set universal.2.name %d", n); err != nil {
				return err
			}
			return run("config commit")
		}},
		{name: "limits", step: func(n int) error { return run("limit set 1 %d", -n) }, reached: func() int { return -c.configured("limit.1.value") }},
		{name: "batches", reached: c.batchSteps, step: func(n int) error {
			return run("%s", [...]string{"batch stop 1", fmt.Sprint("batch set 1 name ", n), "batch start 1"}[n%3])
		}},
		{name: "bus modes", toggles: true, reached: c.stopped, step: func(n int) error {
			return run("bus mode field %s", [...]string{"operate", "stop"}[n%2])
		}},
		{name: "users", toggles: true, step: func(n int) error {
			if n%2 == 0 {
				return run("user disable operator")
			}
			return d.setPassword("operator")
		}, reached: func() int { return strings.Count(d.do("user"), `"has_password":true`) }},
	}
	return c
}

func (d *daemon) setPassword(user string) error {
	cmd := command("ctl", "--data", d.data, "password", user)
	cmd.Stdin = strings.NewReader(password + "\n" + password + "\n")
	return cmd.Run()
}

func (c *killCampaign) engine() (pid int) {
	eventually(c.t, func() error {
		pid = c.status().Engine.PID
		return unless(pid > 0, "there is no engine")
	})
	return pid
}

// stopped is 1 for a bus in Stop and 0 for one that exchanges data, once it is either.
func (c *killCampaign) stopped() (n int) {
	eventually(c.t, func() error {
		s := c.device("io")
		n = strings.Count(s.Reason, "in Stop")
		return unless(n == 1 || s.State == "exchanging", "the bus has not settled: %+v", s)
	})
	return n
}

func (c *killCampaign) configured(key string) int {
	value := decode[struct{ Value json.Number }](c.t, c.do("config", "show", key)).Value
	return int(must(value.Float64()))
}

// lastNote also checks that the last notes have no gap, and none twice.
func (c *killCampaign) lastNote(count string) (last int) {
	for i, e := range decode[[]struct{ Text string }](c.t, c.do("log", "--kind", "note", "--last", count)) {
		n := must(strconv.Atoi(e.Text))
		if i > 0 && n != last+1 {
			c.t.Fatalf("round %d: note %d follows note %d", c.rounds, n, last)
		}
		last = n
	}
	return last
}

// batchSteps also checks that a batch has its report exactly if it has ended.
func (c *killCampaign) batchSteps() int {
	type state struct {
		Name    string
		Running bool
	}
	b := decode[[]struct{ Details state }](c.t, c.do("batch"))[0].Details
	named, _ := strconv.Atoi(b.Name) // none is 0
	ended := 0
	for _, r := range decode[[]struct {
		Seq  int
		Name string
	}](c.t, c.do("batch", "reports", "--last", "1")) {
		if ended = 3 * r.Seq; r.Name != strconv.Itoa(ended-2) {
			c.t.Fatalf("round %d: report %d is of the batch %q", c.rounds, r.Seq, r.Name)
		}
	}
	switch {
	case named == ended+1 && b.Running:
		return named + 1
	case named == ended+1:
		return named
	case b.Running || named != max(ended-2, 0):
		c.t.Fatalf("round %d: the batch is %+v after %d reports", c.rounds, b, ended/3)
	}
	return ended
}

// round strikes at a random moment while every sequence runs.
func (c *killCampaign) round(victim string, strike func()) {
	const longest = 300 * time.Millisecond
	var over atomic.Bool
	var running sync.WaitGroup
	awaited, begun := c.sequences[c.random.IntN(len(c.sequences))], make(chan struct{})
	for _, s := range c.sequences {
		delay := time.Duration(c.random.Int64N(int64(longest / 2)))
		running.Go(func() {
			if s.toggles {
				time.Sleep(delay)
			}
			tell := sync.OnceFunc(func() {
				if s == awaited {
					close(begun)
				}
			})
			defer tell()
			for more := true; more && !over.Load(); more = !s.toggles {
				if s.tried++; s.step(s.tried) != nil {
					return
				}
				s.acknowledged, s.total = s.tried, s.total+1
				tell()
			}
		})
	}
	<-begun // however slow the machine, each sequence has its rounds with something at stake
	time.Sleep(time.Duration(c.random.Int64N(int64(longest))))
	strike()
	over.Store(true)
	running.Wait()
	c.rounds++
	c.counts[victim]++
}

// restart is at times killed itself, as it opens the files.
func (c *killCampaign) restart() {
	if c.random.IntN(4) == 0 {
		c.process = launch(c.t, command("run", "--data", c.data))
		time.Sleep(time.Duration(c.random.Int64N(int64(150 * time.Millisecond))))
		c.cutPower()
		c.counts["a start, besides"]++
	}
	c.start("")
}

// compare allows each sequence its last acknowledged step, or the one that was under way.
func (c *killCampaign) compare() {
	for _, s := range c.sequences {
		got, allowed := s.reached(), []int{s.acknowledged, s.tried}
		i := slices.IndexFunc(allowed, func(n int) bool { return n == got || s.toggles && n%2 == got })
		if i < 0 {
			c.t.Fatalf("round %d: %s are at %d, but step %d was acknowledged and %d tried", c.rounds, s.name, got, s.acknowledged, s.tried)
		}
		if s.tried != s.acknowledged {
			c.counts["commands cut off"]++
		}
		s.acknowledged, s.tried = allowed[i], allowed[i]
	}
}

func (c *killCampaign) conclude() {
	c.do("log", "verify")
	c.lastNote("1000000")
	if damage := c.do("log", "--kind", "system", "--text", "damaged"); damage != "[]\n" {
		c.t.Errorf("a file was damaged: %s", damage)
	}
	acknowledged := 0
	for _, s := range c.sequences {
		c.t.Logf("%s: %d acknowledged", s.name, s.total)
		acknowledged += s.total
	}
	if c.t.Logf("%d rounds: %v", c.rounds, c.counts); acknowledged == 0 {
		c.t.Error("no command was acknowledged")
	}
}
