package gsd

import (
	"iter"
	"strings"
	"unicode"
)

// statement is a logical line: word(arg) = value, where all but word may be absent.
type statement struct {
	line  int
	word  string // as written
	key   string // word in lower case
	arg   string
	value string
}

// statements strips comments, joins continued lines and splits what remains.
// The first line of text has the number first.
func statements(text string, first int) iter.Seq[statement] {
	return func(yield func(statement) bool) {
		var (
			pending           strings.Builder
			start             int
			continued, quoted bool
		)
		flush := func() bool {
			s := strings.TrimSpace(pending.String())
			pending.Reset()
			return s == "" || yield(splitStatement(s, start))
		}
		number := first - 1
		for line := range strings.SplitSeq(text, "\n") {
			number++
			inString := continued && quoted
			line, open := cutComment(line, inString)
			bare := strings.TrimSpace(line)
			switch {
			case inString:
			case bare == "":
				continue
			case continued && !startsWithKeyword(bare), continuesList(pending.String(), bare):
				if hasHexPrefix(bare) {
					pending.WriteByte(' ')
				}
			default:
				if !flush() {
					return
				}
				start = number
			}
			line, continued = strings.CutSuffix(strings.TrimRightFunc(line, unicode.IsSpace), `\`)
			quoted = open
			pending.WriteString(line)
		}
		flush()
	}
}

// cutComment also reports whether the line ends inside a string.
func cutComment(line string, quoted bool) (string, bool) {
	for i := range len(line) {
		switch {
		case line[i] == '"':
			quoted = !quoted
		case line[i] == ';' && !quoted:
			return line[:i], false
		}
	}
	return line, quoted
}

// startsWithKeyword keeps a stray backslash from swallowing the next statement.
func startsWithKeyword(line string) bool {
	if line[0] == '"' || line[0] == '=' {
		return false
	}
	word, rest := cutWord(line)
	if strings.HasPrefix(strings.TrimSpace(rest), "=") {
		return true
	}
	// Two letters could be the digits of a hex number that was split.
	return len(word) > 2 && !isDigit(word[0])
}

// continuesList finds a list that goes on although its backslash is missing. A
// lone decimal number does not count: it is a module's reference.
func continuesList(pending, line string) bool {
	return strings.HasSuffix(pending, ",") && isDigit(line[0]) && !strings.Contains(line, "=") &&
		(hasHexPrefix(line) || strings.Contains(line, ","))
}

func splitStatement(text string, line int) statement {
	word, rest := cutWord(text)
	s := statement{line: line, word: word, key: strings.ToLower(word)}
	rest = strings.TrimSpace(rest)
	if inner, ok := strings.CutPrefix(rest, "("); ok {
		s.arg, rest, _ = strings.Cut(inner, ")")
	}
	s.value = strings.TrimSpace(strings.TrimPrefix(strings.TrimSpace(rest), "="))
	return s
}

func cutWord(text string) (word, rest string) {
	rest = strings.TrimLeftFunc(text, func(r rune) bool {
		return 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' || r == '_' || r == '.' || r == '!'
	})
	return text[:len(text)-len(rest)], rest
}

// maxText is the specification's limit for its longest strings.
const maxText = 256

// cutString splits a value at its quoted string. The string runs to the last
// quote, since names hold inch marks. Without any quote, all of value is the string.
func cutString(value string) (before, text, after string) {
	before, text, ok := strings.Cut(value, `"`)
	if !ok {
		before, text = "", value
	}
	if i := strings.LastIndexByte(text, '"'); i >= 0 {
		text, after = text[:i], text[i+1:]
	}
	return before, shorten(text, maxText), after
}

// text is the statement's string, for display.
func (s statement) text() string {
	_, text, _ := cutString(s.value)
	return tidy(text)
}

// tidy trims a text and replaces its tabs.
func tidy(text string) string {
	return strings.ReplaceAll(strings.TrimSpace(text), "\t", " ")
}

// shorten cuts text after n characters, and marks the cut.
func shorten(text string, n int) string {
	for i := range text {
		if n == 0 {
			return text[:i] + "..."
		}
		n--
	}
	return text
}
