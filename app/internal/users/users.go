// Package users is the console's three accounts and their passwords.
package users

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"golang.org/x/crypto/bcrypt"

	"github.com/buskeeper/buskeeper/storage"
)

// Role is an account, and what it may do. The zero value is Engineer, so a command
// that names no role is the engineer's alone.
type Role uint8

// The roles, most powerful first.
const (
	Engineer Role = iota
	Operator
	Viewer
)

// Names are the accounts' names, by Role.
var Names = []string{"engineer", "operator", "viewer"}

func (r Role) String() string { return Names[r] }

// Allows reports whether r may do what needs a role.
func (r Role) Allows(need Role) bool { return r <= need }

// Find takes an account's name in any case.
func Find(name string) (Role, bool) {
	for i, known := range Names {
		if strings.EqualFold(name, known) {
			return Role(i), true
		}
	}
	return 0, false
}

// Settings is where the hashes are kept.
type Settings interface {
	Get(key string) ([]byte, bool, error)
	Put(values ...storage.Value) error
}

// Keys under local/ are never exported.
func (r Role) key() string { return "local/password/" + r.String() }

const (
	// MinLength is the fewest characters in a password.
	MinLength = 8
	maxBytes  = 72 // bcrypt reads no more
	maxPause  = 30 * time.Second
)

// ErrWrong says that a password is not the account's, or that it has none.
var ErrWrong = errors.New("wrong password")

// Accounts is safe for concurrent use.
type Accounts struct {
	settings Settings
	sleep    func(context.Context, time.Duration)

	mu       sync.Mutex // held through a pause, so that nothing shortens it
	failures [Viewer + 1]int
}

// New returns the accounts that are kept in settings.
func New(settings Settings) *Accounts {
	return &Accounts{settings: settings, sleep: func(ctx context.Context, d time.Duration) {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
	}}
}

// HasPassword reports whether an account can be logged in to.
func (a *Accounts) HasPassword(r Role) (bool, error) {
	_, has, err := a.settings.Get(r.key())
	return has, err
}

// Check answers a wrong password only after a pause, which doubles with each
// failure of that account in a row.
func (a *Accounts) Check(ctx context.Context, r Role, password string) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	hash, _, err := a.settings.Get(r.key())
	if err != nil {
		return err
	}
	if len(password) <= maxBytes && bcrypt.CompareHashAndPassword(hash, []byte(password)) == nil {
		a.failures[r] = 0
		return nil
	}
	a.sleep(ctx, min(time.Second<<min(a.failures[r], 8), maxPause))
	a.failures[r]++
	return ErrWrong
}

// Judge says why a password will not do, or gives nil.
func Judge(password string) error {
	switch {
	case utf8.RuneCountInString(password) < MinLength:
		return fmt.Errorf("the password is too short; use at least %d characters", MinLength)
	case len(password) > maxBytes:
		return fmt.Errorf("the password is too long; use at most %d bytes", maxBytes)
	}
	return nil
}

// SetPassword returns once the password's hash is on disk.
func (a *Accounts) SetPassword(r Role, password string) error {
	if err := Judge(password); err != nil {
		return err
	}
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.DefaultCost)
	if err != nil {
		return err
	}
	return a.settings.Put(storage.Value{Key: r.key(), Data: hash})
}

// Remove takes the accounts' passwords away.
func (a *Accounts) Remove(roles ...Role) error {
	var values []storage.Value
	for _, r := range roles {
		values = append(values, storage.Value{Key: r.key()})
	}
	return a.settings.Put(values...)
}
