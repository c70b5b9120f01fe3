// Package console is the appliance's commands. One table serves the shell, ctl and help.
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
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/storage"
)

// Appliance is what commands act on.
type Appliance struct {
	Loop *plant.Loop
	Log  *logbook.Logbook
	// Revision gives the configuration in force.
	Revision func() storage.Revision
	// Warnings are what the daemon has to say beside the plant.
	Warnings func() []string
}

// command is one row of the table.
type command struct {
	name string // one word or more
	// args is the usage: NAME is needed, [NAME] is not, and NAME... takes the rest.
	args    string
	options []option
	help    string
	run     func(*call) (result, error)
}

// option is --name, with a value if it names one.
type option struct{ name, value string }

// result is a command's answer in both forms.
type result struct {
	json any
	text string
}

// call is one command being run.
type call struct {
	*Appliance
	ctx     context.Context
	user    string
	args    []string
	options map[string]string
}

// commandTimeout is far beyond what any device takes. It only keeps a fault from
// holding a caller for ever.
const commandTimeout = 2 * time.Minute

// Run runs one command for a user, and gives its output: JSON if the words ask for it.
func (a *Appliance) Run(ctx context.Context, user string, words []string, asJSON bool) (string, error) {
	if i := slices.Index(words, "--json"); i >= 0 {
		words, asJSON = slices.Delete(slices.Clone(words), i, i+1), true
	}
	cmd, rest, err := lookup(words)
	if err != nil {
		return "", err
	}
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	c := &call{Appliance: a, ctx: ctx, user: user}
	if err := c.parse(cmd, rest); err != nil {
		return "", fmt.Errorf("%w; usage: %s", err, cmd.usage())
	}
	r, err := cmd.run(c)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return "", fmt.Errorf("no result after %v; the command may still take effect, so check before you repeat it", commandTimeout)
	case err != nil:
		return "", err
	case asJSON:
		return text.JSON(r.json)
	}
	return text.PrintableLines(r.text), nil
}

// lookup finds the command with the longest name that the words begin with.
func lookup(words []string) (found *command, rest []string, err error) {
	if len(words) == 0 {
		return nil, nil, errors.New(`no command; "help" lists them`)
	}
	var names, family []string
	for _, cmd := range commands() {
		name := strings.Fields(cmd.name)
		if len(words) >= len(name) && slices.EqualFunc(name, words[:len(name)], strings.EqualFold) && (found == nil || len(words)-len(name) < len(rest)) {
			found, rest = &cmd, words[len(name):]
		}
		if names = append(names, name[0]); len(name) > 1 && strings.EqualFold(name[0], words[0]) {
			family = append(family, name[1])
		}
	}
	switch {
	case found != nil:
		return found, rest, nil
	case len(family) > 0:
		return nil, nil, fmt.Errorf("after %s comes %s", words[0], text.List(family))
	}
	return nil, nil, fmt.Errorf("there is no command %s; %s", text.Quote(words[0]), text.Suggest(words[0], slices.Values(names), `"help" lists them`))
}

func (c *call) parse(cmd *command, words []string) error {
	c.options = map[string]string{}
	for i := 0; i < len(words); i++ {
		name, value, hasValue := strings.Cut(strings.TrimPrefix(words[i], "--"), "=")
		if !strings.HasPrefix(words[i], "--") || len(cmd.options) == 0 {
			c.args = append(c.args, words[i])
			continue
		}
		at := slices.IndexFunc(cmd.options, func(o option) bool { return o.name == name })
		switch {
		case at < 0:
			return fmt.Errorf("there is no option %s", text.Quote(words[i]))
		case cmd.options[at].value == "" || hasValue:
		case i+1 == len(words):
			return fmt.Errorf("--%s needs a value", name)
		default:
			i++
			value = words[i]
		}
		c.options[name] = value
	}
	usage := strings.Fields(cmd.args)
	if len(c.args) < len(usage) && !strings.HasPrefix(usage[len(c.args)], "[") {
		return fmt.Errorf("%s is missing", strings.TrimSuffix(usage[len(c.args)], "..."))
	}
	if len(c.args) > len(usage) && !strings.Contains(cmd.args, "...") {
		return fmt.Errorf("%s is one word too many", text.Quote(c.args[len(usage)]))
	}
	return nil
}

func (cmd *command) usage() string {
	words := []string{cmd.name, cmd.args}
	for _, o := range cmd.options {
		words = append(words, "[--"+strings.TrimSpace(o.name+" "+o.value)+"]")
	}
	return strings.Join(strings.Fields(strings.Join(words, " ")), " ")
}

// rest joins the arguments from one on.
func (c *call) rest(from int) string { return strings.Join(c.args[min(from, len(c.args)):], " ") }

// record logs a change with who made it.
func (c *call) record(device, format string, args ...any) {
	e := logbook.Entry(logbook.Command, device, fmt.Sprintf(format, args...))
	e.User = c.user
	c.Log.Keep(storage.Change{Entries: []storage.Entry{e}})
}
