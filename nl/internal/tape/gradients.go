package tape

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"malm/internal/memory"
	"malm/nl/internal/expr"
	"malm/nl/internal/shape"
)

// firstOrder turns local gradients into whole ones. An intermediate with one user is passed through in reverse mode,
// and one with several gets a whole gradient that they share. So a chain of either sort takes linear time.
type firstOrder struct {
	// coefficients are the local gradients of the linear parts.
	coefficients      []float64
	expansions        []expansion
	substitutions     []substitution
	jacobianRuns      []expr.Span
	objectiveGradient expr.Span
}

// expansion finds the whole gradient of the function at a place by a range of substitutions.
type expansion struct {
	place                int32
	substitutions, whole expr.Span
}

// substitution replaces a function by one of its gradients.
type substitution struct {
	place    int32
	gradient expr.Span
}

// slotBytes is what a slot takes here, while its arrays grow, and in the solver.
const slotBytes = 64

func (b *builder) usesIntermediates(f *function) bool {
	return f.local.To > f.local.From && !b.isUnknown(b.places[f.local.To-1])
}

func (b *builder) planGradients() error {
	for k := range b.functions {
		f := &b.functions[k]
		if f.whole = f.local; f.users != 1 && b.usesIntermediates(f) {
			b.planExpansion(int32(b.unknowns + k))
			if err := b.afford("the first derivatives", slotBytes*float64(len(b.places)+len(b.substitutions))); err != nil {
				return err
			}
		}
	}
	b.objectiveGradient = b.at(b.objective).whole
	count := int32(0)
	for _, place := range b.rows {
		whole := b.at(place).whole
		if last := len(b.jacobianRuns) - 1; last >= 0 && b.jacobianRuns[last].To == whole.From {
			b.jacobianRuns[last].To = whole.To
		} else {
			b.jacobianRuns = append(b.jacobianRuns, whole)
		}
		count += whole.To - whole.From
	}
	b.Jacobian = Pattern{memory.Slab[int32](int(count))[:0], memory.Slab[int32](int(count))[:0]}
	for i, place := range b.rows {
		whole := b.at(place).whole
		b.Jacobian.addRow(i, b.places[whole.From:whole.To])
	}
	return nil
}

func (p *Pattern) addRow(row int, columns []int32) {
	p.Columns = append(p.Columns, columns...)
	for range columns {
		p.Rows = append(p.Rows, int32(row))
	}
}

func (b *builder) planExpansion(place int32) {
	first, from := len(b.substitutions), int32(len(b.places))
	b.substitutions = appended(b.substitutions, substitution{place, b.at(place).local})
	// A shared intermediate waits for the end, when all its users here have added to it.
	shared := b.cuts[:0]
	for k := first; k < len(b.substitutions); k++ {
		gradient := b.substitutions[k].gradient
		for _, used := range b.places[gradient.From:gradient.To] {
			switch {
			case b.isUnknown(used):
				b.include(used, from)
			case b.at(used).users == 1:
				b.substitutions = appended(b.substitutions, substitution{used, b.at(used).local})
			case b.slot[used] != ^place:
				b.slot[used], shared = ^place, append(shared, used)
			}
		}
	}
	for _, used := range shared {
		whole := b.at(used).whole
		b.substitutions = appended(b.substitutions, substitution{used, whole})
		for _, unknown := range b.places[whole.From:whole.To] {
			b.include(unknown, from)
		}
	}
	slices.Sort(b.places[from:])
	b.cuts, b.at(place).whole = shared, expr.Span{From: from, To: int32(len(b.places))}
	b.expansions = appended(b.expansions, expansion{place, expr.Span{From: int32(first), To: int32(len(b.substitutions))}, b.at(place).whole})
}

// include adds a place to the row that begins at the slot from, unless it is there.
func (b *builder) include(place, from int32) {
	if b.slot[place] < from {
		b.slot[place], b.places = int32(len(b.places)), appended(b.places, place)
	}
}

func (t *Tape) findGradients() {
	copy(t.entries, t.coefficients)
	t.runBlocks(shape.Gradient, t.blocks, t.cost[shape.Gradient])
	sums := t.crew.sums[0]
	for _, e := range t.expansions {
		sums[e.place] = 1
		for _, s := range t.substitutions[e.substitutions.From:e.substitutions.To] {
			factor := sums[s.place]
			sums[s.place] = 0
			// In a model with branches, a 0 may stand for the side that is not taken.
			t.addRow(sums, factor, s.gradient, t.branches)
		}
		places, entries := t.row(e.whole)
		for k, place := range places {
			entries[k], sums[place] = sums[place], 0
		}
	}
}

// denseRun is the length from which a row without gaps pays for a call of vector code.
const denseRun = 16

// addRow adds factor × a sparse row to dense sums. With zeroWins, 0 times what is undefined is 0.
func (t *Tape) addRow(sums []float64, factor float64, row expr.Span, zeroWins bool) {
	places, entries := t.row(row)
	switch count := len(places); {
	case zeroWins && factor == 0:
	case zeroWins && !(math.Abs(factor) <= math.MaxFloat64):
		for k, place := range places {
			if entries[k] != 0 {
				sums[place] += factor * entries[k]
			}
		}
	case count >= denseRun && int(places[count-1]-places[0]) == count-1:
		floats.AddScaled(sums[places[0]:][:count], factor, entries)
	default:
		for k, place := range places {
			sums[place] += factor * entries[k]
		}
	}
}
