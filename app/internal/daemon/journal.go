package daemon

import (
	"fmt"
	"io"
	"os"

	"github.com/coreos/go-systemd/v22/journal"

	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/storage"
)

// eventWriter writes entries to w as lines. If w leads to the journal anyway, they go
// there with fields to filter by.
func eventWriter(w io.Writer) func(storage.Entry) {
	toJournal := false
	if w == io.Writer(os.Stderr) {
		toJournal, _ = journal.StderrIsJournalStream() // in doubt it is not
	}
	return func(e storage.Entry) {
		line := text.Printable(e.Text)
		if w == nil || toJournal && journal.Send(line, journalPriority(e), journalFields(e)) == nil {
			return
		}
		fmt.Fprintln(w, line)
	}
}

func journalPriority(e storage.Entry) journal.Priority {
	switch e.Kind {
	case logbook.Diagnosis, logbook.Limit:
		return journal.PriWarning
	case logbook.System, logbook.Config, logbook.Login, logbook.Device:
		return journal.PriNotice
	}
	return journal.PriInfo
}

func journalFields(e storage.Entry) map[string]string {
	fields := map[string]string{"SYSLOG_IDENTIFIER": "buskeeper", "BUSKEEPER_KIND": e.Kind}
	if e.Device != "" {
		fields["BUSKEEPER_DEVICE"] = text.Printable(e.Device)
	}
	if e.User != "" {
		fields["BUSKEEPER_USER"] = text.Printable(e.User)
	}
	return fields
}
