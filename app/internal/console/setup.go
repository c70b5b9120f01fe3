package console

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/plant"
	"github.com/buskeeper/buskeeper/app/internal/store"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/fdl"
)

// setup is one run of the guided command. It changes the configuration only at its end.
type setup struct {
	*call
	draft   store.Draft
	running *config.Config
	bus     string
	line    line // with no port for a bus that is configured already

	devices  []string // their names
	proposal string   // their tables
}

// ask repeats a question until take accepts the answer. An empty one is the usual one.
func (c *call) ask(question, usual string, take func(answer string) error) error {
	if usual != "" {
		question += " [" + usual + "]"
	}
	for {
		answer, err := c.terminal.Ask(question+": ", false)
		if err != nil {
			return err
		}
		if err = take(cmp.Or(strings.TrimSpace(answer), usual)); err == nil || c.ctx.Err() != nil {
			return err
		}
		c.tell(Note, "  %v\n", err)
	}
}

func (c *call) agree(question string) (yes bool, err error) {
	err = c.ask(question+" (y/n)", "y", func(answer string) error {
		i, err := choose(answer, "y", "n", "yes", "no")
		yes = i%2 == 0
		return err
	})
	return yes, err
}

func runSetup(c *call) (result, error) {
	if changes, err := c.Store.Staged(); err != nil || len(changes) > 0 {
		return result{}, cmp.Or(err, errors.New(`changes are staged; "config commit" or "config discard" them first`))
	}
	s := &setup{call: c, draft: c.Store.Draft()}
	var err error
	if s.running, err = s.draft.Check(); err != nil {
		return result{}, fmt.Errorf("the stored configuration must be mended first:\n%s", store.Explain(err))
	}
	c.tell(Note, "Setup finds the slaves on a PROFIBUS line, and proposes a configuration.\nEnter takes the answer in brackets. Ctrl-C ends.\n\n")
	if err := s.findDevices(); err != nil {
		return result{}, err
	}
	if len(s.devices) == 0 {
		return result{}, errors.New("no device was added, so nothing has changed")
	}
	if s.line.port != "" {
		s.proposal = s.line.table(s.bus) + fmt.Sprintf("cycle = %q\n", s.cycle()) + s.proposal
	}
	if err := c.Store.Stage(func(d *store.Draft) error {
		if d.Text != s.draft.Text {
			return errors.New("someone has changed the configuration meanwhile; run setup again")
		}
		d.Text = strings.TrimLeft(strings.TrimRight(d.Text, "\n")+"\n\n"+strings.TrimLeft(s.proposal, "\n"), "\n")
		return nil
	}); err != nil {
		return result{}, err
	}
	return s.offerCommit()
}

func (s *setup) findDevices() error {
	if err := s.choosePort(); err != nil {
		return err
	}
	name, giveBack := s.bus, func() {}
	defer func() { giveBack() }()
	for {
		if s.line.port != "" {
			giveBack()
			opened, err := s.openLine()
			if err != nil {
				return err
			}
			name, giveBack = s.line.port, opened
		}
		found, err := s.sweep(name, 0, fdl.DefaultAddress)
		if err != nil {
			return err
		}
		if s.tell(Note, "\n%s\n", scanTable(found)); len(found) > 0 {
			return s.takeAll(name, found)
		}
		if again, err := s.agree("Try again?"); !again || err != nil {
			return err
		}
	}
}

// choosePort has no usual answer: opening the wrong port can disturb what is on it.
func (s *setup) choosePort() error {
	ports, err := s.serialPorts()
	if err != nil {
		return err
	}
	s.tell(Note, "%s\n", portTable(ports))
	question := "Port"
	if len(s.running.Masters) > 0 {
		question += ", or a bus to add devices to (" + s.running.Masters[0].Name + ")"
	}
	return s.ask(question, "", func(answer string) error {
		if slices.ContainsFunc(ports, func(p portUse) bool { return p.Path == "/dev/"+answer }) {
			answer = "/dev/" + answer
		}
		bus := cmp.Or(plant.BusOn(s.running, answer), answer)
		switch {
		case slices.ContainsFunc(s.running.Masters, func(m *config.Master) bool { return m.Name == bus }):
			s.bus = bus
			return nil
		case bus != answer:
			return fmt.Errorf("on that port a PLC polls the appliance, as bus %s; name another", bus)
		case !strings.HasPrefix(answer, "/"):
			return errors.New("give a port's whole path, such as /dev/ttyAMA4 or /dev/ttyUSB0")
		}
		if _, err := os.Stat(answer); err != nil {
			return fmt.Errorf("there is no %s; check the name, or plug the adapter in", answer)
		}
		s.bus, s.line = s.freeName("field", "profibus", "profinet"), line{port: answer, direction: usualDirection(answer), baud: 187500, address: usualMaster}
		return nil
	})
}

func (s *setup) openLine() (giveBack func(), err error) {
	l := &s.line
	s.tell(Note, "The RS-485 driver is switched by: none (the adapter itself), kernel (the\nUART's RTS pin), or a GPIO line such as gpio:GPIO11.\n")
	err = s.ask("Direction", l.direction, func(answer string) error {
		try := *l
		try.direction = answer
		_, err := try.master()
		if err == nil {
			*l = try
		}
		return err
	})
	if err == nil {
		err = s.ask("Rate in bit/s, or auto if a master runs there", fmt.Sprint(int(l.baud)), s.takeRate)
	}
	if err == nil {
		err = s.ask("The appliance's own address", fmt.Sprint(l.address), func(answer string) (err error) {
			l.address, err = number(answer, "it", 0, fdl.MaxAddress)
			return err
		})
	}
	if err != nil {
		return nil, err
	}
	s.tell(Progress, "Listening for other masters")
	return s.borrowLine(*l, false, false)
}

// searchPatience covers every rate once, on a silent line.
const searchPatience = 14 * time.Second

func (s *setup) takeRate(answer string) error {
	if !strings.EqualFold(answer, "auto") {
		baud, err := config.ParseBaud(answer)
		s.line.baud = cmp.Or(baud, s.line.baud)
		return err
	}
	giveBack, err := s.borrowLine(s.line, true, true)
	if err != nil {
		return err
	}
	defer giveBack()
	var heard plant.Traffic
	tap, end := plant.Tap{Loop: s.Loop, Bus: s.line.port}, time.Now().Add(searchPatience)
	if err := s.repeat(100*time.Millisecond, func() (_ bool, err error) {
		heard, err = tap.Read(s.ctx)
		s.tell(Progress, "Listening at %d bit/s", heard.Baud)
		return !heard.Found && time.Now().Before(end), err
	}); err != nil || !heard.Found {
		return cmp.Or(err, s.ctx.Err(), errors.New("no master was heard; name a rate, and the slaves will follow it"))
	}
	s.line.baud = heard.Baud
	s.tell(Note, "The bus runs at %d bit/s.\n", heard.Baud)
	return nil
}

func (s *setup) takeAll(bus string, found []plant.Found) error {
	known := newLibrary(s.draft.Files())
	for _, f := range found {
		var err error
		switch {
		case f.Kind != plant.KindSlave || f.Device != "":
			continue
		case f.Owner != nil && !f.Ours:
			s.tell(Note, "Address %d belongs to master %d, and is left alone.\n", f.Address, *f.Owner)
			continue
		case f.Address == fdl.DefaultAddress:
			err = s.assignAddress(bus, &f.Station)
		}
		if err == nil && f.Address != fdl.DefaultAddress {
			err = s.take(f.Address, known.recognise(f.Station))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *setup) assignAddress(bus string, station *plant.Station) error {
	s.tell(Note, "A slave is at address %d, as delivered. It needs another to exchange data.\n", fdl.DefaultAddress)
	return s.ask("Its new address, or - to leave it", "-", func(answer string) error {
		if answer == "-" {
			return nil
		}
		to, err := number(answer, "it", 0, fdl.MaxAddress)
		if err != nil {
			return err
		}
		moved, err := s.readdress(bus, fdl.DefaultAddress, to)
		if err == nil {
			*station = moved
		}
		return err
	})
}

func (s *setup) take(address int, guesses []guess) error {
	if len(guesses) == 0 {
		s.tell(Note, "Address %d does not tell its modules. Send its GSD file with \"file import\".\n", address)
		return nil
	}
	g := guesses[0]
	if len(guesses) > 1 {
		right, err := s.agree(fmt.Sprintf("Address %d looks like %s. Is it one?", address, g.what))
		if err != nil {
			return err
		}
		if !right {
			g = guesses[1]
		}
	} else {
		s.tell(Note, "Address %d is %s.\n", address, g.what)
	}
	return s.ask("  Its name, or - to leave it out", s.freeName(g.stem, "device"), func(name string) error {
		switch {
		case name == "-":
			return nil
		case s.freeName(name, "device") != name:
			return fmt.Errorf("%s is taken; choose another", text.Quote(name))
		}
		proposal := s.proposal + "\n" + g.table(name, s.bus, address)
		if _, err := s.check(proposal); err != nil {
			return errors.New(strings.TrimSpace(store.Explain(err)))
		}
		s.devices, s.proposal = append(s.devices, name), proposal
		return nil
	})
}

func (s *setup) check(devices string) (*config.Config, error) {
	d := s.draft
	if d.Text += "\n"; s.line.port != "" {
		d.Text += s.line.table(s.bus)
	}
	d.Text += devices
	return d.Check()
}

// freeName numbers a name until none of the tables has it.
func (s *setup) freeName(stem string, tables ...string) string {
	values := config.Values(s.draft.Text + "\n" + s.proposal)
	name := stem
	for n := 2; slices.ContainsFunc(tables, func(table string) bool { return config.Lookup(values, []string{table, name}) != nil }); n++ {
		name = fmt.Sprint(stem, n)
	}
	return name
}

// cycle leaves as much time again as the exchanges take, for retries and records.
func (s *setup) cycle() time.Duration {
	const step = 10 * time.Millisecond
	cycle := 2 * step
	if cfg, err := s.check(s.proposal); err == nil { // each device was checked as it came
		cycle = max(cycle, (2*cfg.Masters[len(cfg.Masters)-1].DP.BusTime() + step - 1).Truncate(step))
	}
	return cycle
}

func (s *setup) offerCommit() (result, error) {
	s.tell(Note, "\n%s\nA commit starts these devices, with their outputs at zero.\n", strings.TrimLeft(s.proposal, "\n"))
	answer := map[string]any{"bus": s.bus, "devices": s.devices, "committed": false}
	if yes, err := s.agree("Commit?"); !yes || err != nil {
		return result{answer, `It is staged. "config set" changes it, and "config commit" applies it.` + "\n"}, err
	}
	r, err := s.commit("setup", 0)
	if err != nil {
		return result{}, err
	}
	answer["committed"] = true
	s.tell(Note, "%s", r.text)
	var added []plant.DeviceStatus
	end := time.Now().Add(10 * time.Second)
	err = s.repeat(100*time.Millisecond, func() (bool, error) {
		s.tell(Progress, "Starting the devices")
		status, err := s.status()
		added = slices.DeleteFunc(status.Devices, func(d plant.DeviceStatus) bool { return !slices.Contains(s.devices, d.Name) })
		return slices.ContainsFunc(added, func(d plant.DeviceStatus) bool { return d.State != plant.StateExchanging }) && time.Now().Before(end), err
	})
	var b strings.Builder
	b.WriteString("\n")
	writeDevices(&b, added)
	next := fmt.Sprintf(`"watch %s.*"`, s.devices[0])
	if at := slices.IndexFunc(added, func(d plant.DeviceStatus) bool { return d.Driver == string(config.Feller) }); at >= 0 {
		next = fmt.Sprintf(`"zones %s --watch" or "watch %[1]s.zone*.actual"`, added[at].Name)
	}
	return result{answer, b.String() + "For live values, try " + next + ".\n"}, err
}
