package plant

import (
	"crypto/sha256"
	"fmt"
	"os"
	"strings"
)

const orderID = "Buskeeper"

// serialNumber is the board's, or else one derived from the machine's ID, which must not be shown itself.
func serialNumber() string {
	if serial, err := os.ReadFile("/proc/device-tree/serial-number"); err == nil {
		return fmt.Sprintf("%.16s", strings.TrimRight(string(serial), "\x00"))
	}
	id, _ := os.ReadFile("/etc/machine-id") // without one, all such machines share a number
	return fmt.Sprintf("%.8X", sha256.Sum256(append(id, orderID...)))
}

// softwareRevision reads a version such as "v1.2.3" as I&M wants it.
func softwareRevision(version string) [4]byte {
	revision := [4]byte{'V'}
	_, _ = fmt.Sscanf(strings.TrimPrefix(version, "v"), "%d.%d.%d", &revision[1], &revision[2], &revision[3]) // what is missing stays 0
	return revision
}
