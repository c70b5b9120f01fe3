package console

import (
	"encoding/json"
	"fmt"
	"io"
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

// selectReports gives a function that visits those that the options ask for.
func (c *call) selectReports(fallback int) (func(visit func(batchReport) error) error, error) {
	within, last, err := c.period(fallback)
	if err != nil {
		return nil, err
	}
	batch, err := c.numberOption("batch", 0, 1, datamgr.Batches)
	if err != nil {
		return nil, err
	}
	c.flushLog()
	history, err := c.Log.History(c.ctx)
	if err != nil {
		return nil, err
	}
	j := journal[batchReport]{
		seq: func(r batchReport) uint64 { return r.Seq }, chunk: 16,
		matches: func(r batchReport) bool { return within.holds(r.Ended) && (batch == 0 || r.Batch == batch) },
		read: func(from uint64, most int) ([]batchReport, error) {
			stored, err := history.ReportsFrom(from, most)
			reports := make([]batchReport, len(stored))
			for i, s := range stored {
				if reports[i].Seq = s.Seq; err == nil {
					err = json.Unmarshal(s.Data, &reports[i].Report)
				}
			}
			return reports, err
		},
	}
	newest, err := history.Reports(1)
	if len(newest) > 0 {
		j.newest = newest[0].Seq
	}
	return func(visit func(batchReport) error) error { return j.each(c, last, visit) }, err
}

func writeReportsJSON(w io.Writer, lineEnd string, each func(func(batchReport) error) error) error {
	return writeArray(w, lineEnd, func(add func(any) error) error {
		return each(func(r batchReport) error { return add(r) })
	})
}

func showReports(c *call) (result, error) {
	each, err := c.selectReports(10)
	if err != nil {
		return result{}, err
	}
	return result{}, c.stream(Prose, func(w io.Writer) error {
		if c.request.JSON {
			return writeReportsJSON(w, "", each)
		}
		none := true
		err := each(func(r batchReport) error {
			none = false
			_, err := io.WriteString(w, r.format(c.zone())+"\n")
			return err
		})
		if none && err == nil {
			_, err = io.WriteString(w, map[bool]string{true: "No batch has ended yet.\n", false: "No report matches.\n"}[len(c.options) == 0])
		}
		return err
	})
}

func exportReports(c *call) (result, error) {
	asJSON, err := c.wantsJSON()
	if err != nil {
		return result{}, err
	}
	each, err := c.selectReports(all)
	if err != nil {
		return result{}, err
	}
	return c.export(func(w io.Writer) error {
		if asJSON {
			return writeReportsJSON(w, "\n", each)
		}
		if err := writeRow(w, "report,batch,designation,name,number,preset,started,started_zone,started_by,ended,ended_zone,ended_by,cause,seconds,interrupted",
			"channel,channel_name,min,max,mean,unit,total,total_unit"); err != nil {
			return err
		}
		return each(func(r batchReport) error { return r.writeCSV(w, c.zone()) })
	})
}

func (r batchReport) writeCSV(w io.Writer, zone *time.Location) error {
	head := []cell{
		numberCell(r.Seq), numberCell(r.Batch), textCell(r.Designation), textCell(r.Name), textCell(r.Number), textCell(r.Preset),
		timeCells(r.Started, zone), textCell(r.StartedBy), timeCells(r.Ended, zone), textCell(r.EndedBy),
		textCell(r.Cause), figureCell(&r.Seconds), cell(strconv.FormatBool(r.Interrupted)),
	}
	if len(r.Channels) == 0 {
		return writeRow(w, append(head, make([]cell, 8)...)...)
	}
	for _, ch := range r.Channels {
		if err := writeRow(w, append(head, textCell(ch.Channel), textCell(ch.Name), figureCell(ch.Min), figureCell(ch.Max), figureCell(ch.Mean),
			textCell(ch.Unit), figureCell(ch.Total), textCell(ch.TotalUnit))...); err != nil {
			return err
		}
	}
	return nil
}

// figure gives six digits, or a dash.
func figure(v *float64) string {
	if v == nil {
		return "-"
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(*v, 'g', 6, 64), 64)
	return text.Number(rounded)
}

func (r batchReport) format(zone *time.Location) string {
	when := func(t time.Time, user string) string {
		return strings.TrimSpace(t.In(zone).Format(time.DateTime) + "  " + user)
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
