package config

import (
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/text"
)

// The readers below take a nil node as an absent key, and give the default for it.
// For a bad value they note a problem and give the default too, so that one pass
// finds every error.

func (n *node) fail(format string, args ...any) { n.problems.Add(n.Place, format, args...) }

// key gives a table's value, or nil.
func (n *node) key(name string) *node {
	if n == nil {
		return nil
	}
	n.asked = append(n.asked, name)
	return n.byName[name]
}

// need is key for what must be there.
func (n *node) need(name, example string) *node {
	child := n.key(name)
	if child != nil || n == nil {
		return child
	}
	if i := slices.IndexFunc(n.children, func(c *node) bool { return strings.EqualFold(c.name, name) }); i >= 0 {
		n.children[i].failCase(name)
		n.asked = append(n.asked, n.children[i].name)
	} else {
		n.problems.Add(Place{n.Line, joinKey(n.Key, name)}, "is missing; add a line such as %s = %s", name, example)
	}
	return nil
}

func (n *node) failCase(key string) {
	n.fail("keys are in lower case; write %s", key)
}

// place is that of a key or, if it is absent, of its table.
func (n *node) place(name string) Place {
	if child := n.byName[name]; child != nil {
		return child.Place
	}
	return n.Place
}

// finish reports the keys that nobody asked for.
func (n *node) finish() {
	for _, child := range n.entries() {
		switch lower := strings.ToLower(child.name); {
		case slices.Contains(n.asked, child.name):
		case slices.Contains(n.asked, lower):
			child.failCase(lower)
		default:
			known := slices.Compact(slices.Sorted(slices.Values(n.asked)))
			child.fail("unknown key; %s", text.Suggest(child.name, slices.Values(known), "use "+text.List(known)))
		}
	}
}

// table is n if that is a table, and else nil.
func (n *node) table() *node {
	if n != nil && !n.isTable {
		n.fail("must be a table, with keys of its own under [%s]", n.Key)
		return nil
	}
	return n
}

func (n *node) entries() []*node {
	if n.table() == nil {
		return nil
	}
	return n.children
}

func (n *node) list() []*node {
	if n == nil {
		return nil
	}
	if !n.isArray {
		n.fail("must be a list, in square brackets")
		return nil
	}
	return n.children
}

// text reports false for an absent or bad value.
func (n *node) text() (string, bool) {
	if n == nil {
		return "", false
	}
	s, ok := n.value.(string)
	if !ok {
		n.fail("must be text, in quotes")
	}
	return strings.TrimSpace(s), ok
}

// quietText is text for a key that has been judged already.
func (n *node) quietText() (s string, ok bool) {
	if n != nil {
		s, ok = n.value.(string)
	}
	return strings.TrimSpace(s), ok
}

// label reads text that is shown to people.
func (n *node) label(most int) string {
	s, _ := n.text()
	if len([]rune(s)) > most || text.Printable(s) != s {
		n.fail("must be at most %d printable characters; shorten it, and remove tabs and line breaks", most)
		return ""
	}
	return s
}

func (n *node) flag(fallback bool) bool {
	if n == nil {
		return fallback
	}
	b, ok := n.value.(bool)
	if !ok {
		n.fail("must be true or false, without quotes")
		return fallback
	}
	return b
}

func (n *node) integer(fallback, least, most int) int {
	if n == nil {
		return fallback
	}
	v, ok := n.value.(int64)
	switch {
	case !ok:
		n.fail("must be a whole number from %d to %d, without quotes", least, most)
	case v < int64(least) || v > int64(most):
		n.fail("%d is out of range; use %d to %d", v, least, most)
	default:
		return int(v)
	}
	return fallback
}

func (n *node) number(fallback float64) float64 {
	if n == nil {
		return fallback
	}
	switch v := n.value.(type) {
	case int64:
		return float64(v)
	case float64:
		if !math.IsNaN(v) && !math.IsInf(v, 0) {
			return v
		}
	}
	n.fail("must be a finite number such as 0.5, without quotes")
	return fallback
}

// factor reads a number that is divided by.
func (n *node) factor() float64 {
	v := n.number(1)
	if v == 0 {
		n.fail("must not be 0; leave it out for 1")
		return 1
	}
	return v
}

// choice gives the index of the word, or the fallback.
func (n *node) choice(fallback int, words ...string) int {
	s, ok := n.text()
	if !ok {
		return fallback
	}
	if i := slices.IndexFunc(words, func(w string) bool { return foldWord(w) == foldWord(s) }); i >= 0 {
		return i
	}
	quoted := make([]string, len(words))
	for i, w := range words {
		quoted[i] = strconv.Quote(w)
	}
	n.fail("%s is not known; use %s", text.Quote(s), text.List(quoted))
	return fallback
}

// foldWord makes "in band", "In_Band" and "in-band" one word.
func foldWord(s string) string {
	return strings.ToLower(strings.NewReplacer(" ", "", "_", "", "-", "").Replace(s))
}

func (n *node) hex() []byte {
	s, ok := n.text()
	if !ok {
		return nil
	}
	b, err := text.ParseHex(s)
	if err != nil {
		n.fail("%v", err)
	}
	return b
}

// thousands matches a number whose comma could as well group digits.
var thousands = regexp.MustCompile(`[1-9],\d{3}(\D|$)`)

func (n *node) duration(fallback, least, most time.Duration) time.Duration {
	if n == nil {
		return fallback
	}
	s, _ := n.value.(string)
	if n.value == int64(0) {
		s = "0"
	}
	spelt := strings.NewReplacer(",", ".", "min", "m").Replace(strings.ToLower(strings.Join(strings.Fields(s), "")))
	d, err := time.ParseDuration(spelt)
	switch {
	case err != nil || thousands.MatchString(s):
		n.fail(`must be a time with its unit, in quotes, such as "20ms" or "1.5s"`)
	case d < least || d > most:
		n.fail("%v is out of range; use %v to %v", d, least, most)
	default:
		return d
	}
	return fallback
}

var nameForm = regexp.MustCompile(`^[A-Za-z_][\w-]*$`)

// checkName judges the name of a bus, a device or a point.
func (n *node) checkName(name string) bool {
	ok := len(name) <= 40 && nameForm.MatchString(name)
	if !ok {
		n.fail("%s cannot be a name; use up to 40 letters, digits, _ and -, starting with a letter", text.Quote(name))
	}
	return ok
}
