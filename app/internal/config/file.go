package config

import (
	"bytes"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"
)

// MaxSize is the largest configuration, in bytes.
const MaxSize = 1 << 20

// TooLarge is the error for something that is longer than limit.
func TooLarge(what string, limit int) error {
	return fmt.Errorf("%s is larger than the limit of %d MiB; is it the right file?", what, limit>>20)
}

// ReadFile reads a file or a pipe of at most limit bytes; see [Read].
func ReadFile(path string, limit int) ([]byte, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil: // opening it gives the better message
	case info.Mode()&fs.ModeDevice != 0: // it may never end, and opening a serial port can jam its bus
		return nil, fmt.Errorf("%s is a device; name a file", path)
	case info.IsDir():
		return nil, fmt.Errorf("%s is a folder; name a file in it", path)
	case info.Size() > int64(limit):
		return nil, TooLarge(path, limit)
	}
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0) // does not wait for a pipe's writer
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := Read(f, path, limit)
	if err == nil && len(data) == 0 && info != nil && info.Mode()&fs.ModeNamedPipe != 0 {
		err = fmt.Errorf("%s is a pipe that nothing writes to; start the writer first, or name a file", path)
	}
	return data, err
}

// Read takes at most limit bytes. MaxExportSize holds only for what begins as an export; all else then has MaxSize.
func Read(r io.Reader, what string, limit int) ([]byte, error) {
	var data bytes.Buffer
	upTo := func(n int) error {
		_, err := data.ReadFrom(io.LimitReader(r, int64(n+1-data.Len())))
		if err == nil && data.Len() > n {
			err = TooLarge(what, n)
		}
		return err
	}
	err := upTo(min(limit, MaxSize))
	if data.Len() > MaxSize && (limit != MaxExportSize || isExport(data.Bytes())) {
		if f, ok := r.(fs.File); ok {
			if info, err := f.Stat(); err == nil { // growing step by step would take three times the room
				data.Grow(int(min(info.Size(), int64(limit))))
			}
		}
		err = upTo(limit)
	}
	if err != nil {
		return nil, err
	}
	return data.Bytes(), nil
}
