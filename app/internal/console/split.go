package console

import (
	"errors"
	"strings"
)

// Split cuts a typed line into words. Quotes keep blanks within one, and a line
// that begins with # has none.
func Split(line string) ([]string, error) {
	var words []string
	for line = strings.TrimSpace(line); line != "" && (line[0] != '#' || words != nil); line = strings.TrimSpace(line) {
		end := strings.IndexAny(line+" ", " \t")
		word, rest := line[:end], line[end:]
		if quote := line[:1]; quote == `"` || quote == "'" {
			var closed bool
			if word, rest, closed = strings.Cut(line[1:], quote); !closed {
				return nil, errors.New("a quote is not closed")
			}
		}
		words, line = append(words, word), rest
	}
	return words, nil
}
