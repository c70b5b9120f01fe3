// Package formula compiles the formulas of maths channels. It takes the part of
// the expr language that is arithmetic and logic, so a formula always ends soon.
package formula

import (
	"fmt"
	"math"
	"strings"

	"github.com/expr-lang/expr"
	"github.com/expr-lang/expr/builtin"
	"github.com/expr-lang/expr/conf"
	"github.com/expr-lang/expr/parser"
	"github.com/expr-lang/expr/vm"
)

// maxLen is the longest formula.
const maxLen = 1000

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
	if len(source) > maxLen {
		return nil, fmt.Errorf("the formula is longer than %d characters; split it over two channels", maxLen)
	}
	syntax := conf.CreateNew()
	for name := range functions { // expr reads its own sum as a loop over a list
		syntax.Functions[name] = &builtin.Function{}
	}
	tree, err := parser.ParseWithConfig(source, syntax)
	if err != nil {
		first, _, _ := strings.Cut(err.Error(), "\n")
		return nil, fmt.Errorf(`%s; write a formula such as "u1 * 2.5 + 1"`, first)
	}
	t := translator{source: []rune(source), isState: isState}
	whole := t.translate(tree.Node)
	if t.err != nil {
		return nil, t.err
	}
	f := &Formula{Names: t.names, IsState: whole.state, env: &env{V: make([]float64, len(t.names))}}
	options := []expr.Option{expr.Env(f.env), expr.AsFloat64(), expr.DisableAllBuiltins()}
	for name, fn := range functions {
		options = append(options, expr.Function("f_"+name, fn.checked, new(func(...float64) float64)))
	}
	options = append(options, expr.Function("f_div", quotient.checked, new(func(...float64) float64)))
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
