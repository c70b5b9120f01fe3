package hal

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
)

// Analog is one channel of a Linux IIO device, such as an ADC.
type Analog struct {
	// The files are read afresh each time, so that a change of gain or a
	// reloaded driver is followed. offset and scale are empty if there is none.
	raw, offset, scale string
	closed             atomic.Bool
}

var (
	rawFileName  = regexp.MustCompile(`^in_(.+)_raw$`)
	channelIndex = regexp.MustCompile(`[0-9]+`)
)

// OpenAnalog opens the channel whose in_*_raw file is at path, and reads it
// once. The channel's own scale and offset files are preferred to shared ones.
func OpenAnalog(path string) (*Analog, error) {
	dir, name := filepath.Split(path)
	match := rawFileName.FindStringSubmatch(name)
	if match == nil {
		return nil, fmt.Errorf("analog input %s is not an IIO channel: name a file such as /sys/bus/iio/devices/iio:device0/in_voltage0_raw", path)
	}
	a := &Analog{raw: path, offset: findAttribute(dir, match[1], "offset"), scale: findAttribute(dir, match[1], "scale")}
	if _, err := a.Read(); err != nil {
		return nil, err
	}
	return a, nil
}

// findAttribute looks from the most specific name to the most widely shared.
func findAttribute(dir, channel, attribute string) string {
	unindexed := channelIndex.ReplaceAllString(channel, "") // voltage0-voltage1 gives voltage-voltage
	unmodified, _, _ := strings.Cut(unindexed, "_")         // accel_x gives accel
	kind, _, _ := strings.Cut(unmodified, "-")
	for _, prefix := range []string{"in_" + channel + "_", "in_" + unindexed + "_", "in_" + unmodified + "_", "in_" + kind + "_", "in_", ""} {
		path := filepath.Join(dir, prefix+attribute)
		if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
			return path
		}
	}
	return ""
}

// Read returns (raw + offset) * scale, in IIO's unit for the channel:
// millivolts for a voltage, milliamperes for a current. It blocks during the
// conversion, so it is not for a real-time thread.
func (a *Analog) Read() (float64, error) {
	if a.closed.Load() {
		return 0, fmt.Errorf("analog input %s: %w", a.raw, os.ErrClosed)
	}
	raw, err := readNumber(a.raw, 0)
	if err != nil {
		return 0, err
	}
	offset, err := readNumber(a.offset, 0)
	if err != nil {
		return 0, err
	}
	scale, err := readNumber(a.scale, 1)
	if err != nil {
		return 0, err
	}
	return (raw + offset) * scale, nil
}

func readNumber(path string, ifNoPath float64) (float64, error) {
	if path == "" {
		return ifNoPath, nil
	}
	data, err := os.ReadFile(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return 0, fmt.Errorf("analog input: %w: check the name, and that the converter's overlay is in config.txt", err)
	case errors.Is(err, fs.ErrPermission):
		return 0, fmt.Errorf("analog input: %w: let this user read the file, for example by a udev rule", err)
	case err != nil:
		return 0, fmt.Errorf("analog input: %w: check the converter's wiring, and that no other program has it in buffered mode", err)
	}
	text := strings.TrimSpace(string(data))
	v, err := strconv.ParseFloat(text, 64)
	if err != nil || math.IsNaN(v) || math.IsInf(v, 0) {
		return 0, fmt.Errorf("analog input: %s holds %.40q, not a number: choose a channel that has a single value", path, text)
	}
	return v, nil
}

// Close makes further reads fail.
func (a *Analog) Close() error {
	a.closed.Store(true)
	return nil
}
