package text

import (
	"iter"
	"strings"
)

// nearest finds the choice that word is most likely a slip for.
func nearest(word string, choices iter.Seq[string]) (string, bool) {
	if len(word) > 200 {
		return "", false
	}
	word = strings.ToLower(word)
	best, least := "", min(1+len(word)/4, 3)+1
	for choice := range choices {
		if d := distance(word, strings.ToLower(choice)); d < least {
			best, least = choice, d
		}
	}
	return best, best != ""
}

// Suggest gives `did you mean "x"?`, or else the fallback.
func Suggest(word string, choices iter.Seq[string], fallback string) string {
	if near, ok := nearest(word, choices); ok {
		return "did you mean " + Quote(near) + "?"
	}
	return fallback
}

// distance counts the bytes to insert, delete or replace, and the neighbours to swap.
func distance(a, b string) int {
	older, above, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		older, above, row = above, row, older
		row[0] = i + 1
		for j := range len(b) {
			row[j+1] = min(above[j], above[j+1], row[j]) + 1
			if a[i] == b[j] {
				row[j+1] = above[j]
			} else if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}
