package storage

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"time"
)

// verifyLimit leaves room to read the largest logbook from a slow card.
const verifyLimit = 5 * time.Minute

// The child's exit codes avoid 1 and 2, which a crash or a mistyped command
// line also gives.
const (
	exitDamaged     = 65
	exitUnreadable  = 66
	exitNewerFormat = 67
	exitInUse       = 68
)

// The child prints startLine, so that nothing before it is blamed on the file,
// and then soundLine or the reason.
const (
	startLine = "checking the file\n"
	soundLine = "the file is sound"
)

// VerifyMain is the body of the child that [VerifyCommand] starts. It checks
// path, prints the verdict and returns the exit code, 0 for a sound file.
func VerifyMain(path string) int {
	fmt.Print(startLine)
	err := verify(path)
	if err == nil {
		fmt.Println(soundLine)
		return 0
	}
	fmt.Println(err)
	switch {
	case errors.Is(err, ErrDamaged):
		return exitDamaged
	case errors.Is(err, ErrNewerFormat):
		return exitNewerFormat
	case errors.Is(err, ErrInUse):
		return exitInUse
	}
	return exitUnreadable
}

// VerifyCommand returns a function for [Options].Verify that runs argv with the
// path appended, under a time limit. The command must call [VerifyMain] and
// exit with its result.
//
// The error wraps [ErrDamaged] only if the child says so, or crashes or loops
// on the file. A child that cannot start, cannot read the file, is killed or
// runs out of memory says nothing about the file.
func VerifyCommand(argv ...string) func(path string) error {
	argv = slices.Clone(argv)
	return func(path string) error { return explain(path, runChild(argv, path, verifyLimit)) }
}

func runChild(argv []string, path string, limit time.Duration) error {
	if len(argv) == 0 {
		return errors.New("could not be checked: no command was given")
	}
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	var out firstBytes
	cmd := exec.CommandContext(ctx, argv[0], slices.Concat(argv[1:], []string{path})...)
	cmd.Stdout, cmd.Stderr = &out, &out
	cmd.WaitDelay = time.Second
	err := cmd.Run()
	if cmd.ProcessState == nil {
		return fmt.Errorf("could not be checked: %w", err)
	}
	end := childEnd{code: cmd.ProcessState.ExitCode(), status: cmd.ProcessState.String(), output: string(out)}
	if ctx.Err() != nil && end.code < 0 {
		end.status = fmt.Sprintf("no verdict after %v", limit)
		// A child that waited for the disk or the processor was not looping.
		end.looped = cmd.ProcessState.UserTime() > limit/2
	}
	return end.verdict()
}

// childEnd is how the child ended.
type childEnd struct {
	code           int
	status, output string
	looped         bool
}

func (c childEnd) verdict() error {
	before, said, started := strings.Cut(c.output, startLine)
	if !started {
		line, _, _ := strings.Cut(before, "\n")
		return fmt.Errorf("could not be checked: the check did not begin (%s) %s", c.status, line)
	}
	line, _, _ := strings.Cut(said, "\n")
	has := func(words ...string) bool {
		return slices.ContainsFunc(words, func(w string) bool { return strings.Contains(said, w) })
	}
	switch {
	case c.code == 0 && has(soundLine):
		return nil
	case c.code == exitDamaged:
		return damage(strings.TrimPrefix(line, damage("").Error()))
	case c.code == exitNewerFormat:
		return fmt.Errorf("%w%s", ErrNewerFormat, strings.TrimPrefix(line, ErrNewerFormat.Error()))
	case c.code == exitInUse:
		return ErrInUse
	case c.code == exitUnreadable:
		return fmt.Errorf("could not be checked: %s", line)
	case has("out of memory", "cannot allocate memory"):
		return errors.New("could not be checked: out of memory")
	case c.looped:
		return damaged("the check never ends")
	case has("unexpected fault address", "SIGSEGV", "SIGBUS", "stack overflow", "panic: "):
		return damaged("it crashes the check (%s)", line)
	}
	return fmt.Errorf("could not be checked: %s", c.status)
}

// firstBytes keeps the start of the child's output, where the reason is.
type firstBytes []byte

func (b *firstBytes) Write(p []byte) (int, error) {
	*b = append(*b, p[:min(len(p), 8192-len(*b))]...)
	return len(p), nil
}
