package update

import (
	"bufio"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/buskeeper/buskeeper/hal"
)

// linux is the real host.
type linux struct{}

func (linux) run(see func(line string), program string, args ...string) error {
	cmd := exec.Command(program, args...)
	var complaints strings.Builder
	cmd.Stderr = &complaints
	out, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return err
	}
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if see != nil {
			see(lines.Text())
		}
	}
	out.Close() // or a program with an endless line would wait for ever
	if err := cmd.Wait(); err != nil {
		said := strings.TrimSpace(complaints.String())
		if said == "" {
			return fmt.Errorf("%s: %w", program, err)
		}
		return fmt.Errorf("%s: %s", program, said[strings.LastIndexByte(said, '\n')+1:])
	}
	return nil
}

const inert = unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOEXEC | unix.MS_NOATIME

func (linux) writable(dir string, f func() error) error {
	if err := unix.Mount("", dir, "", unix.MS_REMOUNT|inert, ""); err != nil {
		return fmt.Errorf("it cannot be made writable: %w", err)
	}
	err := f()
	if err := unix.Mount("", dir, "", unix.MS_REMOUNT|unix.MS_RDONLY|inert, ""); err != nil {
		log.Printf("%s stays writable: %v", dir, err)
	}
	unix.Sync()
	return err
}

func (linux) sticks(visit func(dir string) bool) (mounted int) {
	dir := filepath.Join(scratchDir, "stick")
	if err := os.MkdirAll(dir, 0o700); err != nil {
		log.Print(err)
		return 0
	}
	for _, device := range usbVolumes("/sys") {
		if !slices.ContainsFunc([]string{"vfat", "exfat", "ext4"}, func(kind string) bool {
			return unix.Mount(device, dir, kind, unix.MS_RDONLY|inert, "") == nil
		}) {
			continue
		}
		mounted++
		enough := visit(dir)
		if err := unix.Unmount(dir, unix.MNT_DETACH); err != nil && !errors.Is(err, unix.EINVAL) {
			log.Printf("%s stays mounted: %v", device, err)
		}
		if enough {
			break
		}
	}
	return mounted
}

// usbVolumes lists USB disks and their partitions, but for a disk with Buskeeper's own layout.
func usbVolumes(sys string) (devices []string) {
	disks, _ := filepath.Glob(sys + "/block/sd*") // the patterns are well-formed
	for _, disk := range disks {
		if place, err := filepath.EvalSymlinks(disk); err != nil || !strings.Contains(strings.TrimPrefix(place, sys), "/usb") {
			continue
		}
		volumes, _ := filepath.Glob(filepath.Join(disk, filepath.Base(disk)+"*"))
		if slices.ContainsFunc(volumes, func(partition string) bool {
			event, _ := os.ReadFile(partition + "/uevent")
			return strings.Contains(string(event), "PARTNAME=buskeeper-")
		}) {
			continue
		}
		if len(volumes) == 0 {
			volumes = []string{disk}
		}
		for _, v := range volumes {
			devices = append(devices, "/dev/"+filepath.Base(v))
		}
	}
	return devices
}

// awaitSticks costs a boot without a stick next to nothing.
func (linux) awaitSticks() {
	const enumerated, patience = 5 * time.Second, 15 * time.Second
	time.Sleep(enumerated - hal.Now()) // that clock starts with the kernel
	classes, _ := filepath.Glob("/sys/bus/usb/devices/*/bInterfaceClass")
	if !slices.ContainsFunc(classes, func(path string) bool {
		class, _ := os.ReadFile(path)
		return string(class) == "08\n" // mass storage
	}) {
		return
	}
	for start := time.Now(); time.Since(start) < patience; time.Sleep(200 * time.Millisecond) {
		if disks, _ := filepath.Glob("/sys/block/sd*"); len(disks) > 0 {
			time.Sleep(time.Second) // for its partitions
			return
		}
	}
}
