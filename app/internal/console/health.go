package console

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/plant"
	"github.com/buskeeper/buskeeper/app/internal/update"
)

// checkHealth judges the appliance itself. A plant that is switched off must not undo an update.
func checkHealth(c *call) (result, error) {
	engine, err := c.Loop.Turning(c.ctx)
	if err != nil {
		return result{}, err
	}
	if _, err := c.Store.History(); err != nil {
		return result{}, fmt.Errorf("the settings cannot be read: %w", err)
	}
	running, err := plant.Ask(c.ctx, c.Loop, func(p *plant.Plant) (string, error) { return p.Config.Text, nil })
	if err != nil {
		return result{}, err
	}
	if stored := c.Store.Current(); running == "" && len(stored.Text) > 0 {
		return result{}, fmt.Errorf("configuration revision %d does not load", stored.Number)
	}
	if _, err = c.Log.History(c.ctx); err == nil {
		err = c.Log.Trouble()
	}
	if err != nil {
		return result{}, fmt.Errorf("the logbook cannot be written: %w", err)
	}
	if troubles := c.Warnings(); len(troubles) > 0 {
		return result{}, errors.New(strings.Join(troubles, "; "))
	}
	return result{update.Life{Daemon: os.Getpid(), Engine: engine}, "Healthy.\n"}, nil
}
