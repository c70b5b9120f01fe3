package update

import (
	"errors"
	"fmt"
	"os"
	"strings"
)

// The selector is the Pi firmware's autoboot.txt. It names the partition to boot,
// and the one to boot once after a reboot with the argument "tryboot".
const selectorFile = "autoboot.txt"

var bootPartitions = map[Slot]int{A: 2, B: 3}

func selectorFor(slot Slot) string {
	return fmt.Sprintf("[all]\ntryboot_a_b=1\nboot_partition=%d\n[tryboot]\nboot_partition=%d\n", bootPartitions[slot], bootPartitions[slot.other()])
}

func (s *System) selected() (Slot, error) {
	data, err := os.ReadFile(s.path(selectorDir, selectorFile))
	if err != nil {
		return "", err
	}
	for slot := range bootPartitions {
		if strings.ReplaceAll(string(data), "\r", "") == selectorFor(slot) {
			return slot, nil
		}
	}
	return "", errors.New(selectorFile + " is not as Buskeeper writes it")
}

// selectSlot overwrites the file where it lies. Both texts are equally long and fit one
// sector, so a power cut leaves the one or the other. A rename on FAT could leave neither.
func (s *System) selectSlot(slot Slot) error {
	if selected, err := s.selected(); err == nil && selected == slot {
		return nil
	}
	return s.host.writable(s.path(selectorDir), func() error {
		f, err := os.OpenFile(s.path(selectorDir, selectorFile), os.O_WRONLY|os.O_CREATE, 0o644)
		if err != nil {
			return err
		}
		n, err := f.WriteString(selectorFor(slot))
		if err == nil {
			err = f.Truncate(int64(n)) // only a damaged file is longer
		}
		return errors.Join(err, f.Sync(), f.Close())
	})
}
