package hal

import (
	"os"
	"path/filepath"
	"testing"
)

func iioDevice(t *testing.T, files map[string]string) string {
	dir := t.TempDir()
	for name, text := range files {
		check(t, os.WriteFile(filepath.Join(dir, name), []byte(text+"\n"), 0o600))
	}
	return dir
}

func TestAnalogFindsScaleAndOffset(t *testing.T) {
	dir := iioDevice(t, map[string]string{
		"in_voltage_scale": "0.5", "in_voltage0_raw": "10",
		"in_voltage1_raw": "10", "in_voltage1_scale": "2.000000", "in_voltage1_offset": "-4",
		"in_voltage0-voltage1_raw": "-10", "in_voltage-voltage_scale": "0.25",
		"in_accel_x_raw": "10", "in_accel_scale": "3", "in_accel_offset": "1",
		"in_temp_raw": "10",
	})
	for channel, want := range map[string]float64{"voltage0": 5, "voltage1": 12, "voltage0-voltage1": -2.5, "accel_x": 33, "temp": 10} {
		a, err := OpenAnalog(filepath.Join(dir, "in_"+channel+"_raw"))
		check(t, err)
		if got, err := a.Read(); got != want || err != nil {
			t.Errorf("%s: got %v, %v, want %v", channel, got, err, want)
		}
	}
}

func TestAnalogFollowsTheDevice(t *testing.T) {
	dir := iioDevice(t, map[string]string{"in_voltage0_raw": "1", "in_voltage_scale": "1"})
	raw, scale := filepath.Join(dir, "in_voltage0_raw"), filepath.Join(dir, "in_voltage_scale")
	a, err := OpenAnalog(raw)
	check(t, err)
	check(t, os.WriteFile(raw, []byte("7"), 0o600))
	check(t, os.WriteFile(scale, []byte("2"), 0o600))
	if got, err := a.Read(); got != 14 || err != nil {
		t.Errorf("got %v, %v", got, err)
	}
	check(t, os.Remove(scale))
	_, err = a.Read()
	wantError(t, err, scale)
	check(t, a.Close())
	_, err = a.Read()
	wantError(t, err, "closed")
}

func TestAnalogRefusals(t *testing.T) {
	dir := iioDevice(t, map[string]string{"name": "ads1115", "in_voltage0_raw": "NaN", "in_voltage1_raw": ""})
	for name, want := range map[string]string{
		"name": "not an IIO channel", "in_voltage0_raw": "not a number", "in_voltage1_raw": "not a number", "in_voltage2_raw": "overlay",
	} {
		_, err := OpenAnalog(filepath.Join(dir, name))
		wantError(t, err, name, want)
	}
}
