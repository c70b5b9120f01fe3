//go:build image

package image

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"
)

const (
	password = "correct-horse-7"
	prompt   = `engineer@buskeeper> `
)

// login gives the greeting. It goes through the first login if that is expected.
func (m *machine) login(t *testing.T, first bool) string {
	t.Helper()
	greeting, _ := m.console.expect(t, "login: ")
	m.console.send(t, "engineer\r")
	questions := []string{"\nPassword: "}
	if first {
		questions = []string{"New password: ", "Repeat the password: "}
	}
	for _, want := range questions {
		if _, match := m.console.expect(t, `\n?(New p|Repeat the p|P)assword: `); strings.TrimSpace(match[0]) != strings.TrimSpace(want) {
			t.Fatalf("the console asks %q, not %q", match[0], want)
		}
		m.console.send(t, password+"\r")
	}
	welcome, _ := m.console.expect(t, prompt)
	m.command(t, "terminal dumb 0")
	return greeting + welcome
}

// command gives the answer without the echo.
func (m *machine) command(t *testing.T, command string) string {
	t.Helper()
	m.console.send(t, command+"\r")
	m.console.expect(t, "\n")
	answer, _ := m.console.expect(t, prompt)
	return answer
}

// awaitAnswer repeats a command until its answer has the text.
func (m *machine) awaitAnswer(t *testing.T, command, text string) {
	t.Helper()
	await(t, fmt.Sprintf("%q to answer %q", command, text), 2*time.Second, func() (any, bool) {
		answer := m.command(t, command)
		return answer, strings.Contains(strings.Join(strings.Fields(answer), " "), text)
	})
}

// slots checks "update status".
func (m *machine) slots(t *testing.T, running, other string) {
	t.Helper()
	contains(t, m.command(t, "update status"), running+", running "+other)
}

func (m *machine) logbook(t *testing.T) string {
	t.Helper()
	answer := m.command(t, "log --last 400 --json")
	var entries []struct{ Text string }
	if err := json.Unmarshal([]byte(answer), &entries); err != nil {
		t.Fatalf("the logbook is not JSON: %v\n%s", err, answer)
	}
	return fmt.Sprint(entries)
}

// drive writes the slave's output, and waits until it has come back as its input.
func (m *machine) drive(t *testing.T, v *valves, value uint32) {
	t.Helper()
	await(t, "the slave to return its output", time.Second, func() (any, bool) {
		said := m.command(t, fmt.Sprint("set valves.drain ", value))
		answer := m.command(t, "get valves.level --json")
		var points []struct {
			Value   uint32
			Quality string
		}
		ok := json.Unmarshal([]byte(answer), &points) == nil && len(points) == 1 && points[0].Value == value && points[0].Quality == "good"
		return said + answer, ok && v.output.Load() == value
	})
}
