package solver_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"math"
	"strconv"

	"gonum.org/v1/gonum/num/hyperdual"

	"malm/solver"
)

// formula is a function of the unknowns a, b, c, … On hyperdual numbers it gives exact derivatives.
type formula func(x []hyperdual.Number) hyperdual.Number

// elementary holds each function's value and first two derivatives.
var elementary = map[string]func(v float64) (value, slope, curvature float64){
	"sq":   func(v float64) (_, _, _ float64) { return v * v, 2 * v, 2 },
	"cube": func(v float64) (_, _, _ float64) { return v * v * v, 3 * v * v, 6 * v },
	"sqrt": func(v float64) (_, _, _ float64) { s := math.Sqrt(v); return s, 0.5 / s, -0.25 / (s * v) },
	"exp":  func(v float64) (_, _, _ float64) { e := math.Exp(v); return e, e, e },
	"log":  func(v float64) (_, _, _ float64) { return math.Log(v), 1 / v, -1 / (v * v) },
	"sin":  func(v float64) (_, _, _ float64) { s, c := math.Sincos(v); return s, c, -s },
	"cos":  func(v float64) (_, _, _ float64) { s, c := math.Sincos(v); return c, -s, -c },
	"atan": func(v float64) (_, _, _ float64) { s := 1 / (1 + v*v); return math.Atan(v), s, -2 * v * s * s },
	"ramp": func(v float64) (_, _, _ float64) { s := max(0, v); return s * s * s, 3 * s * s, 6 * s },
	"abs":  func(v float64) (_, _, _ float64) { return math.Abs(v), math.Copysign(1, v), 0 },
}

var operators = map[token.Token]func(a, b hyperdual.Number) hyperdual.Number{
	token.ADD: hyperdual.Add, token.SUB: hyperdual.Sub, token.MUL: hyperdual.Mul,
	token.QUO: func(a, b hyperdual.Number) hyperdual.Number { return hyperdual.Mul(a, hyperdual.Inv(b)) },
}

// parse reads a formula in Go's syntax.
func parse(text string) formula {
	tree, err := parser.ParseExpr(text)
	if err != nil {
		panic(text + ": " + err.Error())
	}
	return compile(tree)
}

func compile(tree ast.Expr) formula {
	type number = hyperdual.Number
	switch node := tree.(type) {
	case *ast.ParenExpr:
		return compile(node.X)
	case *ast.Ident:
		return func(x []number) number { return x[node.Name[0]-'a'] }
	case *ast.BasicLit:
		value, _ := strconv.ParseFloat(node.Value, 64)
		return func([]number) number { return number{Real: value} }
	case *ast.UnaryExpr:
		inner := compile(node.X)
		return func(x []number) number { return hyperdual.Scale(-1, inner(x)) }
	case *ast.BinaryExpr:
		left, right, operator := compile(node.X), compile(node.Y), operators[node.Op]
		return func(x []number) number { return operator(left(x), right(x)) }
	}
	call := tree.(*ast.CallExpr)
	inner, outer := compile(call.Args[0]), elementary[call.Fun.(*ast.Ident).Name]
	return func(x []number) number {
		v := inner(x)
		value, slope, curvature := outer(v.Real)
		return number{Real: value, E1mag: times(slope, v.E1mag), E2mag: times(slope, v.E2mag),
			E1E2mag: times(slope, v.E1E2mag) + times(curvature, v.E1mag*v.E2mag)}
	}
}

// times keeps an infinite slope away from the unknowns that it does not belong to.
func times(slope, seed float64) float64 {
	if seed == 0 {
		return 0
	}
	return slope * seed
}

type (
	vec  = []float64
	rows = []string
)

var inf = math.Inf(1)

// example is a small problem with what is known of its solution. An empty f is no objective.
type example struct {
	f                     string
	c                     rows
	x0                    vec
	lb, ub, cl, cu, omega vec
	// x is the minimiser, and within is the accuracy to expect of it if that is not 1e-6.
	x      vec
	within float64
	// noisy says that rounding keeps differences from showing the conditions to 1e-6, so that Stalled is honest.
	noisy bool
}

// problem returns the example with exact, dense derivatives.
func (e example) problem() *solver.Problem {
	n := len(e.x0)
	p := &solver.Problem{N: n, M: len(e.c), XLower: e.lb, XUpper: e.ub, CLower: e.cl, CUpper: e.cu, Omega: e.omega}
	seeded := make([]hyperdual.Number, n)
	at := func(f formula, x vec, j, k int) hyperdual.Number {
		for i := range x {
			seeded[i] = hyperdual.Number{Real: x[i]}
		}
		seeded[j].E1mag, seeded[k].E2mag = 1, 1
		return f(seeded)
	}
	objective, constraints := parse("0"), make([]formula, p.M)
	for i, text := range e.c {
		constraints[i] = parse(text)
	}
	if e.f != "" {
		objective = parse(e.f)
		p.Objective = func(x vec) (float64, error) { return at(objective, x, 0, 0).Real, nil }
		p.Gradient = func(gradient, x vec) error {
			for j := range x {
				gradient[j] = at(objective, x, j, j).E1mag
			}
			return nil
		}
	}
	p.Constraints = func(c, x vec) error {
		for i, row := range constraints {
			c[i] = at(row, x, 0, 0).Real
		}
		return nil
	}
	p.Jacobian = func(values, x vec) error {
		for k := range values {
			values[k] = at(constraints[k/n], x, k%n, k%n).E1mag
		}
		return nil
	}
	p.Hessian = func(values, x vec, sigma float64, weights vec) error {
		for j := range n {
			for k := range j + 1 {
				sum := sigma * at(objective, x, j, k).E1E2mag
				for i, row := range constraints {
					sum += weights[i] * at(row, x, j, k).E1E2mag
				}
				values[j*(j+1)/2+k] = sum
			}
		}
		return nil
	}
	return p
}
