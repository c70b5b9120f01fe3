package formula

import (
	"errors"
	"math"
)

type function struct {
	args int // 0: one or more
	call func(args []any) float64
}

var errUndefined = errors.New("undefined")

// checked ends the formula at an undefined result, which a comparison or a min would else hide.
func (f function) checked(args ...any) (any, error) {
	v := f.call(args)
	if math.IsNaN(v) || math.IsInf(v, 0) {
		return nil, errUndefined
	}
	return v, nil
}

func unary(f func(float64) float64) function {
	return function{1, func(args []any) float64 { return f(args[0].(float64)) }}
}

// folding applies f to the arguments from left to right.
func folding(count int, f func(a, b float64) float64) function {
	return function{count, func(args []any) float64 { return fold(args, f) }}
}

func fold(args []any, f func(a, b float64) float64) float64 {
	result := args[0].(float64)
	for _, arg := range args[1:] {
		result = f(result, arg.(float64))
	}
	return result
}

func add(a, b float64) float64 { return a + b }

var quotient = folding(2, func(a, b float64) float64 { return a / b })

var functions = map[string]function{
	"abs": unary(math.Abs), "sqrt": unary(math.Sqrt), "exp": unary(math.Exp), "ln": unary(math.Log), "log10": unary(math.Log10),
	"sin": unary(math.Sin), "cos": unary(math.Cos), "tan": unary(math.Tan),
	"asin": unary(math.Asin), "acos": unary(math.Acos), "atan": unary(math.Atan),
	"round": unary(math.Round), "floor": unary(math.Floor), "ceil": unary(math.Ceil),
	"pow": folding(2, math.Pow), "mod": folding(2, math.Mod),
	"min": folding(0, math.Min), "max": folding(0, math.Max), "sum": folding(0, add),
	"mean": {0, func(args []any) float64 { return fold(args, add) / float64(len(args)) }},
}
