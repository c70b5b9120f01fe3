package config

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
)

// These are far more than any configuration needs, and keep a wrong file cheap.
const (
	maxDepth = 16
	maxNodes = 100_000
	maxKeys  = 4096 // of one table; the decoder compares each with all before it
)

var tooMuch = fmt.Sprintf("the file is nested more than %d deep, or has more than %d values or %d keys in one table; is it a configuration?", maxDepth, maxNodes, maxKeys)

// node is a value of the TOML file, with its place.
type node struct {
	Place
	name     string
	value    any // for what is neither a table nor an array
	isTable  bool
	isArray  bool
	children []*node // in the order of the file
	byName   map[string]*node

	asked    []string // the keys that a reader has asked this table for
	problems *Problems
}

// parseTree takes the structure and the lines from the syntax, and the values from
// the TOML decoder, which also judges the file.
func parseTree(text string, problems *Problems) *node {
	b := treeBuilder{root: &node{Place: Place{Line: 1}, isTable: true, problems: problems}}
	// The parser takes in a whole list or dotted key before its parts could be counted.
	if strings.Count(text, ",")+strings.Count(text, ".") > maxNodes*3/2 {
		problems.Add(Place{}, "%s", tooMuch)
		return nil
	}
	for i := range len(text) {
		if text[i] == '\n' {
			b.newlines = append(b.newlines, int32(i))
		}
	}
	if b.build([]byte(text)); b.tooMuch != nil {
		problems.Add(*b.tooMuch, "%s", tooMuch)
		return nil
	}
	var values map[string]any
	if err := toml.Unmarshal([]byte(text), &values); err != nil {
		*problems = append(*problems, explainSyntax(err, text))
		return nil
	}
	b.root.fill(values)
	return b.root
}

var assignment = regexp.MustCompile(`^\s*([\w.-]+)\s*=`)

func explainSyntax(err error, text string) Problem {
	var at Place
	var line string
	if decode, ok := errors.AsType[*toml.DecodeError](err); ok {
		at.Line, _ = decode.Position()
		number := 0
		for line = range strings.SplitSeq(text, "\n") {
			if number++; number == at.Line {
				break
			}
		}
		if m := assignment.FindStringSubmatch(line); m != nil {
			at.Key = m[1][:min(len(m[1]), maxKeyShown)]
		}
	}
	message := strings.TrimPrefix(err.Error(), "toml: ")
	switch {
	case strings.Contains(message, "levels deep"):
		return Problem{at, tooMuch}
	case strings.Contains(message, "already"):
		return Problem{at, message + "; remove one of the two"}
	case strings.ContainsRune(line, '\u00A0'):
		return Problem{at, "the line has a no-break space; type an ordinary one"}
	case strings.Contains(message, "escape"):
		return Problem{at, message + `; write a backslash as \\, and save the file as UTF-8`}
	}
	return Problem{at, message + `; the form is key = value, with text, rates and times in straight quotes: cycle = "20ms"`}
}

type treeBuilder struct {
	root     *node
	newlines []int32
	nodes    int
	tooMuch  *Place
}

// build stops quietly at a syntax error, which the decoder then reports.
func (b *treeBuilder) build(data []byte) {
	var parser unstable.Parser
	parser.Reset(data)
	table, depth := b.root, 0
	for parser.NextExpression() && b.tooMuch == nil {
		switch expr := parser.Expression(); expr.Kind {
		case unstable.KeyValue:
			b.keyValue(table, expr, depth)
		case unstable.Table:
			table, depth = b.descend(b.root, expr, 0)
			table.isTable = true
		case unstable.ArrayTable:
			table, depth = b.descend(b.root, expr, 0)
			key := expr.Key()
			key.Next()
			table.isArray = true
			table = b.element(table, b.line(key.Node()))
			table.isTable = true
		}
	}
}

func (b *treeBuilder) line(n *unstable.Node) int {
	before, _ := slices.BinarySearch(b.newlines, int32(n.Raw.Offset))
	return before + 1
}

// descend follows a dotted key, making the nodes on the way.
func (b *treeBuilder) descend(n *node, expr *unstable.Node, depth int) (*node, int) {
	for key := expr.Key(); key.Next() && b.fits(n, depth); depth++ {
		if n.isArray && len(n.children) > 0 {
			n = n.children[len(n.children)-1]
		}
		name := string(key.Node().Data)
		child := n.byName[name]
		if child == nil {
			child = &node{Place: Place{b.line(key.Node()), joinKey(n.Key, name)}, name: name, problems: n.problems}
			if n.byName == nil {
				n.byName = map[string]*node{}
			}
			n.isTable, n.byName[name], n.children = true, child, append(n.children, child)
			b.nodes++
		}
		n = child
	}
	return n, depth
}

func (b *treeBuilder) fits(n *node, depth int) bool {
	if b.tooMuch == nil && (depth > maxDepth || b.nodes > maxNodes || len(n.byName) > maxKeys) {
		b.tooMuch = &Place{Line: n.Line}
	}
	return b.tooMuch == nil
}

func (b *treeBuilder) keyValue(table *node, expr *unstable.Node, depth int) {
	n, depth := b.descend(table, expr, depth)
	b.value(n, expr.Value(), depth)
}

func (b *treeBuilder) value(n *node, v *unstable.Node, depth int) {
	n.isTable, n.isArray = v.Kind == unstable.InlineTable, v.Kind == unstable.Array
	for children := v.Children(); (n.isTable || n.isArray) && children.Next() && b.fits(n, depth); {
		child := children.Node()
		if n.isTable {
			b.keyValue(n, child, depth)
			continue
		}
		b.value(b.element(n, max(b.line(child), n.Line)), child, depth+1)
	}
}

// element adds one to an array. Messages count them from 1.
func (b *treeBuilder) element(array *node, line int) *node {
	n := &node{Place: Place{line, fmt.Sprintf("%s[%d]", array.Key, len(array.children)+1)}, problems: array.problems}
	array.children = append(array.children, n)
	b.nodes++
	return n
}

const maxKeyShown = 80

var bareKey = regexp.MustCompile(`^[\w-]+$`)

func joinKey(parent, name string) string {
	if runes := []rune(name); len(runes) > maxKeyShown {
		name = string(runes[:maxKeyShown]) + "..."
	}
	if !bareKey.MatchString(name) {
		name = strconv.Quote(name)
	}
	if parent == "" {
		return name
	}
	return parent + "." + name
}

func (n *node) fill(value any) {
	switch v := value.(type) {
	case map[string]any:
		for _, child := range n.children {
			child.fill(v[child.name])
		}
	case []any:
		for i, child := range n.children[:min(len(v), len(n.children))] {
			child.fill(v[i])
		}
	default:
		n.value = v
	}
}
