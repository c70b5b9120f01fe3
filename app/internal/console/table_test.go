package console

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/buskeeper/buskeeper/app/internal/users"
)

var rewrite = flag.Bool("update", false, "write the reference page anew")

const (
	referencePath = "../../../docs/commands.md"
	regenerate    = "go test ./app/internal/console -run TestReferencePage -update"
)

func referencePage() string {
	var b strings.Builder
	fmt.Fprintf(&b, `# Console commands

<!-- Generated from app/internal/console/table.go by: %s -->

Each command works in [the shell](console.md) and after `+"`appliance ctl --data DIR`, and takes `--json`."+` A word in
brackets can be left out, and one with dots takes the rest of the line. "Needs" is the least user that may give the command.
`, regenerate)
	escape := strings.NewReplacer("|", `\|`, "*", `\*`, "_", `\_`).Replace
	for _, s := range sections() {
		fmt.Fprintf(&b, "\n## %s\n\n| Command | Needs | Does |\n|---|---|---|\n", s.title)
		for _, cmd := range s.commands {
			fmt.Fprintf(&b, "| `%s` | %v | %s |\n", strings.ReplaceAll(cmd.usage(), "|", `\|`), cmd.role, escape(strings.TrimSpace(cmd.help+". "+cmd.detail)))
		}
	}
	return b.String()
}

func TestReferencePage(t *testing.T) {
	if *rewrite {
		must(0, os.WriteFile(referencePath, []byte(referencePage()), 0o644))
	}
	if string(must(os.ReadFile(referencePath))) != referencePage() {
		t.Error("docs/commands.md is out of date; run: " + regenerate)
	}
}

func TestEveryCommandIsFoundAndGuarded(t *testing.T) {
	for _, cmd := range commands() {
		words := strings.Fields(cmd.name)
		if found, _, err := lookup(words); err != nil || found.help != cmd.help || cmd.run == nil {
			t.Errorf("%s cannot be reached: %v", cmd.name, err)
		}
		for role := cmd.role + 1; role <= users.Viewer; role++ { // with no appliance, a command that ran would crash
			if err := (&Login{role: role}).Run(t.Context(), Request{Words: words}, nil); err == nil || !strings.Contains(err.Error(), "log in as engineer") {
				t.Errorf("%s as %v: %v", cmd.name, role, err)
			}
		}
	}
}

func TestHelpFitsAScreen(t *testing.T) {
	lines := strings.Split((&call{}).overview(), "\n")
	for _, line := range lines {
		if len(line) > width || len(lines) > 23 {
			t.Fatalf("it has %d lines, among them %q", len(lines), line)
		}
	}
}
