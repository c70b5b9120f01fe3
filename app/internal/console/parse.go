package console

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/text"
)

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
		hint := fmt.Sprintf("after %s comes %s", words[0], text.List(family))
		if len(words) > 1 {
			hint = fmt.Sprintf("there is no command %s; %s", text.Quote(words[0]+" "+words[1]), text.Suggest(words[1], slices.Values(family), hint))
		}
		return nil, nil, errors.New(hint)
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
		case cmd.options[at].value == "" && hasValue:
			return fmt.Errorf("--%s takes no value", name)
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

// has reports whether an option was given.
func (c *call) has(name string) bool {
	_, given := c.options[name]
	return given
}

// numberOption gives the fallback for an option that was not given.
func (c *call) numberOption(name string, fallback, least, most int) (int, error) {
	if !c.has(name) {
		return fallback, nil
	}
	return number(c.options[name], "--"+name, least, most)
}

// durationOption gives the fallback for an option that was not given.
func (c *call) durationOption(name string, fallback, least, most time.Duration) (time.Duration, error) {
	if !c.has(name) {
		return fallback, nil
	}
	d, ok := parseDuration(c.options[name])
	if !ok || d < least || d > most {
		return 0, fmt.Errorf("--%s must be a time with its unit, such as 30s or 2m, from %v to %v; not %s", name, least, most, text.Quote(c.options[name]))
	}
	return d, nil
}

// parseDuration takes also "min", and whole days.
func parseDuration(word string) (time.Duration, bool) {
	word = strings.Replace(strings.ToLower(word), "min", "m", 1)
	if digits, ok := strings.CutSuffix(word, "d"); ok {
		days, err := strconv.ParseUint(digits, 10, 16)
		return time.Duration(days) * 24 * time.Hour, err == nil
	}
	d, err := time.ParseDuration(word)
	return d, err == nil && d >= 0
}

// number reads a whole number, decimal or with 0x.
func number(word, what string, least, most int) (int, error) {
	digits, base := word, 10
	if hex, ok := strings.CutPrefix(strings.ToLower(word), "0x"); ok {
		digits, base = hex, 16
	}
	n, err := strconv.ParseInt(digits, base, 64)
	if err != nil || n < int64(least) || n > int64(most) {
		return 0, fmt.Errorf("%s must be a number from %d to %d, not %s", what, least, most, text.Quote(word))
	}
	return int(n), nil
}

// choose gives the index of a word among the choices.
func choose(word string, choices ...string) (int, error) {
	for i, choice := range choices {
		if strings.EqualFold(word, choice) {
			return i, nil
		}
	}
	return 0, fmt.Errorf("%s is not known here; use %s", text.Quote(word), text.List(choices))
}
