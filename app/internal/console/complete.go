package console

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/plant"
	"github.com/buskeeper/buskeeper/hal"
)

// Choice is a word that could come next or, with no word, a hint. One that ends in a dot goes on.
type Choice struct {
	Word string `json:"word,omitempty"`
	Help string `json:"help,omitempty"`
}

// completers give the candidates for an argument, by its name in the usage. They
// may give more than begin with the word.
var completers = map[string]func(c *call, word string) []string{
	"PATTERN": completePoint,
	"POINT":   completePoint,
	"DEVICE":  completeDevice,
	"RSG45":   completeDevice,
	"BUS":     completeBus,
	"PORT":    completePort,
	"KEY":     completeKey,
	"STORED":  func(c *call, _ string) []string { return slices.Sorted(maps.Keys(c.Store.Draft().Files())) },
	"KIND":    func(*call, string) []string { return logKinds },
}

// Complete gives what could stand in place of a line's last word.
func (l *Login) Complete(ctx context.Context, line string) []Choice {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	at := strings.LastIndexByte(line, ' ') + 1
	words, err := Split(line[:at])
	if err != nil {
		return nil
	}
	c, word := &call{Appliance: l.appliance, ctx: ctx, role: l.role}, line[at:]
	if len(words) > 0 && words[0] == "help" {
		return c.completeName(words[1:], word)
	}
	choices := c.completeName(words, word)
	cmd, rest, err := lookup(words)
	if err != nil || !l.role.Allows(cmd.role) {
		return choices
	}
	for _, candidate := range c.completeArgument(cmd, rest, word) {
		if strings.HasPrefix(candidate, word) && !slices.Contains(choices, Choice{Word: candidate}) {
			choices = append(choices, Choice{Word: candidate})
		}
	}
	if word == "" {
		choices = append(choices, Choice{Help: cmd.usage()}, Choice{Help: "    " + cmd.help + "."})
	}
	return choices
}

func (c *call) completeName(words []string, word string) (choices []Choice) {
	for _, cmd := range commandsUnder(strings.Join(words, " ")) {
		name := strings.Fields(cmd.name)
		if len(name) <= len(words) || !c.role.Allows(cmd.role) || !strings.HasPrefix(name[len(words)], strings.ToLower(word)) {
			continue
		}
		if next := name[len(words)]; !slices.ContainsFunc(choices, func(c Choice) bool { return c.Word == next }) {
			choices = append(choices, Choice{next, cmd.help})
			if len(name) > len(words)+1 {
				choices[len(choices)-1].Help = "..."
			}
		}
	}
	return choices
}

func (c *call) completeArgument(cmd *command, before []string, word string) (candidates []string) {
	position, name := 0, ""
	for _, typed := range before {
		at := slices.IndexFunc(cmd.options, func(o option) bool { return "--"+o.name == typed })
		switch {
		case name != "":
			name = ""
		case at >= 0:
			name = cmd.options[at].value
		case !strings.HasPrefix(typed, "--"):
			position++
		}
	}
	usage := strings.Fields(cmd.args)
	switch last := len(usage) - 1; {
	case name != "":
	case strings.HasPrefix(word, "-"):
		for _, o := range cmd.options {
			candidates = append(candidates, "--"+o.name)
		}
		return append(candidates, "--json")
	case position <= last || last >= 0 && strings.Contains(usage[last], "..."):
		name = strings.Trim(usage[min(position, last)], "[].")
	}
	for alternative := range strings.SplitSeq(name, "|") {
		if complete := completers[alternative]; complete != nil {
			candidates = append(candidates, complete(c, word)...)
		} else if alternative != strings.ToUpper(alternative) {
			candidates = append(candidates, alternative)
		}
	}
	return candidates
}

// completePoint goes one part of the name at a time: a controller has over a thousand.
func completePoint(c *call, word string) (parts []string) {
	names, _ := plant.Ask(c.ctx, c.Loop, func(p *plant.Plant) ([]string, error) { return p.Points.Match(word + "*") })
	seen := map[string]bool{}
	for _, name := range names {
		rest, ok := strings.CutPrefix(name, word)
		if dot := strings.IndexByte(rest, '.'); dot >= 0 {
			name = word + rest[:dot+1]
		}
		if ok && !seen[name] {
			seen[name], parts = true, append(parts, name)
		}
	}
	return parts
}

func completeDevice(c *call, _ string) (names []string) {
	s, _ := c.status()
	for _, d := range s.Devices {
		names = append(names, d.Name)
	}
	return names
}

func completeBus(c *call, _ string) (names []string) {
	s, _ := c.status()
	for _, b := range s.Buses {
		names = append(names, b.Name)
	}
	return names
}

func completePort(_ *call, word string) (paths []string) {
	if !strings.HasPrefix(word, "/") {
		return nil
	}
	for _, port := range hal.SerialPorts() {
		paths = append(paths, port.Path)
	}
	return paths
}

func completeKey(c *call, word string) (keys []string) {
	var table []string
	prefix := word[:strings.LastIndexByte(word, '.')+1]
	if strings.HasPrefix(word, "link.") {
		for _, point := range completePoint(c, strings.TrimPrefix(word, "link.")) {
			keys = append(keys, "link."+point)
		}
		return keys
	}
	if prefix != "" {
		var err error
		if table, err = config.SplitKey(strings.TrimSuffix(prefix, ".")); err != nil {
			return nil
		}
	}
	d := c.Store.Draft()
	values := config.Values(d.Text)
	for _, name := range config.Keys(d.Text, table, d.Open) {
		key := prefix + config.JoinKey([]string{name})
		if _, isTable := config.Lookup(values, append(slices.Clip(table), name)).(map[string]any); isTable || table == nil {
			key += "."
		}
		keys = append(keys, key)
	}
	return keys
}
