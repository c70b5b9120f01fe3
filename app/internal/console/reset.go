package console

import (
	"errors"
	"strings"
)

func factoryReset(c *call) (result, error) {
	if !c.has("yes") {
		c.tell(Note, "This stops every bus, and erases the configuration, its history and files, the passwords, the logbook, the batch reports and the totals.\n")
		answer, err := c.terminal.Ask(`Type "erase" to go on: `, false)
		if err != nil {
			return result{}, err
		}
		if strings.TrimSpace(answer) != "erase" {
			return result{}, errors.New("nothing was erased")
		}
	}
	return result{map[string]any{"erased": true}, "The appliance is blank.\n"}, c.Reset(c.ctx, c.user)
}

// onlyInShell stands in for a command that the shell takes itself.
func onlyInShell(*call) (result, error) {
	return result{}, errors.New("that is a command of the shell, on a terminal")
}
