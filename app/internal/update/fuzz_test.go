package update

import (
	"bytes"
	"encoding/json"
	"io"
	"path/filepath"
	"strings"
	"testing"
)

// babbler is a RAUC that does nothing, and prints a text.
type babbler struct {
	*bench
	output string
}

func (b babbler) run(see func(string), _ string, _ ...string) error {
	for line := range strings.SplitSeq(b.output, "\n") {
		if see != nil {
			see(line)
		}
	}
	return nil
}

// FuzzService demands that no request, no damaged file and no output of RAUC changes which slot boots.
func FuzzService(f *testing.F) {
	const rauc = "RAUC_MF_COMPATIBLE='buskeeper-pi4'\nRAUC_MF_VERSION='2.0'\n 40% Copying image\nLastError: none"
	head := bundle("builder", "buskeeper-pi4", "2.0")[:squashfsUsedAt+8]
	for _, v := range []verb{doStatus, doInstall, doRollback, doRestart} {
		f.Add(`{"verb":"`+string(v)+`","bundle":"a.raucb"}`, `{"B":{"version":"0.9","proven":true}}`, selectorFor(A), "ro rauc.slot=A", "\x00\x00\x00\x00", head, rauc)
	}
	f.Add(`{"verb":"rollback"}`, `{"A":{"trying":true}}`, selectorFor(A), "rauc.slot=B", "\x00\x00\x00\x01", head, rauc)
	f.Fuzz(func(t *testing.T, request, records, selector, cmdline, tryboot, head, output string) {
		b := &bench{t: t, stick: t.TempDir()}
		b.System = &System{root: b.stick, host: babbler{b, output}}
		image := []byte(bundle("builder", "buskeeper-pi4", "2.0"))
		copy(image, head)
		for path, content := range map[string]string{
			filepath.Join(recordDir, recordFile): records, filepath.Join(selectorDir, selectorFile): selector, "/proc/cmdline": cmdline,
			trybootFlag: tryboot, raucConfig: "compatible=buskeeper-pi4", rebootParam: "", "a.raucb": string(image),
		} {
			b.write(b.path(path), content)
		}
		var answer bytes.Buffer
		b.Serve(struct {
			io.Reader
			io.Writer
		}{strings.NewReader(request), &answer})

		last := reply{Progress: &Progress{}}
		for replies := json.NewDecoder(&answer); replies.More(); {
			if last.Progress == nil {
				t.Fatal("a reply follows the last one")
			}
			last = reply{}
			b.must(replies.Decode(&last))
		}
		if s := last.Status; last.Progress != nil || last.Error == "" && (s.Running.State == Committed) == (s.Other.State == Committed) {
			t.Errorf("the last reply is %+v", last)
		}
		if b.read(selectorDir, selectorFile) != selector {
			t.Error("the selector has changed")
		}
	})
}
