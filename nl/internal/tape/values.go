package tape

import (
	"malm/internal/memory"
	"malm/nl/internal/expr"
	"malm/nl/internal/shape"
)

// linearParts holds each function's constant and the linear entries that are not 0, level by level.
type linearParts struct {
	functions    []linearPart
	places       []int32
	coefficients []float64
}

type linearPart struct {
	owner, end int32
	constant   float64
}

func newLinearParts(functions, entries int) linearParts {
	return linearParts{memory.Slab[linearPart](functions)[:0], memory.Slab[int32](entries)[:0], memory.Slab[float64](entries)[:0]}
}

func (l *linearParts) add(owner int32, constant float64, places []int32, coefficients []float64) {
	for k, coefficient := range coefficients {
		if coefficient != 0 {
			l.places, l.coefficients = append(l.places, places[k]), append(l.coefficients, coefficient)
		}
	}
	l.functions = append(l.functions, linearPart{owner, int32(len(l.places)), constant})
}

// evaluate sets a range of functions to their linear parts.
func (l *linearParts) evaluate(values []float64, functions expr.Span) {
	k := 0
	if functions.From > 0 {
		k = int(l.functions[functions.From-1].end)
	}
	places, coefficients := l.places, l.coefficients[:len(l.places)]
	for _, f := range l.functions[functions.From:functions.To] {
		sum := f.constant
		for ; k < int(f.end); k++ {
			sum += coefficients[k] * values[places[k]]
		}
		values[f.owner] = sum
	}
}

// linearTask is the number of functions whose linear parts a worker takes at a time.
const linearTask = 1024

func evaluateLinear(t *Tape, task, _ int) {
	all := t.crew.functions
	from := all.From + int32(task)*linearTask
	t.linear.evaluate(t.values, expr.Span{From: from, To: min(from+linearTask, all.To)})
}

func (t *Tape) findValues() {
	for k := range t.levels {
		l := &t.levels[k]
		if count := int(l.functions.To - l.functions.From); count > linearTask && t.crew.worthwhile(l.linearCost) {
			t.crew.functions = l.functions
			t.crew.run(evaluateLinear, (count+linearTask-1)/linearTask)
		} else {
			t.linear.evaluate(t.values, l.functions)
		}
		t.runBlocks(shape.Value, t.blocks[l.blocks.From:l.blocks.To], l.blockCost)
	}
}
