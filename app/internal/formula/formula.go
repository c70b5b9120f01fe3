// Package formula compiles the formulas of maths channels. It takes the part of
// the expr language that is arithmetic and logic, so a formula always ends soon.
package formula

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/expr-lang/expr"
	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/parser"
	"github.com/expr-lang/expr/vm"

	"github.com/buskeeper/buskeeper/app/internal/text"
)

// MaxLen is the longest formula.
const MaxLen = 1000

// Formula is a compiled formula. It is not for concurrent use.
type Formula struct {
	Names   []string // the points that it reads
	IsState bool     // it gives true or false, as 1 or 0

	program *vm.Program
	machine vm.VM
	env     *env
}

type env struct{ V []float64 }

// Compile asks isState about each name, which also says if there is none such.
func Compile(source string, isState func(name string) (bool, error)) (*Formula, error) {
	if len(source) > MaxLen {
		return nil, fmt.Errorf("the formula is longer than %d characters; split it over two channels", MaxLen)
	}
	tree, err := parser.Parse(source)
	if err != nil {
		first, _, _ := strings.Cut(err.Error(), "\n")
		return nil, fmt.Errorf(`%s; write a formula such as "u1 * 2.5 + 1"`, first)
	}
	t := translator{isState: isState}
	whole := t.translate(tree.Node)
	if t.err != nil {
		return nil, t.err
	}
	f := &Formula{Names: t.names, IsState: whole.state, env: &env{V: make([]float64, len(t.names))}}
	options := []expr.Option{expr.Env(f.env), expr.AsFloat64(), expr.DisableAllBuiltins()}
	for name, fn := range functions {
		options = append(options, expr.Function("f_"+name, fn.call, new(func(...float64) float64)))
	}
	f.program, err = expr.Compile(whole.number(), options...)
	return f, err
}

// Inputs is where to put the values of Names before Eval.
func (f *Formula) Inputs() []float64 { return f.env.V }

// Eval gives NaN for what cannot be calculated.
func (f *Formula) Eval() float64 {
	out, err := f.machine.Run(f.program, f.env)
	if v, ok := out.(float64); ok && err == nil {
		return v
	}
	return math.NaN()
}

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

type translator struct {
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
	return t.fail(fmt.Errorf("%s has no place in a formula; use numbers, points, operators and functions", text.Quote(node.String())))
}

// dotted gives the name that a chain of members spells, or nothing.
func dotted(node ast.Node) string {
	switch n := node.(type) {
	case *ast.IdentifierNode:
		return n.Value
	case *ast.MemberNode:
		if field, ok := n.Property.(*ast.StringNode); ok && dotted(n.Node) != "" {
			return dotted(n.Node) + "." + field.Value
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
	case "+", "-", "*", "/", "**", "^":
		return term{source: "(" + a.number() + " " + op + " " + b.number() + ")"}
	case "%":
		return term{source: "f_mod(" + a.number() + ", " + b.number() + ")"}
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
