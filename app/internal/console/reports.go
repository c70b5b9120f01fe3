package console

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/app/internal/text"
)

type batchReport struct {
	Seq uint64 `json:"seq"`
	datamgr.Report
}

func (c *call) reports(last int) ([]batchReport, error) {
	_ = c.Log.Sync(c.ctx) // what is stored can be shown all the same
	history, err := c.Log.History(c.ctx)
	if err != nil {
		return nil, err
	}
	stored, err := history.Reports(last)
	reports := make([]batchReport, len(stored))
	for i, s := range stored {
		if reports[i].Seq = s.Seq; err == nil {
			err = json.Unmarshal(s.Data, &reports[i].Report)
		}
	}
	return reports, err
}

func showReports(c *call) (r result, err error) {
	last := 10
	if word, ok := c.options["last"]; ok {
		if last, err = number(word, "--last", 0, 1<<31-1); err != nil {
			return r, err
		}
	}
	reports, err := c.reports(last)
	var b strings.Builder
	for _, report := range reports {
		b.WriteString(report.String() + "\n")
	}
	if len(reports) == 0 {
		b.WriteString("No batch has ended yet.\n")
	}
	return result{reports, b.String()}, err
}

// figure gives six digits, or a dash.
func figure(v *float64) string {
	if v == nil {
		return "-"
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(*v, 'g', 6, 64), 64)
	return text.Number(rounded)
}

func (r batchReport) String() string {
	when := func(t time.Time, user string) string {
		return strings.TrimSpace(t.Local().Format(time.DateTime) + "  " + user)
	}
	head := [][]string{
		{fmt.Sprint("Report ", r.Seq), fmt.Sprint("batch ", r.Batch)},
		{"Started", when(r.Started, r.StartedBy)},
		{"Ended", when(r.Ended, r.EndedBy) + ", " + r.Cause},
		{"Duration", time.Duration(r.Seconds * float64(time.Second)).Round(100 * time.Millisecond).String()},
	}
	for _, entry := range [][]string{{"Designation", r.Designation}, {"Name", r.Name}, {"Number", r.Number}, {"Preset", r.Preset}} {
		if entry[1] != "" {
			head = append(head, entry)
		}
	}
	if r.Interrupted {
		head = append(head, []string{"Note", "the appliance restarted meanwhile, so part of the batch was not seen"})
	}
	rows := [][]string{{"CHANNEL", "MIN", "MAX", "MEAN", "UNIT", "TOTAL"}}
	for _, ch := range r.Channels {
		rows = append(rows, []string{strings.TrimSpace(ch.Channel + " " + ch.Name), figure(ch.Min), figure(ch.Max), figure(ch.Mean), ch.Unit, figure(ch.Total) + " " + ch.TotalUnit})
	}
	return text.Table(head) + text.Table(rows)
}
