package hal

import (
	"os"
	"path/filepath"
	"strings"
)

// SerialPort is a port that the kernel knows of.
type SerialPort struct {
	Path   string
	Driver string
}

// SerialPorts lists the machine's serial ports. It opens none: that alone can
// enable an RS-485 driver.
func SerialPorts() []SerialPort { return serialPortsIn("/sys/class/tty") }

func serialPortsIn(class string) (ports []SerialPort) {
	entries, _ := os.ReadDir(class) // without sysfs there is nothing to list
	for _, entry := range entries {
		dir := filepath.Join(class, entry.Name())
		device, err := filepath.EvalSymlinks(filepath.Join(dir, "device"))
		uart, _ := os.ReadFile(filepath.Join(dir, "type"))
		// Virtual terminals have no device, and a UART of type 0 is only a placeholder.
		if err == nil && strings.TrimSpace(string(uart)) != "0" {
			ports = append(ports, SerialPort{Path: "/dev/" + entry.Name(), Driver: driverOf(device)})
		}
	}
	return ports
}

// driverOf looks past the layers that newer kernels put between a UART and its port.
func driverOf(device string) string {
	for range 3 {
		link, _ := os.Readlink(filepath.Join(device, "driver"))
		if name := filepath.Base(link); link != "" && name != "port" && name != "ctrl" {
			return name
		}
		device = filepath.Dir(device)
	}
	return ""
}
