package console

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/app/internal/users"
	"github.com/buskeeper/buskeeper/storage"
)

// Login is a user who may give commands.
type Login struct {
	appliance *Appliance
	name      string // for the logbook
	role      users.Role
}

// Owner is whoever can open the daemon's socket. That needs no password.
func (a *Appliance) Owner() *Login { return &Login{a, "ctl", users.Engineer} }

// Login asks for an account's password. On a blank appliance it has the engineer choose one.
func (a *Appliance) Login(ctx context.Context, role users.Role, t Terminal) (*Login, error) {
	l := &Login{a, role.String(), role}
	has, err := a.Users.HasPassword(role)
	switch {
	case err != nil:
		return nil, err
	case !has && role != users.Engineer:
		return nil, fmt.Errorf(`the %v has no password yet; the engineer sets one with "password %[1]v"`, role)
	case !has:
		err = l.setFirstPassword(t)
	default:
		err = l.checkPassword(ctx, t, "Password: ")
	}
	if err != nil {
		return nil, err
	}
	l.log("%v logged in at the console", role)
	return l, nil
}

func (l *Login) checkPassword(ctx context.Context, t Terminal, prompt string) error {
	password, err := t.Ask(prompt, true)
	if err == nil {
		err = l.appliance.Users.Check(ctx, l.role, password)
	}
	if errors.Is(err, users.ErrWrong) {
		l.log("a wrong password was given for the %v", l.role)
	}
	return err
}

func (l *Login) setFirstPassword(t Terminal) error {
	if err := t.Print(Note, fmt.Sprintf("Choose the engineer's password, of at least %d characters.\n", users.MinLength)); err != nil {
		return err
	}
	password, err := askNewPassword(t)
	if err != nil {
		return err
	}
	if has, err := l.appliance.Users.HasPassword(l.role); err != nil || has {
		return errors.New("a password has been set meanwhile; log in with that")
	}
	if err := l.appliance.Users.SetPassword(l.role, password); err != nil {
		return err
	}
	l.log("the engineer's first password was set")
	return nil
}

// askNewPassword asks twice before it judges, or a second line that was typed ahead would be echoed.
func askNewPassword(t Terminal) (string, error) {
	password, err := t.Ask("New password: ", true)
	if err != nil {
		return "", err
	}
	again, err := t.Ask("Repeat the password: ", true)
	switch {
	case err != nil:
		return "", err
	case again != password:
		return "", errors.New("the two differ, so nothing has changed; try again")
	}
	return password, users.Judge(password)
}

func (l *Login) log(format string, args ...any) {
	e := logbook.Entry(logbook.Login, "", fmt.Sprintf(format, args...))
	e.User = l.name
	l.appliance.Log.Keep(storage.Change{Entries: []storage.Entry{e}})
}

// Welcome is what to say after the login.
func (l *Login) Welcome() string {
	var b strings.Builder
	for _, warning := range l.appliance.warnings() {
		b.WriteString("Warning: " + warning + "\n")
	}
	if l.role == users.Engineer && len(l.appliance.Store.Current().Text) == 0 {
		b.WriteString(`Nothing is configured yet. "setup" finds the devices on a bus and starts them.` + "\n")
	}
	return b.String() + `"help" lists the commands. Tab completes a word, and ? says what can follow.` + "\n"
}

func (a *Appliance) warnings() []string { return append(a.Store.Warnings(), a.Warnings()...) }

// Lapsed says why the login no longer holds, or is nil.
func (l *Login) Lapsed() error {
	if has, err := l.appliance.Users.HasPassword(l.role); err != nil || !has {
		return errors.New("the account has no password any more")
	}
	return nil
}

// Logout ends the login. Why continues the sentence.
func (l *Login) Logout(why string) { l.log("%v logged out%s", l.role, why) }

// IdleLimit is how long a login lasts without input.
func (a *Appliance) IdleLimit() time.Duration { return a.Store.System().IdleLogout }

func (c *call) account() (users.Role, error) {
	if len(c.args) == 0 {
		return c.role, nil
	}
	i, err := choose(c.args[0], users.Names...)
	return users.Role(i), err
}

func changePassword(c *call) (result, error) {
	account, err := c.account()
	if err != nil {
		return result{}, err
	}
	if account != c.role && c.role != users.Engineer {
		return result{}, errors.New("only the engineer sets another user's password")
	}
	// Someone who finds the console logged in must not be able to take the account.
	if account.String() == c.user {
		if err := (&Login{c.Appliance, c.user, c.role}).checkPassword(c.ctx, c.terminal, "Current password: "); err != nil {
			return result{}, err
		}
	}
	password, err := askNewPassword(c.terminal)
	if err == nil {
		err = c.Users.SetPassword(account, password)
	}
	if err != nil {
		return result{}, err
	}
	c.record("", "the %v's password was set", account)
	c.flushLog()
	return result{map[string]any{"user": account.String()}, fmt.Sprintf("The %v's password is set.\n", account)}, nil
}

func disableUser(c *call) (result, error) {
	account, err := c.account()
	if err == nil && account == users.Engineer {
		err = errors.New("without a password the engineer's account would go to whoever comes next; change it instead")
	}
	if err == nil {
		err = c.Users.Remove(account)
	}
	if err != nil {
		return result{}, err
	}
	c.record("", "the %v's password was removed", account)
	c.flushLog()
	return result{map[string]any{"user": account.String()}, fmt.Sprintf("The %v can no longer log in.\n", account)}, nil
}

func showUsers(c *call) (result, error) {
	type account struct {
		Name        string `json:"name"`
		HasPassword bool   `json:"has_password"`
	}
	may := [...]string{users.Engineer: "everything", users.Operator: "look, set values, run batches and add notes", users.Viewer: "look"}
	var list []account
	rows := [][]string{{"USER", "PASSWORD", "MAY"}}
	for i, name := range users.Names {
		has, err := c.Users.HasPassword(users.Role(i))
		if err != nil {
			return result{}, err
		}
		list, rows = append(list, account{name, has}), append(rows, []string{name, map[bool]string{true: "set", false: "none"}[has], may[i]})
	}
	return result{list, text.Table(rows)}, nil
}
