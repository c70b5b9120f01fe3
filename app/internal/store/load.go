package store

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/plant"
	"github.com/buskeeper/buskeeper/fdl/gsd"
)

// opener looks for a file in one set after another.
func opener(sets ...map[string][]byte) config.Opener {
	return func(name string) ([]byte, error) {
		for _, files := range sets {
			if data, ok := files[name]; ok {
				return data, nil
			}
		}
		return nil, fs.ErrNotExist
	}
}

func load(text string, open config.Opener) (*plant.Plant, error) {
	cfg, err := config.Parse([]byte(text), open)
	if err != nil {
		return nil, err
	}
	return plant.Build(cfg)
}

// Reader gives a file of at most limit bytes.
type Reader func(path string, limit int) ([]byte, error)

// Beside opens the files that the configuration at path names.
func Beside(path string, read Reader) config.Opener {
	return func(name string) ([]byte, error) {
		if !filepath.IsAbs(name) {
			name = filepath.Join(filepath.Dir(path), name)
		}
		return read(name, gsd.MaxSize)
	}
}

// errEmpty keeps what a failed copy or a power cut leaves of a file from wiping a plant.
var errEmpty = errors.New(`the file is empty, or has only comments; copy it again, or use "config delete" to remove what runs`)

// loadExport builds the plant of an export or a plain configuration. A file that it
// names is looked for within it, beside it if that is not nil, and then among those stored.
func loadExport(data []byte, beside, stored config.Opener) (*plant.Plant, map[string][]byte, error) {
	e, err := config.Unpack(data)
	if err != nil {
		return nil, nil, config.Problems{{Text: err.Error()}}
	}
	p, err := load(e.Text, func(name string) ([]byte, error) {
		data, err := opener(e.Files)(name)
		if err != nil && beside != nil {
			data, err = beside(name)
		}
		if errors.Is(err, fs.ErrNotExist) {
			return stored(name)
		}
		return data, err
	})
	if problems, ok := errors.AsType[config.Problems](err); ok && e.Retained != nil {
		for i := range problems {
			if problems[i].Line > 0 {
				problems[i].Line++ // for the export's own first line
			}
		}
	}
	if err == nil && p.Config.IsEmpty() {
		return nil, nil, errEmpty
	}
	return p, e.Retained, err
}

// LoadFile builds the plant of a configuration file or an export.
func LoadFile(path string) (*plant.Plant, error) {
	p, _, err := loadFile(path, nil)
	return p, err
}

func loadFile(path string, stored map[string][]byte) (*plant.Plant, map[string][]byte, error) {
	data, err := config.ReadFile(path, config.MaxExportSize)
	if err != nil {
		return nil, nil, err
	}
	p, retained, err := loadExport(data, Beside(path, config.ReadFile), opener(stored))
	if problems, ok := errors.AsType[config.Problems](err); ok {
		return nil, nil, problems.In(path)
	} else if errors.Is(err, errEmpty) {
		return nil, nil, fmt.Errorf("%s: %w", path, err)
	}
	return p, retained, err
}
