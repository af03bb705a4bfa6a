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
	if lanes == 1 {
		runOne(p.code[stage], memory, banks)
		return
	}
	column := func(r register) []float64 {
		from := banks[r&1] + int(r>>1)*lanes
		return memory[from : from+lanes]
	}
	for _, in := range p.code[stage] {
		runColumns(in.op, column(in.to), column(in.a), column(in.b), column(in.c))
	}
}

// runOne is for a term that is alone in its shape, as most of a flowsheet's are. Loops would cost more than its arithmetic.
func runOne(code []instruction, memory []float64, banks [2]int) {
	at := func(r register) int { return banks[r&1] + int(r>>1) }
	for k := range code {
		in := &code[k]
		to, a, b, c := at(in.to), at(in.a), at(in.b), at(in.c)
		switch in.op {
		case expr.Add:
			memory[to] = memory[a] + memory[b]
		case expr.Sub:
			memory[to] = memory[a] - memory[b]
		case expr.Mul:
			memory[to] = memory[a] * memory[b]
		case expr.Div:
			memory[to] = memory[a] / memory[b]
		case mulAdd:
			memory[to] = memory[a]*memory[b] + memory[c]
		default:
			runColumns(in.op, memory[to:to+1], memory[a:], memory[b:], memory[c:])
		}
	}
}

// runColumns calls nothing within its loops, so that they keep their registers.
func runColumns(op expr.Op, to, a, b, c []float64) {
	a, b, c = a[:len(to)], b[:len(to)], c[:len(to)]
	switch op {
	case expr.Add:
		for k := range to {
			to[k] = a[k] + b[k]
		}
	case expr.Sub:
		for k := range to {
			to[k] = a[k] - b[k]
		}
	case expr.Mul:
		for k := range to {
			to[k] = a[k] * b[k]
		}
	case expr.Div:
		for k := range to {
			to[k] = a[k] / b[k]
		}
	case mulAdd:
		for k := range to {
			to[k] = a[k]*b[k] + c[k]
		}
	case mulSub:
		for k := range to {
			to[k] = a[k]*b[k] - c[k]
		}
	case subMul:
		for k := range to {
			to[k] = c[k] - a[k]*b[k]
		}
	default:
		runFunction(op, to, a, b, c)
	}
}

func runFunction(op expr.Op, to, a, b, c []float64) {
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
