package formula

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/expr-lang/expr/ast"

	"github.com/buskeeper/buskeeper/app/internal/text"
)

// term is translated source. Engineers mix states and numbers freely, as in
// "d1 * u1", and expr does not; so the translation converts where needed.
type term struct {
	source string
	state  bool
}

func (t term) number() string {
	if t.state {
		return "(" + t.source + " ? 1.0 : 0.0)"
	}
	return t.source
}

func (t term) condition() string {
	if t.state {
		return t.source
	}
	return "(" + t.source + " != 0.0)"
}

// maxTerms ends the translation of nested forms, such as a < b < c, in which the
// parser uses a part twice.
const maxTerms = 2 * maxLen

type translator struct {
	source  []rune
	terms   int
	isState func(string) (bool, error)
	names   []string
	err     error
}

func (t *translator) fail(err error) term {
	if t.err == nil {
		t.err = err
	}
	return term{}
}

func literal(v float64) term { return term{source: strconv.FormatFloat(v, 'e', -1, 64)} }

func (t *translator) translate(node ast.Node) term {
	if t.terms++; t.terms > maxTerms {
		return t.fail(errors.New("the formula is too involved; split it over two channels"))
	}
	switch n := node.(type) {
	case *ast.IntegerNode:
		return literal(float64(n.Value))
	case *ast.FloatNode:
		return literal(n.Value)
	case *ast.BoolNode:
		return term{strconv.FormatBool(n.Value), true}
	case *ast.IdentifierNode, *ast.MemberNode:
		switch name := dotted(n); name {
		case "":
		case "pi":
			return literal(math.Pi)
		default:
			return t.point(name)
		}
	case *ast.UnaryNode:
		operand := t.translate(n.Node)
		if n.Operator == "-" || n.Operator == "+" {
			return term{source: "(" + n.Operator + operand.number() + ")"}
		}
		return term{"(!" + operand.condition() + ")", true}
	case *ast.BinaryNode:
		return t.binary(n)
	case *ast.ConditionalNode:
		test, yes, no := t.translate(n.Cond), t.translate(n.Exp1), t.translate(n.Exp2)
		if yes.state && no.state {
			return term{"(" + test.condition() + " ? " + yes.source + " : " + no.source + ")", true}
		}
		return term{source: "(" + test.condition() + " ? " + yes.number() + " : " + no.number() + ")"}
	case *ast.BuiltinNode:
		return t.call(n.Name, n.Arguments)
	case *ast.CallNode:
		return t.call(dotted(n.Callee), n.Arguments)
	}
	at := min(max(node.Location().From, 0), len(t.source))
	return t.fail(fmt.Errorf("%s has no place in a formula; use numbers, points, operators and functions", text.Quote(string(t.source[at:]))))
}

// dotted gives the name that a chain of members spells, or nothing.
func dotted(node ast.Node) string {
	switch n := node.(type) {
	case *ast.IdentifierNode:
		return n.Value
	case *ast.MemberNode:
		field, ok := n.Property.(*ast.StringNode)
		if owner := dotted(n.Node); ok && owner != "" {
			return owner + "." + field.Value
		}
	}
	return ""
}

func (t *translator) point(name string) term {
	state, err := t.isState(name)
	if err != nil {
		return t.fail(err)
	}
	if !slices.Contains(t.names, name) {
		t.names = append(t.names, name)
	}
	value := term{source: fmt.Sprintf("V[%d]", slices.Index(t.names, name))}
	if state {
		return term{value.condition(), true}
	}
	return value
}

func (t *translator) binary(n *ast.BinaryNode) term {
	a, b := t.translate(n.Left), t.translate(n.Right)
	switch op := n.Operator; op {
	case "+", "-", "*":
		return term{source: "(" + a.number() + " " + op + " " + b.number() + ")"}
	case "/", "%", "**", "^":
		name := map[string]string{"/": "div", "%": "mod", "**": "pow", "^": "pow"}[op]
		return term{source: "f_" + name + "(" + a.number() + ", " + b.number() + ")"}
	case "<", "<=", ">", ">=", "==", "!=":
		return term{"(" + a.number() + " " + op + " " + b.number() + ")", true}
	case "&&", "||", "and", "or":
		return term{"(" + a.condition() + " " + op + " " + b.condition() + ")", true}
	}
	return t.fail(fmt.Errorf("the operator %s has no place in a formula; use + - * / %% ^, comparisons, and, or, not", text.Quote(n.Operator)))
}

func (t *translator) call(name string, args []ast.Node) term {
	if name == "point" { // for names that are no identifiers
		if len(args) == 1 {
			if s, ok := args[0].(*ast.StringNode); ok {
				return t.point(s.Value)
			}
		}
		return t.fail(errors.New(`point takes one name in quotes, as in point('oven-2.zone1.actual')`))
	}
	fn, known := functions[name]
	switch {
	case !known:
		return t.fail(fmt.Errorf("there is no function %s; use %s", text.Quote(name), text.List(slices.Sorted(maps.Keys(functions)))))
	case len(args) == 0 || fn.args > 0 && len(args) != fn.args:
		return t.fail(fmt.Errorf("%s takes %d arguments, not %d", name, max(fn.args, 1), len(args)))
	}
	sources := make([]string, len(args))
	for i, arg := range args {
		sources[i] = t.translate(arg).number()
	}
	return term{source: "f_" + name + "(" + strings.Join(sources, ", ") + ")"}
}
