package console

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/app/internal/wall"
)

// live shows what look gives, again and again. As JSON it is a line each time.
func (c *call) live(title string, look func(rows int) (result, error)) (result, error) {
	every, err := c.durationOption("every", time.Second, 50*time.Millisecond, time.Hour)
	if err != nil {
		return result{}, err
	}
	left, err := c.numberOption("count", all, 1, all)
	if err != nil {
		return result{}, err
	}
	return result{}, c.repeat(every, func() (bool, error) {
		r, err := look(cmp.Or(c.request.Rows, all) - 2) // the heading, and the cursor's line
		if err != nil {
			return false, err
		}
		r.text = fmt.Sprintf("%-48.48s %s  Ctrl-C ends\n", title, wall.Now().In(c.zone()).Format(time.TimeOnly)) + r.text
		left--
		return left > 0, c.show(Frame, r)
	})
}

// firstRows cuts a table to a screen, and says so.
func firstRows(rows [][]string, most int) (shown [][]string, note string) {
	if len(rows) <= most {
		return rows, ""
	}
	most = max(most-1, 1)
	return rows[:most], fmt.Sprintf("%d more do not fit the screen\n", len(rows)-most)
}

// number is the reading as a figure; NaN if it has none.
func (r reading) number() float64 {
	switch v := r.Value.(type) {
	case json.Number:
		if f, err := v.Float64(); err == nil && r.Quality != "bad" {
			return f
		}
	case bool:
		if r.Quality != "bad" {
			return map[bool]float64{true: 1}[v]
		}
	}
	return math.NaN()
}

const (
	trendLength = 24
	plotHeight  = 10
	plotLength  = 64
)

func watchPoints(c *call) (result, error) {
	trends := map[string][]float64{}
	return c.live("watch "+c.rest(0), func(room int) (result, error) {
		readings, err := c.readPoints(c.args)
		rows := [][]string{{"POINT", "VALUE", "QUALITY", "TREND"}}
		for _, r := range readings {
			if len(rows) < room {
				past := trends[r.Name]
				trends[r.Name] = append(past[max(len(past)+1-plotLength, 0):], r.number())
			}
			past := trends[r.Name]
			trend := sparkline(past[max(len(past)-trendLength, 0):])
			if r.Reason != "" {
				trend = r.Reason
			}
			rows = append(rows, []string{r.Name, fmt.Sprintf("%12s", r.brief()), fmt.Sprintf("%-9s", r.Quality), trend})
		}
		rows, note := firstRows(rows, room)
		if len(readings) == 1 && room >= plotHeight+4 {
			note = plot(trends[readings[0].Name])
		}
		return result{readings, text.Table(rows) + note}, err
	})
}

// brief keeps a column still: a scaled value can have fifteen digits.
func (r reading) brief() string {
	if n, isNumber := r.Value.(json.Number); isNumber && strings.Contains(string(n), ".") {
		v, _ := n.Float64() // we wrote it
		return strings.Replace(r.shown, string(n), figure(&v), 1)
	}
	if len(r.shown) > 26 {
		return r.shown[:23] + "..."
	}
	return r.shown
}

// levels scales values to 0..top. A gap is -1, and a flat line lies at the bottom.
func levels(values []float64, top int) (scaled []int, low, high float64) {
	low, high = math.Inf(1), math.Inf(-1)
	for _, v := range values {
		if !math.IsNaN(v) {
			low, high = min(low, v), max(high, v)
		}
	}
	for _, v := range values {
		switch {
		case math.IsNaN(v):
			scaled = append(scaled, -1)
		case low/2 == high/2:
			scaled = append(scaled, 0)
		default: // halved, or the span of two huge values would overflow
			scaled = append(scaled, int(math.Round((v/2-low/2)/(high/2-low/2)*float64(top))))
		}
	}
	return scaled, low, high
}

func sparkline(values []float64) string {
	const marks = " _.-~^"
	scaled, _, _ := levels(values, len(marks)-2)
	line := make([]byte, len(scaled))
	for i, level := range scaled {
		line[i] = marks[level+1]
	}
	return string(line)
}

func plot(values []float64) string {
	scaled, low, high := levels(values, plotHeight-1)
	if !slices.ContainsFunc(scaled, func(level int) bool { return level >= 0 }) {
		return ""
	}
	var b strings.Builder
	for row := plotHeight - 1; row >= 0; row-- {
		label := ""
		if row == 0 {
			label = figure(&low)
		} else if row == plotHeight-1 && high > low {
			label = figure(&high)
		}
		line := fmt.Sprintf("%12s |", label)
		for _, level := range scaled {
			line += map[bool]string{true: "*", false: " "}[level == row]
		}
		b.WriteString(strings.TrimRight(line, " ") + "\n")
	}
	return "\n" + b.String() + fmt.Sprintf("%14s%s\n", "+", strings.Repeat("-", plotLength))
}
