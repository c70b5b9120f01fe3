package daemon

import (
	"context"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"
)

// notify tells systemd, if that has started us and listens.
func notify(state string) { _, _ = systemd.SdNotify(false, state) }

// superviseService reports the start and the stop to systemd, and between them feeds
// its watchdog, but only while turning finds the loops alive.
func superviseService(ctx context.Context, turning func(context.Context) error) {
	defer notify(systemd.SdNotifyStopping)
	limit, _ := systemd.SdWatchdogEnabled(false) // 0 without a watchdog
	pause := 100 * time.Millisecond
	for ready := false; ; {
		if err := turning(ctx); err != nil {
			notify("STATUS=" + err.Error())
		} else if ready {
			notify("STATUS=running\n" + systemd.SdNotifyWatchdog)
		} else {
			notify("STATUS=running\n" + systemd.SdNotifyReady)
			if ready, pause = true, limit/8; limit == 0 {
				<-ctx.Done()
			}
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
	}
}

// turning waits for as long as the plant's loop hangs, which starves the watchdog.
func (d *daemon) turning(ctx context.Context) error {
	a, err := d.current(ctx)
	if err == nil {
		_, err = a.Loop.Turning(ctx)
	}
	return err
}
