package app

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"os"

	"github.com/buskeeper/buskeeper/app/internal/update"
)

// SystemJob does one of the jobs that the image's units and RAUC run as root:
// "boot", "serve", "health DATADIR" or "backend REQUEST...".
func SystemJob(ctx context.Context, version, job string, args []string) error {
	log.SetFlags(0) // the journal has the time
	system := update.NewSystem(version)
	switch {
	case job == "boot" && len(args) == 0:
		return system.Boot()
	case job == "serve" && len(args) == 0:
		system.Serve(os.Stdin) // a socket
		return nil
	case job == "health" && len(args) == 1:
		return system.Trial(ctx, daemonIn(args[0]))
	case job == "backend":
		answer, err := system.Backend(args)
		if answer != "" {
			fmt.Println(answer)
		}
		return err
	}
	return fmt.Errorf("there is no job %q with %d arguments; use boot, serve, health DATADIR or backend REQUEST", job, len(args))
}

// daemonIn is the daemon of a data folder.
type daemonIn string

func (dir daemonIn) Health(ctx context.Context) (life update.Life, err error) {
	answer, err := Command(ctx, string(dir), []string{"health"}, true)
	if err == nil {
		err = json.Unmarshal([]byte(answer), &life)
	}
	return life, err
}

func (dir daemonIn) Log(ctx context.Context, text string) error {
	_, err := Command(ctx, string(dir), []string{"log", "add", text}, false)
	return err
}
