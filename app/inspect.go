package app

import "github.com/buskeeper/buskeeper/app/internal/inspect"

// Inspect describes a device description file, for people or as JSON.
func Inspect(path string, asJSON bool) (string, error) { return inspect.File(path, asJSON) }
