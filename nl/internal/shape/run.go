package shape

import (
	"math"

	"malm/nl/internal/expr"
)

// Run computes a stage for so many terms. Their kept columns lie one after another in memory from kept on, and
// there is room for the others from scratch on. A result that is not defined is NaN or infinite.
func (p *Program) Run(stage Stage, memory []float64, kept, scratch, lanes int) {
	if stage == Constants {
		for _, l := range p.literals {
			column := memory[kept+l.column*lanes:][:lanes]
			for k := range column {
				column[k] = l.value
			}
		}
	}
	banks := [2]int{kept, scratch}
	column := func(r register) []float64 {
		from := banks[r&1] + int(r>>1)*lanes
		return memory[from : from+lanes]
	}
	for _, in := range p.code[stage] {
		to, a := column(in.to), column(in.a)
		switch in.op {
		case expr.Add:
			add(to, a, column(in.b))
		case expr.Sub:
			subtract(to, a, column(in.b))
		case expr.Mul:
			multiply(to, a, column(in.b))
		case expr.Div:
			divide(to, a, column(in.b))
		case mulAdd:
			multiplyAdd(to, a, column(in.b), column(in.c))
		case mulSub:
			multiplySubtract(to, a, column(in.b), column(in.c))
		case subMul:
			subtractProduct(to, a, column(in.b), column(in.c))
		default:
			other(in.op, to, a, column(in.b), column(in.c))
		}
	}
}

func add(to, a, b []float64) {
	a, b = a[:len(to)], b[:len(to)]
	for k := range to {
		to[k] = a[k] + b[k]
	}
}

func subtract(to, a, b []float64) {
	a, b = a[:len(to)], b[:len(to)]
	for k := range to {
		to[k] = a[k] - b[k]
	}
}

func multiply(to, a, b []float64) {
	a, b = a[:len(to)], b[:len(to)]
	for k := range to {
		to[k] = a[k] * b[k]
	}
}

func divide(to, a, b []float64) {
	a, b = a[:len(to)], b[:len(to)]
	for k := range to {
		to[k] = a[k] / b[k]
	}
}

func multiplyAdd(to, a, b, c []float64) {
	a, b, c = a[:len(to)], b[:len(to)], c[:len(to)]
	for k := range to {
		to[k] = a[k]*b[k] + c[k]
	}
}

func multiplySubtract(to, a, b, c []float64) {
	a, b, c = a[:len(to)], b[:len(to)], c[:len(to)]
	for k := range to {
		to[k] = a[k]*b[k] - c[k]
	}
}

func subtractProduct(to, a, b, c []float64) {
	a, b, c = a[:len(to)], b[:len(to)], c[:len(to)]
	for k := range to {
		to[k] = c[k] - a[k]*b[k]
	}
}

func other(op expr.Op, to, a, b, c []float64) {
	a, b, c = a[:len(to)], b[:len(to)], c[:len(to)]
	switch op {
	case expr.Neg:
		for k := range to {
			to[k] = 0 - a[k] // never −0, which would turn atan2 by 2π where the expression has x − x
		}
	case expr.Sqrt:
		for k := range to {
			to[k] = math.Sqrt(a[k])
		}
	case expr.If:
		for k := range to {
			to[k] = choose(a[k], b[k], c[k])
		}
	case lowerPower:
		for k := range to {
			to[k] = powerBelow(a[k], b[k], c[k])
		}
	default:
		if f := unaryFunctions[op]; f != nil {
			for k := range to {
				to[k] = f(a[k])
			}
			return
		}
		f := binaryFunctions[op]
		for k := range to {
			to[k] = f(a[k], b[k])
		}
	}
}
