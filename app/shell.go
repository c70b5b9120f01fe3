package app

import (
	"context"
	"errors"
	"os"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/console"
	"github.com/buskeeper/buskeeper/app/internal/daemon"
	"github.com/buskeeper/buskeeper/app/internal/shell"
)

// Shell is the console of a data folder's daemon, on this process's standard files.
// It runs the command, or without one takes commands until its input ends: on a
// terminal as the serial console does, and otherwise giving an error if one failed.
func Shell(ctx context.Context, dataDir string, command []string, asJSON bool) error {
	client, stdio := daemon.Client{Dir: dataDir}, shell.Stdio{In: os.Stdin, Out: os.Stdout, Err: os.Stderr, JSON: asJSON}
	if len(command) > 0 {
		return shell.RunOne(ctx, client, stdio, command)
	}
	return shell.Run(ctx, client, stdio)
}

// Command runs one console command in the daemon of a data folder, and gives its
// output. Without an error the command has taken effect. It can answer no question
// and move no file.
func Command(ctx context.Context, dataDir string, words []string, asJSON bool) (string, error) {
	var t transcript
	err := daemon.Client{Dir: dataDir}.Run(ctx, console.Request{Words: words, JSON: asJSON}, &t)
	return t.String(), err
}

// transcript is a console.Terminal with nobody at it.
type transcript struct{ strings.Builder }

var errNobody = errors.New("this command needs a terminal")

func (t *transcript) Print(style console.Style, text string) error {
	if style != console.Progress && style != console.Note {
		t.WriteString(text)
	}
	return nil
}

func (*transcript) Ask(string, bool) (string, error)            { return "", errNobody }
func (*transcript) Receive(console.Transfer) ([]byte, error)    { return nil, errNobody }
func (*transcript) Send(console.Transfer) (console.Sink, error) { return nil, errNobody }
