package daemon

import (
	"context"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/shell"
	"github.com/buskeeper/buskeeper/hal"
)

const reopenPause = 500 * time.Millisecond

// serveConsole keeps a login on the serial console. Nothing else waits for it.
func (d *daemon) serveConsole(ctx context.Context) {
	for {
		line, err := hal.OpenConsole(d.opts.Console)
		if err != nil {
			d.report(ctx, "console", "the console cannot be opened: "+err.Error())
		} else {
			d.report(ctx, "console", "")
			stop := context.AfterFunc(ctx, func() { line.Close() })
			_ = shell.Serve(ctx, line, d.current) // the next open tells what is wrong
			stop()
			line.Close()
			// A pty never comes back. Its number goes to the next terminal that anyone opens.
			if ctx.Err() == nil && strings.HasPrefix(d.opts.Console, "/dev/pts/") {
				d.report(ctx, "console", "the console's pty has been closed; to use another, give --console a link to it")
				return
			}
		}
		select {
		case <-time.After(reopenPause):
		case <-ctx.Done():
			return
		}
	}
}
