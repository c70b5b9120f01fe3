package main

import (
	"strings"
	"testing"

	"github.com/buskeeper/buskeeper/fdl"
)

// likeTheSimulator gives the appliance the limits, relays and batches of a simulated RSG45.
const likeTheSimulator = `maths.1 = { formula = "10", total = "second" }
limit.1 = { channel = "m1", kind = "upper", value = 100, relay = 1 }
limit.3 = { channel = "m1", kind = "gradient", value = 10, span = 1 }
relay.1 = {}
relay.6.mode = "remote"
batch.2.counter = "m1"
`

func TestClientCommandsWorkAlikeHereAndOnAnInstrument(t *testing.T) {
	t.Parallel()
	var remoteLog transcript
	slave := stockSlaves["rsg45"]
	slave.Driver = "rsg45"
	l := newLine(t, must(simulate(slave, []fdl.Baud{testRate}, 0, func(text string) { _, _ = remoteLog.Write([]byte(text + "\n")) })))
	d := startDaemon(t, likeTheSimulator+l.master("field")+`[device.rec]
driver = "rsg45"
bus = "field"
address = 5
watchdog = "5min"
modules = [{ type = "4 AI-PA", points = ["flow"] }, { type = "8 DI" }, { type = "1 AO-PA" }]
`)
	d.awaitExchanging()
	for _, step := range [][2]string{
		{"text ABCDE", "logged"}, {"text Grüße", "printable ASCII"},
		{"batch set 2 name First run", "First run"}, {"batch set 2 preset 1,5", "batch status 9"},
		{"batch start 2 --user IDSPS;RemoteX", "batch 2 started"}, {"batch start 2", "already running (batch status 3)"},
		{"batch stop 2", "batch 2 stopped"}, {"batch start 5", "from 1 to 4"},
		{"relay set 6 on", "relay 6 is on"}, {"relay", `"relay":6,"on":true`},
		{"limit accept", "limit status 5"}, {"limit set 9 1", "not active (limit status 3)"}, {"limit set 3 5.7", "two values"},
		{"limit set 61 1", "limit status 1"}, {"limit set 1 x", "limit status 9"}, {"limit set 3 -5.7;10 --reason Falling", "limit 3 is"},
		{"limit begin", "begun"}, {"limit change 1 0.5", "noted"}, {"limit reason Trial run", "noted"}, {"limit accept", "in force"},
	} {
		var results [2]string
		for i, where := range []string{"", " --device rec"} {
			var err error
			if results[i], err = d.try(strings.Fields(step[0] + where)...); err != nil {
				results[i] = err.Error()
			}
		}
		if results[0] != results[1] || !strings.Contains(results[0], step[1]) {
			t.Errorf("%s gives %q, want %q from both", step[0], results, step[1])
		}
	}
	d.ctl("relay", "set", "1", "off").failed(t, "access denied", "set to remote")
	d.ctl("relay", "set", "1", "off", "--device", "rec").failed(t, "access denied", "set to remote")
	d.awaitValue("relay1", true)
	d.awaitValue("rec.flow.high_limit", true)
	for _, log := range []string{d.logbook(), remoteLog.String()} {
		expectText(t, log, "ABCDE: Fieldbus (Remote)", "Batch 2 started\nRemote (IDSPS)", "Batch 2 terminated", "\nFalling\n", "\nTrial run\n", "Relay 1 on")
	}

	expectText(t, d.do("record", "read", "rec", "0", "2"), `"00 21"`)
	d.do("record", "write", "rec", "0", "1", "01 04")
	expectText(t, d.do("record", "read", "rec", "0", "1", "6"), `"00 00 00 00 00 01"`)
	expectText(t, d.ctl("batch", "--device", "rec").succeeded(t), "4      running")
	expectText(t, d.ctl("record", "im", "rec").succeeded(t), "RSG45 simulator")
	d.ctl("record", "read", "rec", "0", "9").failed(t, "bad index")
	d.ctl("record", "write", "rec", "0", "0", strings.Repeat("41", 241)).failed(t, "at most 240")
}
