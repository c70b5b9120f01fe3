package console

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/app/internal/update"
)

func updateCommands() []command {
	yes := option{"yes", ""}
	return []command{
		{name: "update status", role: viewer, help: "Show the running version, and the one in the other slot", run: showUpdate},
		{name: "update install", args: "[BUNDLE]", options: []option{yes, {"no-restart", ""}}, lasts: true, help: "Install a signed bundle from a USB stick, and restart into it", run: installUpdate,
			detail: "BUNDLE is needed only if the stick has several. The buses run until the restart. A version that does not come up healthy goes back by itself."},
		{name: "update rollback", options: []option{yes}, lasts: true, help: "Restart into the previous version", run: rollBackUpdate},
		{name: "update restart", options: []option{yes}, lasts: true, help: "Reboot, and try a version that waits", run: restartSystem},
		{name: "health", role: viewer, help: "Check the appliance itself, whatever its devices do", run: checkHealth},
	}
}

func showUpdate(c *call) (result, error) {
	s, err := c.Updater.Status(c.ctx)
	if err != nil {
		return result{}, err
	}
	answer := text.Table([][]string{
		{"SLOT", "VERSION", "STATE"},
		{string(s.Running.Slot), s.Running.Version, string(s.Running.State) + ", running"},
		{string(s.Other.Slot), s.Other.Version, string(s.Other.State)},
	}) + "Bundles must be built for " + s.Board + ".\n"
	if s.Other.Reason != "" {
		answer += fmt.Sprintf("Version %s was not kept: %s.\n", s.Other.Version, s.Other.Reason)
	}
	return result{s, answer}, nil
}

// agreeToRestart asks only once it is clear that there is a system to restart.
func (c *call) agreeToRestart() error {
	if _, err := c.Updater.Status(c.ctx); err != nil || c.has("yes") || c.has("no-restart") {
		return err
	}
	c.tell(Note, "This ends with a restart. Every bus stops until that is over, and the outputs go to their safe state.\n")
	answer, err := c.terminal.Ask(`Type "yes" to go on: `, false)
	if err == nil && strings.TrimSpace(answer) != "yes" {
		err = errors.New("nothing has changed")
	}
	return err
}

func installUpdate(c *call) (result, error) {
	if err := c.agreeToRestart(); err != nil {
		return result{}, err
	}
	var status update.Status
	steps, ended := make(chan update.Progress, 64), make(chan error, 1)
	// RAUC cannot be stopped half-way, so the lamp and the logbook outlast a Ctrl-C.
	go func() {
		defer c.Loop.ShowUpdate()()
		var err error
		status, err = c.Updater.Install(context.WithoutCancel(c.ctx), c.rest(0), func(p update.Progress) {
			select {
			case steps <- p:
			default: // nobody is watching
			}
		})
		if err != nil {
			c.record("", "update: %v", err)
		} else {
			c.record("", "update: version %s was installed into slot %s", status.Other.Version, status.Other.Slot)
		}
		ended <- err
	}()
	for {
		select {
		case p := <-steps:
			c.tell(Progress, "%3d%% %s", p.Percent, p.Step)
		case <-c.ctx.Done():
			return result{}, errors.New(`the install goes on, but no restart will follow; see "update status"`)
		case err := <-ended:
			if c.flushLog(); err != nil {
				return result{}, err
			}
			if c.has("no-restart") {
				return result{status, fmt.Sprintf("Version %s is installed. \"update restart\" tries it.\n", status.Other.Version)}, nil
			}
			return c.restartInto(status)
		}
	}
}

func rollBackUpdate(c *call) (result, error) {
	if err := c.agreeToRestart(); err != nil {
		return result{}, err
	}
	status, err := c.Updater.Rollback(c.ctx)
	if err != nil {
		return result{}, err
	}
	return c.restartInto(status)
}

func restartSystem(c *call) (result, error) {
	if err := c.agreeToRestart(); err != nil {
		return result{}, err
	}
	status, err := c.Updater.Status(c.ctx)
	if err != nil {
		return result{}, err
	}
	return c.restartInto(status)
}

func (c *call) restartInto(s update.Status) (result, error) {
	next := s.Running
	if s.Other.State == update.Waiting || s.Other.State == update.Committed {
		next = s.Other
	}
	c.record("", "update: a restart into version %s was asked for", next.Version)
	c.flushLog()
	// Said first, as the daemon may be stopped before the system has answered.
	c.tell(Note, "Restarting into version %s.\n", next.Version)
	if _, err := c.Updater.Restart(c.ctx); err != nil && c.ctx.Err() == nil {
		return result{}, err
	}
	return result{json: s}, nil
}
