package daemon

import (
	"bytes"
	"encoding/json"
	"io"
	"net"
	"strings"
	"testing"
	"time"
)

// recording is a client that has said all that it will say.
type recording struct {
	net.Conn
	said  io.Reader
	heard bytes.Buffer
}

func (r *recording) Read(b []byte) (int, error)    { return r.said.Read(b) }
func (r *recording) Write(b []byte) (int, error)   { return r.heard.Write(b) }
func (*recording) SetReadDeadline(time.Time) error { return nil }
func (*recording) Close() error                    { return nil }

// FuzzSocket demands that whatever a client sends, it is told once that nothing was done. There is no
// appliance behind the socket, as a made-up command could open any port.
func FuzzSocket(f *testing.F) {
	f.Add(`{"words":["config","import","a.toml"],"json":true,"rows":24,"files":true}` + "\n" + `{"data":"YQ=="}{"error":"gone","not_exist":true}`)
	f.Add(`{"complete":"get ov"}{"cancel":true}`)
	f.Add(strings.Repeat("[", 100))
	f.Fuzz(func(t *testing.T, said string) {
		client := &recording{said: strings.NewReader(said)}
		new(daemon).answer(t.Context(), client)
		var o order
		if err := json.Unmarshal(client.heard.Bytes(), &o); err != nil || o.Verb != doDone || o.Text == "" {
			t.Errorf("the answer is %q, %v", client.heard.Bytes(), err)
		}

		const limit = 40
		source := strings.NewReader(said)
		_ = newReceiver(&recording{said: source}).next(new(reply), limit) // only how far it reads counts
		if read := len(said) - source.Len(); read > limit {
			t.Errorf("it has read %d bytes of a message that may have %d", read, limit)
		}
	})
}
