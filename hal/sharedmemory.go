package hal

import (
	"errors"
	"fmt"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

// With these seals, no process can make another fault by resizing the memory.
const sizeSeals = unix.F_SEAL_SHRINK | unix.F_SEAL_GROW

// SharedMemory is memory that several processes map. It has no name in the
// file system and goes away with its last user.
type SharedMemory struct {
	file *os.File
	data []byte
	once sync.Once
}

// NewSharedMemory creates size bytes of zeros. The name shows only in /proc.
func NewSharedMemory(name string, size int) (*SharedMemory, error) {
	if size <= 0 {
		return nil, fmt.Errorf("shared memory %s: the size must be positive, not %d", name, size)
	}
	fd, err := unix.MemfdCreate(name, unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return nil, fmt.Errorf("shared memory %s: creating it: %w", name, err)
	}
	f := os.NewFile(uintptr(fd), name)
	if err = f.Truncate(int64(size)); err == nil {
		_, err = unix.FcntlInt(f.Fd(), unix.F_ADD_SEALS, sizeSeals|unix.F_SEAL_SEAL)
	}
	if err != nil {
		_ = f.Close()
		return nil, fmt.Errorf("shared memory %s: fixing its size: %w", name, err)
	}
	m, err := MapSharedMemory(f)
	if err != nil {
		_ = f.Close()
	}
	return m, err
}

// MapSharedMemory maps the [SharedMemory.File] of another process. On success
// the result owns f, and further children do not inherit it unasked.
func MapSharedMemory(f *os.File) (*SharedMemory, error) {
	info, err := f.Stat()
	if err != nil {
		return nil, fmt.Errorf("shared memory: the descriptor was not handed down: %w", err)
	}
	if seals, err := unix.FcntlInt(f.Fd(), unix.F_GET_SEALS, 0); err != nil || seals&sizeSeals != sizeSeals {
		return nil, fmt.Errorf("shared memory %s: the file is not sealed memory from NewSharedMemory", f.Name())
	}
	data, err := unix.Mmap(int(f.Fd()), 0, int(info.Size()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("shared memory %s: mapping %d bytes: %w", f.Name(), info.Size(), err)
	}
	unix.CloseOnExec(int(f.Fd()))
	return &SharedMemory{file: f, data: data}, nil
}

// File returns the file to hand to a child, as in [os/exec.Cmd.ExtraFiles].
func (m *SharedMemory) File() *os.File { return m.file }

// Bytes returns the memory, which starts on a page boundary. Touching it after
// Close crashes the process.
func (m *SharedMemory) Bytes() []byte { return m.data }

// Populate brings in the pages that hold these bytes now, so that a real-time thread does not
// wait for them later. Any other page costs nothing until it is touched.
func (m *SharedMemory) Populate(offset, size int) {
	// Before Linux 5.14 this fails, and they come when they are touched.
	_ = unix.Madvise(m.data[offset-offset%os.Getpagesize():offset+size], unix.MADV_POPULATE_WRITE)
}

// Close unmaps the memory and closes its file. Further calls do nothing.
func (m *SharedMemory) Close() (err error) {
	m.once.Do(func() {
		err = errors.Join(unix.Munmap(m.data), m.file.Close())
		m.data = nil
	})
	return err
}
