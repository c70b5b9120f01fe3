package shell

import (
	"context"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/buskeeper/buskeeper/app/internal/console"
	"github.com/buskeeper/buskeeper/app/internal/text"
)

// pasteGap tells a pasted Tab or ? from a typed one: no finger is this quick.
const pasteGap = 15 * time.Millisecond

// assist completes the word at the cursor for Tab, and says what can come next for ?.
func (s *shell) assist(ctx context.Context, e *editor, key rune) bool {
	before := e.before()
	word := before[strings.LastIndexByte(before, ' ')+1:]
	pasted := s.in.pending(ctx, pasteGap)
	if strings.Count(before, `"`)%2 == 1 || strings.HasPrefix(before, "#") || pasted && (key == '?' || word == "") {
		return false
	}
	choices := s.backend.Complete(ctx, before)
	var words []string
	for _, c := range choices {
		if c.Word != "" {
			words = append(words, c.Word)
		}
	}
	common := commonPrefix(words)
	switch {
	case key == '?' && word != "" && len(words) == 0: // it ends a sentence
		return false
	case pasted && len(words) != 1:
		return false
	case key == '\t' && (len(words) == 1 || len(common) > len(word)):
		e.cut(e.cursor-utf8.RuneCountInString(word), e.cursor)
		if len(words) == 1 && !strings.HasSuffix(common, ".") {
			common += " "
		}
		e.insert(text.Printable(common))
	case len(choices) > 0:
		e.leave("")
		_ = s.screen(ctx).Print(console.Prose, s.listChoices(choices)) // the editor meets what went wrong, too
		s.out.newPage()
	}
	return true
}

func commonPrefix(words []string) (prefix string) {
	for i, word := range words {
		if i == 0 {
			prefix = word
		}
		for !strings.HasPrefix(word, prefix) {
			_, size := utf8.DecodeLastRuneInString(prefix)
			prefix = prefix[:len(prefix)-size]
		}
	}
	return prefix
}

// listChoices explains each choice if all fit on a page, and else packs them into columns.
func (s *shell) listChoices(choices []console.Choice) string {
	var explained [][]string
	var words []string
	hints, widest := "", 0
	for _, c := range choices {
		if c.Word == "" {
			hints += c.Help + "\n"
			continue
		}
		words, widest = append(words, c.Word), max(widest, len(c.Word))
		if c.Help != "" {
			explained = append(explained, []string{"  " + c.Word, c.Help})
		}
	}
	if len(explained) == len(words) && len(words) <= defaultRows/2 {
		return hints + text.Table(explained)
	}
	var rows [][]string
	for columns := max((s.out.columns-3)/(widest+2), 1); len(words) > 0; words = words[min(columns, len(words)):] {
		rows = append(rows, append([]string{""}, words[:min(columns, len(words))]...))
	}
	return hints + text.Table(rows)
}
