package text

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

// Table lines cells up in columns.
func Table(rows [][]string) string {
	var widths []int
	for _, row := range rows {
		for i := range row {
			if row[i] = Printable(row[i]); i == len(widths) {
				widths = append(widths, 0)
			}
			if i < len(row)-1 {
				widths[i] = max(widths[i], utf8.RuneCountInString(row[i]))
			}
		}
	}
	var b strings.Builder
	for _, row := range rows {
		var line strings.Builder
		for i, cell := range row {
			fmt.Fprintf(&line, "%-*s  ", widths[i], cell)
		}
		b.WriteString(strings.TrimRight(line.String(), " ") + "\n")
	}
	return b.String()
}

// Wrap breaks text into lines of at most width, each after the indent.
func Wrap(s, indent string, width int) string {
	var b strings.Builder
	column := 0
	for _, word := range strings.Fields(Printable(s)) {
		size := utf8.RuneCountInString(word)
		if column > 0 && column+1+size > width {
			b.WriteByte('\n')
			column = 0
		}
		gap := " "
		if column == 0 {
			gap = indent
		}
		b.WriteString(gap + word)
		column += len(gap) + size
	}
	if column > 0 {
		b.WriteByte('\n')
	}
	return b.String()
}
