//go:build image

package image

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"
)

// Partitions, by number.
const selectorPartition, rootB, dataPartition = 1, 5, 6

// card is the file of an SD card.
type card string

// extent is in bytes.
func (c card) extent(t *testing.T, partition int) (start, size int64) {
	t.Helper()
	var dump struct {
		PartitionTable struct{ Partitions []struct{ Start, Size int64 } }
	}
	must(t, json.Unmarshal([]byte(run(t, "sfdisk", "--json", string(c))), &dump))
	p := dump.PartitionTable.Partitions[partition-1]
	return p.Start * 512, p.Size * 512
}

// files names a FAT partition to mtools.
func (c card) files(t *testing.T, partition int) string {
	t.Helper()
	start, _ := c.extent(t, partition)
	return fmt.Sprintf("%s@@%d", c, start)
}

// firmware does as the Pi's: it follows autoboot.txt to a partition, and loads the kernel from that.
func (c card) firmware(t *testing.T, tryboot bool) wiring {
	t.Helper()
	autoboot := run(t, "mtype", "-i", c.files(t, selectorPartition), "::autoboot.txt")
	settings, applies := map[string]string{}, true
	for line := range strings.FieldsSeq(autoboot) {
		if key, value, ok := strings.Cut(line, "="); !ok {
			applies = line == "[all]" || line == "[tryboot]" && tryboot
		} else if applies {
			settings[key] = value
		}
	}
	partition, err := strconv.Atoi(settings["boot_partition"])
	if err != nil || settings["tryboot_a_b"] != "1" || len(autoboot) > 512 {
		t.Fatalf("the firmware cannot follow this autoboot.txt:\n%s", autoboot)
	}
	boot := c.files(t, partition)
	must(t, os.MkdirAll(in("loaded"), 0o755))
	run(t, "mcopy", "-n", "-i", boot, "::Image", "::initramfs", in("loaded"))
	return wiring{
		kernel: in("loaded", "Image"), initramfs: in("loaded", "initramfs"), disk: string(c), tryboot: tryboot,
		cmdline: strings.TrimSpace(run(t, "mtype", "-i", boot, "::cmdline.txt")),
	}
}

func (c card) read(t *testing.T, at, n int64) []byte {
	t.Helper()
	f, err := os.Open(string(c))
	must(t, err)
	defer f.Close()
	data := make([]byte, n)
	_, err = f.ReadAt(data, at)
	must(t, err)
	return data
}

// selectorSector finds where the text of autoboot.txt lies.
func (c card) selectorSector(t *testing.T) int64 {
	t.Helper()
	start, _ := c.extent(t, selectorPartition)
	at := bytes.Index(c.read(t, start, 1<<20), []byte("[all]\ntryboot_a_b"))
	if at < 0 {
		t.Fatal("autoboot.txt is not at the start of its partition")
	}
	return start + int64(at)
}

// watch gives a function that returns as soon as a sector differs from what it is now.
func (c card) watch(t *testing.T, what string, at int64) (wait func()) {
	t.Helper()
	before := c.read(t, at, 512)
	return func() {
		t.Helper()
		await(t, "a write to "+what, time.Millisecond, func() (any, bool) { return "none", !bytes.Equal(before, c.read(t, at, 512)) })
	}
}

func (c card) wipe(t *testing.T, at, n int64) {
	t.Helper()
	f, err := os.OpenFile(string(c), os.O_WRONLY, 0)
	must(t, err)
	defer f.Close()
	_, err = f.WriteAt(make([]byte, n), at)
	must(t, err)
}
