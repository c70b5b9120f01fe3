package config_test

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/buskeeper/buskeeper/app/internal/config"
)

func TestWhatIsNoFileIsRefusedAtOnce(t *testing.T) {
	dir := t.TempDir()
	pipe, huge := filepath.Join(dir, "pipe"), filepath.Join(dir, "huge")
	if err := errors.Join(syscall.Mkfifo(pipe, 0o600), os.WriteFile(huge, nil, 0o600), os.Truncate(huge, 1<<32)); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{"/dev/zero": "is a device", dir: "is a folder", pipe: "nothing writes to", huge: "limit of 56 MiB"} {
		if _, err := config.ReadFile(path, config.MaxExportSize); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v, want %q", path, err, want)
		}
	}
}

func TestPipeIsReadToItsEnd(t *testing.T) {
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	want := strings.Repeat(sound, 200) // more than a pipe holds
	go func() {
		defer w.Close()
		_, _ = w.WriteString(want) // the reader tells if it is short
	}()
	if got, err := config.ReadFile("/dev/fd/"+strconv.Itoa(int(r.Fd())), config.MaxSize); err != nil || string(got) != want {
		t.Errorf("%d bytes of %d, %v", len(got), len(want), err)
	}
}

// endlessLine counts what is taken of it.
type endlessLine struct{ taken int }

func (e *endlessLine) Read(b []byte) (int, error) {
	for i := range b {
		b[i] = '#'
	}
	e.taken += len(b)
	return len(b), nil
}

func TestOnlyAnExportIsReadPastTheSizeOfAConfiguration(t *testing.T) {
	for start, limit := range map[string]int{"": config.MaxSize, config.Export{}.Pack(): config.MaxExportSize} {
		var line endlessLine
		_, err := config.Read(io.MultiReader(strings.NewReader(start), &line), "it", config.MaxExportSize)
		if taken := len(start) + line.taken; err == nil || taken != limit+1 {
			t.Errorf("%d bytes were taken, with a limit of %d; %v", taken, limit, err)
		}
	}
}
