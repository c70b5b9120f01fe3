package console

import (
	"fmt"
	"slices"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/text"
)

func commands() (all []command) {
	for _, s := range sections() {
		all = append(all, s.commands...)
	}
	return all
}

// commandsUnder gives the commands whose names begin with these whole words.
func commandsUnder(start string) []command {
	return slices.DeleteFunc(commands(), func(cmd command) bool {
		return start != "" && !strings.HasPrefix(cmd.name+" ", strings.ToLower(start)+" ")
	})
}

func showHelp(c *call) (result, error) {
	found := commandsUnder(c.rest(0))
	for _, s := range sections() {
		if len(found) == 0 && strings.EqualFold(s.title, c.rest(0)) {
			found = s.commands
		}
	}
	if len(found) == 0 { // perhaps a command with its arguments
		cmd, _, err := lookup(c.args)
		if err != nil {
			return result{}, err
		}
		found = []command{*cmd}
	}
	type row struct {
		Usage  string `json:"usage"`
		Help   string `json:"help"`
		Detail string `json:"detail,omitempty"`
		Role   string `json:"role"`
	}
	var rows []row
	var b strings.Builder
	for _, cmd := range found {
		rows = append(rows, row{cmd.usage(), cmd.help, cmd.detail, cmd.role.String()})
		b.WriteString(cmd.usage() + "\n" + text.Wrap(cmd.help+".", "    ", width))
		if len(found) == 1 || strings.EqualFold(cmd.name, c.rest(0)) {
			b.WriteString(text.Wrap(cmd.detail, "    ", width))
		}
		if !c.role.Allows(cmd.role) {
			fmt.Fprintf(&b, "    It needs the %v.\n", cmd.role)
		}
	}
	if len(c.args) == 0 {
		return result{rows, c.overview()}, nil
	}
	return result{rows, b.String()}, nil
}

// overview names on one screen what the user may do.
func (c *call) overview() string {
	const indent = "               "
	var b strings.Builder
	for _, s := range sections() {
		var first []string
		second := map[string][]string{}
		for _, cmd := range s.commands {
			if !c.role.Allows(cmd.role) {
				continue
			}
			word, rest, _ := strings.Cut(cmd.name, " ")
			if second[word] == nil {
				first = append(first, word)
			}
			second[word] = append(second[word], rest)
		}
		for i, word := range first {
			switch rest := second[word]; {
			case rest[0] != "":
				first[i] += " " + strings.Join(rest, ", ")
			case len(rest) > 1:
				first[i] += " [" + strings.Join(rest[1:], ", ") + "]"
			}
		}
		if len(first) > 0 {
			fmt.Fprintf(&b, "%-*s%s", len(indent), s.title, strings.TrimLeft(text.Wrap(strings.Join(first, "; "), indent, width), " "))
		}
	}
	return b.String() + "\n" + `"help COMMAND" or "help TOPIC" says more. Any command takes --json.` + "\n"
}
