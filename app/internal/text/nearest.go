package text

import (
	"iter"
	"strings"
)

// Nearest finds the choice that word is most likely a slip for.
func Nearest(word string, choices iter.Seq[string]) (string, bool) {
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
	if near, ok := Nearest(word, choices); ok {
		return "did you mean " + Quote(near) + "?"
	}
	return fallback
}

// distance counts the bytes to insert, delete or replace.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
