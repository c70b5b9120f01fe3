package update

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/text"
)

const bundleSuffix = ".raucb"

// fetchBundle copies a bundle from a stick into memory, so that what is checked is what
// is installed, and pulling the stick out does no harm. Without a name it takes the only one.
func (s *System) fetchBundle(name, to string) (string, error) {
	var found []string
	mounted := s.host.sticks(func(dir string) bool {
		found = append(found, filesIn(dir, bundleSuffix)...)
		return false
	})
	switch {
	case mounted == 0:
		return "", errors.New("no USB stick can be read; plug in one with FAT32, exFAT or ext4, and give it a few seconds")
	case len(found) == 0:
		return "", errors.New("the stick has no " + bundleSuffix + " file in its top folder")
	case name == "" && len(found) > 1:
		return "", fmt.Errorf("the stick has several bundles; name %s", text.List(found))
	case name == "":
		name = found[0]
	case !slices.Contains(found, name):
		return "", fmt.Errorf("the stick has no bundle %s; name %s", text.Quote(name), text.List(found))
	}
	err := errors.New("the stick has gone")
	s.host.sticks(func(dir string) bool {
		here := slices.Contains(filesIn(dir, bundleSuffix), name)
		if here {
			err = copyFile(filepath.Join(dir, name), to, 0o600)
		}
		return here
	})
	if err != nil {
		return "", fmt.Errorf("%s cannot be copied into memory: %w", name, err)
	}
	return name, nil
}

// filesIn lists the plain files with one of the endings. A link could lead off the stick.
func filesIn(dir string, endings ...string) (names []string) {
	entries, _ := os.ReadDir(dir) // what cannot be listed is not there
	for _, e := range entries {
		// macOS leaves a hidden twin beside every file.
		if e.Type().IsRegular() && !strings.HasPrefix(e.Name(), ".") && slices.Contains(endings, strings.ToLower(filepath.Ext(e.Name()))) {
			names = append(names, e.Name())
		}
	}
	return names
}

func copyFile(from, to string, mode os.FileMode) error {
	in, err := os.Open(from)
	if err != nil {
		return err
	}
	defer in.Close()
	out, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, mode)
	if err != nil {
		return err
	}
	_, err = io.Copy(out, in)
	return errors.Join(err, out.Close())
}

// A bundle is a squashfs, its hash tree, a signature in DER, and that signature's length.
const (
	squashfsMagic  = "hsqs"
	squashfsUsedAt = 40
	blockSize      = 4096
	maxSignature   = 64 << 10
)

var (
	errNoBundle = errors.New("it is not an update bundle")
	errUnsigned = errors.New("it is not signed")
	errCutShort = errors.New("it is cut short; copy it again, and eject the stick before you pull it out")
)

// checkShape tells faults apart that are all one to RAUC. It vouches for nothing.
func checkShape(bundle io.ReaderAt, size int64) error {
	head := make([]byte, squashfsUsedAt+8)
	n, _ := bundle.ReadAt(head, 0) // n says enough
	if !strings.HasPrefix(squashfsMagic, string(head[:min(n, len(squashfsMagic))])) {
		return errNoBundle
	}
	used := binary.LittleEndian.Uint64(head[squashfsUsedAt:])
	if n < len(head) || used > uint64(size) {
		return errCutShort
	}
	if size-int64(used) < blockSize && size%blockSize == 0 {
		return errUnsigned
	}
	var tail [8]byte
	_, _ = bundle.ReadAt(tail[:], size-8) // zeros fail below
	length := int64(binary.BigEndian.Uint64(tail[:]))
	if length <= 0 || length > maxSignature || length > size-8-int64(used) {
		return errCutShort
	}
	return nil
}

// checkBundle gives the version of a bundle that may be installed here.
func (s *System) checkBundle(path, board string) (version string, err error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	size, err := f.Seek(0, io.SeekEnd)
	if err != nil {
		return "", err
	}
	if err := checkShape(f, size); err != nil {
		return "", err
	}
	manifest := map[string]string{}
	err = s.host.run(func(line string) {
		key, value, _ := strings.Cut(line, "=")
		manifest[key] = strings.Trim(value, "'")
	}, "rauc", "info", "--output-format=shell", path)
	switch {
	case err != nil && strings.Contains(err.Error(), "signature verification failed"):
		return "", fmt.Errorf("it is not signed with a key that this appliance trusts (%w)", err)
	case err != nil:
		return "", fmt.Errorf("it is damaged (%w)", err)
	case manifest["RAUC_MF_COMPATIBLE"] != board:
		return "", fmt.Errorf("it is for another board: %s, and this is %s", manifest["RAUC_MF_COMPATIBLE"], board)
	}
	return manifest["RAUC_MF_VERSION"], nil
}
