package main

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func TestDemoHasProfinetForAnOrdinaryUser(t *testing.T) {
	for _, args := range [][]string{{"demo"}, {"demo", "--memory"}} {
		t.Run(fmt.Sprint(args), func(t *testing.T) {
			dir := must(os.MkdirTemp("", "installed"))
			t.Cleanup(func() { os.RemoveAll(dir) })
			check(os.Chmod(dir, 0o777))
			cmd := command(args...)
			installed := filepath.Join(dir, "appliance")
			check(os.WriteFile(installed, must(os.ReadFile(cmd.Path)), 0o755))
			cmd.Path, cmd.Dir, cmd.Env = installed, "/", append(cmd.Env, "TMPDIR="+dir, "GOCOVERDIR="+dir)
			if os.Getuid() == 0 {
				const nobody = 65534
				cmd.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
			}
			keyboard := must(cmd.StdinPipe())
			p := launch(t, cmd)
			for command, answer := range map[string]string{
				"get mould.zone1.setpoint --json": `"value":150,"quality":"good"`, // the PLC's doing
				"get tank.inflow --json":          `"quality":"good"`,
				"relay set 6 on --device tank":    "Relay 6 is on",
				"slots":                           "mould",
			} {
				from, asked := len(p.stdout.String()), -1
				eventually(t, func() error {
					if said := len(p.stdout.String()) + len(p.stderr.String()); said != asked { // the last one has been answered
						asked = said
						must(fmt.Fprintln(keyboard, command))
					}
					return containing(p.stdout.String()[from:], answer)
				})
			}
			keyboard.Close()
			p.wait()
			p.expectNothingLeft()
		})
	}
}
