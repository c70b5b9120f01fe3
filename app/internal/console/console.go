// Package console is the appliance's commands. One table serves the shell, ctl,
// help, completion and the reference page.
package console

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/plant"
	"github.com/buskeeper/buskeeper/app/internal/store"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/app/internal/update"
	"github.com/buskeeper/buskeeper/app/internal/users"
	"github.com/buskeeper/buskeeper/storage"
)

// Appliance is what commands act on.
type Appliance struct {
	Version string
	Console string // its port, or empty
	Loop    *plant.Loop
	Log     *logbook.Logbook
	Store   *store.Store
	Users   *users.Accounts
	Updater update.Client
	// Warnings are what the daemon has to say beside the plant and the store.
	Warnings func() []string
	// SetClock is nil where the clock is not ours to set, as in the demo.
	SetClock func(time.Time) error
	// Reset erases the data folder, and returns once a blank appliance has taken this one's place.
	Reset func(ctx context.Context, user string) error
}

// command is one row of the table.
type command struct {
	name string // one word or more
	// args is the usage: NAME is needed, [NAME] is not, and NAME... takes the rest.
	// Completion goes by these names; see completers.
	args    string
	options []option
	role    users.Role // the least that may run it; the engineer if left out
	// lasts says that it may wait for the user, or run until Ctrl-C, and so has no time limit.
	lasts  bool
	help   string // one line
	detail string // for "help COMMAND" and the reference page
	run    func(*call) (result, error)
}

// option is --name, with a value if it names one.
type option struct{ name, value string }

// result is a command's answer in both forms. A command that has printed its own gives the zero result.
type result struct {
	json any
	text string
}

// Request is a command as the user gave it.
type Request struct {
	Words []string `json:"words"`
	JSON  bool     `json:"json"`
	Rows  int      `json:"rows,omitempty"`  // of the user's screen; 0 for no limit
	Files bool     `json:"files,omitempty"` // the terminal can reach the user's own files
}

// call is one command being run.
type call struct {
	*Appliance
	ctx      context.Context
	user     string
	role     users.Role
	request  Request
	terminal Terminal
	args     []string
	options  map[string]string
	style    Style // of the result's text
}

// commandTimeout is far beyond what any device takes. It only keeps a fault from
// holding a caller for ever.
const commandTimeout = 2 * time.Minute

// Run runs one command. Without an error it has taken effect.
func (l *Login) Run(ctx context.Context, req Request, t Terminal) error {
	words := req.Words
	if i := slices.Index(words, "--json"); i >= 0 {
		words, req.JSON = slices.Delete(slices.Clone(words), i, i+1), true
	}
	if AsksForHelp(words) {
		words = append([]string{"help"}, words[:len(words)-1]...)
	}
	cmd, rest, err := lookup(words)
	if err != nil {
		return err
	}
	if !l.role.Allows(cmd.role) {
		return fmt.Errorf("%s is not for the %v; log in as %s", text.Quote(cmd.name), l.role, text.List(users.Names[:cmd.role+1]))
	}
	if !cmd.lasts {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, commandTimeout)
		defer cancel()
	}
	c := &call{Appliance: l.appliance, ctx: ctx, user: l.name, role: l.role, request: req, terminal: t}
	if err := c.parse(cmd, rest); err != nil {
		return fmt.Errorf("%w; usage: %s", err, cmd.usage())
	}
	r, err := cmd.run(c)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("no result after %v; the command may still take effect, so check before you repeat it", commandTimeout)
	case errors.Is(err, context.Canceled) && (cmd.lasts || cmd.role == users.Viewer):
		return errors.New("interrupted")
	case errors.Is(err, context.Canceled):
		return errors.New("interrupted; the command may still take effect, so check before you repeat it")
	case err != nil:
		return err
	}
	return c.show(c.style, r)
}

// AsksForHelp reports whether the words are the start of a command, and then ? or --help.
func AsksForHelp(words []string) bool {
	if len(words) == 0 {
		return false
	}
	last, start := words[len(words)-1], strings.Join(words[:len(words)-1], " ")
	return last == "--help" || last == "?" && len(commandsUnder(start)) > 0
}

// TimeLimit is the longest that the daemon takes over a command, or 0 if there is no telling.
func TimeLimit(words []string) time.Duration {
	if cmd, _, err := lookup(slices.DeleteFunc(slices.Clone(words), func(w string) bool { return w == "--json" })); err == nil && cmd.lasts {
		return 0
	}
	return commandTimeout
}

// show prints a result in the form that was asked for.
func (c *call) show(style Style, r result) error {
	if !c.request.JSON {
		return c.print(style, r.text)
	}
	if r.json == nil {
		return nil
	}
	encoded, err := text.JSON(r.json)
	if err != nil {
		return err
	}
	return c.print(Data, encoded)
}

func (c *call) print(style Style, s string) error {
	if s == "" {
		return nil
	}
	return c.terminal.Print(style, text.PrintableLines(s))
}

// tell says something beside the answer. If the user has gone, what follows finds that out.
func (c *call) tell(style Style, format string, args ...any) {
	_ = c.print(style, fmt.Sprintf(format, args...))
}

// repeat calls step until Ctrl-C, which is no error, or until step has had enough.
func (c *call) repeat(every time.Duration, step func() (more bool, err error)) error {
	ticker := time.NewTicker(every)
	defer ticker.Stop()
	for {
		more, err := step()
		if c.ctx.Err() != nil {
			return nil
		}
		if err != nil || !more {
			return err
		}
		select {
		case <-ticker.C:
		case <-c.ctx.Done():
			return nil
		}
	}
}

// record logs a change with who made it.
func (c *call) record(device, format string, args ...any) {
	e := logbook.Entry(logbook.Command, device, fmt.Sprintf(format, args...))
	e.User = c.user
	c.Log.Keep(storage.Change{Entries: []storage.Entry{e}})
}

// flushLog lets a command end only once its entries are on disk. One that the disk refuses is kept for later.
func (c *call) flushLog() { _ = c.Log.Sync(c.ctx) }

// zone is that of the times that people see and type.
func (c *call) zone() *time.Location { return c.Store.System().Zone }

func (c *call) when(t time.Time) string { return t.In(c.zone()).Format(time.DateTime) }
