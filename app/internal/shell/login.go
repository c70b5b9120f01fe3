package shell

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/console"
	"github.com/buskeeper/buskeeper/app/internal/users"
)

// Serve is the serial console: one login after another, until the line fails or
// ctx ends. Current gives the appliance, which a factory reset replaces.
func Serve(ctx context.Context, line io.ReadWriter, current func(context.Context) (*console.Appliance, error)) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	in, out := newInput(ctx, line), &display{w: line}
	for {
		// The next person may bring another terminal, and must not see this one's history.
		*out = display{w: line, columns: defaultColumns, rows: defaultRows, ascii: true, err: out.err}
		s := &shell{life: ctx, in: in, out: out, unprobed: true, idle: forever}
		a, err := current(ctx)
		if err != nil {
			return err
		}
		name, err := s.greet(ctx, a)
		if role, known := users.Find(name); err == nil && known {
			if a, err = current(ctx); err == nil {
				err = s.serve(ctx, a, role)
			}
		} else if err == nil && name != "" {
			s.say("The users are viewer, operator and engineer.\n")
		}
		if _, gone := in.peek(ctx, 0); gone != nil && !timedOut(gone) || out.err != nil {
			return errors.Join(gone, out.err)
		}
		if err != nil && !errors.Is(err, errInterrupted) && !errors.Is(err, io.EOF) {
			s.complain(err)
		}
	}
}

// greet is repeated for every empty line, as the cable may have been plugged in since.
func (s *shell) greet(ctx context.Context, a *console.Appliance) (name string, err error) {
	s.say("\nBuskeeper " + a.Version + "\n")
	if has, err := a.Users.HasPassword(users.Engineer); err == nil && !has {
		s.say("No password is set yet. Log in as engineer to set one.\n")
	}
	name, err = s.screen(ctx).Ask("login: ", false)
	return strings.TrimSpace(name), err
}

// passwordPatience keeps a login that was left half done from waiting for the next person.
const passwordPatience = 2 * time.Minute

func (s *shell) serve(ctx context.Context, a *console.Appliance, role users.Role) error {
	s.idle = passwordPatience
	login, err := a.Login(ctx, role, s.screen(ctx))
	if err != nil {
		return err
	}
	s.backend, s.prompt = login, role.String()+"@buskeeper> "
	s.in.resetSilence()
	s.lapsed = func() error {
		// A watch may run all day, but whoever ends it has to log in.
		if s.idle = a.IdleLimit(); s.in.silence() > s.idle {
			return errIdle
		}
		return login.Lapsed()
	}
	s.say(login.Welcome())
	why := ""
	if err = s.run(ctx); errors.Is(err, errIdle) {
		why = fmt.Sprintf(" after %v without input", s.idle)
	} else if err != nil {
		why = ": " + err.Error()
	}
	if ctx.Err() == nil {
		login.Logout(why)
	}
	s.say("Logged out" + why + ".\n")
	return nil
}
