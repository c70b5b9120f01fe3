package console

import (
	"errors"
	"strings"
)

var errOpenQuote = errors.New("a quote is not closed")

// Split cuts a typed line into words. Quotes keep blanks within one, and a line
// that begins with # has none. A list or table of TOML is one word, as it was typed.
func Split(line string) ([]string, error) {
	var words []string
	for line = strings.TrimSpace(line); line != "" && (line[0] != '#' || words != nil); line = strings.TrimSpace(line) {
		end := wordEnd(line)
		word, rest := line[:end], line[end:]
		if quote := line[:1]; quote == `"` || quote == "'" {
			var closed bool
			if word, rest, closed = strings.Cut(line[1:], quote); !closed {
				return nil, errOpenQuote
			}
		}
		words, line = append(words, word), rest
	}
	return words, nil
}

func wordEnd(line string) (at int) {
	if line[0] == '[' || line[0] == '{' {
		at = max(strings.LastIndexAny(line, "]}"), 0)
	}
	for ; at < len(line) && line[at] != ' ' && line[at] != '\t'; at++ {
		if strings.HasPrefix(line[at:], `."`) { // a part of a key, as in parameters."Fail safe"
			if closing := strings.IndexByte(line[at+2:], '"'); closing >= 0 {
				at += 2 + closing
			}
		}
	}
	return at
}
