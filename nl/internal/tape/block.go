package tape

import (
	"malm/nl/internal/shape"
)

// block holds terms of one kind, a lane for each. Its columns are the program's and then the terms' factors.
// Its integers are the owners' places, the inputs' places, and the slots of the gradient's and the Hessian's outputs.
type block struct {
	kind
	lanes             int
	columns, integers int
}

func (b *block) columnCount() int { return (b.program.Columns + 1) * b.lanes }
func (b *block) inputsFrom() int  { return b.integers + b.lanes }
func (b *block) integerCount() int {
	return b.slotsFrom(shape.Hessian) + len(b.program.Outputs[shape.Hessian])*b.lanes - b.integers
}

func (b *block) slotsFrom(stage shape.Stage) int {
	before := 1 + b.program.Inputs
	if stage == shape.Hessian {
		before += len(b.program.Outputs[shape.Gradient])
	}
	return b.integers + before*b.lanes
}

func (b *block) column(t *Tape, k int) []float64 { return t.columns[b.columns+k*b.lanes:][:b.lanes] }
func (b *block) factors(t *Tape) []float64       { return b.column(t, b.program.Columns) }
func (b *block) owners(t *Tape) []int32          { return t.integers[b.integers:][:b.lanes] }

// compute runs a stage. It writes only the block's own columns, so blocks may compute at once.
func (b *block) compute(t *Tape, stage shape.Stage, worker int) {
	if stage == shape.Value {
		count := b.program.Inputs * b.lanes
		inputs, values := t.columns[b.columns:][:count], t.values
		for k, place := range t.integers[b.inputsFrom():][:count] {
			inputs[k] = values[place]
		}
	}
	if b.external != nil {
		b.call(t, stage)
	} else if b.program.Cost[stage] > 0 {
		b.program.Run(stage, t.columns, b.columns, t.scratch+worker*t.perWorker, b.lanes)
	}
}

// call fills the one lane of an external function's block.
func (b *block) call(t *Tape, stage shape.Stage) {
	count, columns := b.program.Inputs, t.columns[b.columns:][:b.program.Columns]
	var gradient, hessian []float64
	if stage >= shape.Gradient {
		gradient = columns[count+1:][:count]
	}
	if stage == shape.Hessian {
		hessian = columns[2*count+1:]
	}
	columns[count] = b.external(columns[:count], gradient, hessian)
}

// collect adds a stage's outputs to the functions. Blocks collect in turn, which fixes the order of every sum.
func (b *block) collect(t *Tape, stage shape.Stage) {
	outputs, factors := b.program.Outputs[stage], b.factors(t)
	switch {
	case len(outputs) == 0:
	case b.lanes == 1 && stage != shape.Value:
		b.collectOne(t, stage, factors[0])
	case stage == shape.Value:
		owners, values := b.owners(t), b.column(t, outputs[0].Column)
		if owners[0] == owners[len(owners)-1] { // they ascend
			t.values[owners[0]] += outputs[0].Sign * dot(factors, values)
		} else {
			scatter(t.values, owners, factors, values, outputs[0].Sign)
		}
	case stage == shape.Gradient:
		slots := t.integers[b.slotsFrom(stage):]
		for k := range outputs {
			scatter(t.entries, slots[k*b.lanes:], factors, b.column(t, outputs[k].Column), outputs[k].Sign)
		}
	default:
		b.collectHessian(t, outputs, factors)
	}
}

// collectOne loops over the outputs instead of the lanes.
func (b *block) collectOne(t *Tape, stage shape.Stage, factor float64) {
	if stage == shape.Hessian {
		if factor *= t.adjoints[t.integers[b.integers]]; factor == 0 {
			return
		}
	}
	outputs, columns := b.program.Outputs[stage], t.columns[b.columns:]
	for k, slot := range t.integers[b.slotsFrom(stage):][:len(outputs)] {
		t.entries[slot] += outputs[k].Sign * factor * columns[outputs[k].Column]
	}
}

func (b *block) collectHessian(t *Tape, outputs []shape.Output, factors []float64) {
	weights, unweighted := t.weights[:b.lanes], false
	for lane, owner := range b.owners(t) {
		weights[lane] = t.adjoints[owner] * factors[lane]
		unweighted = unweighted || weights[lane] == 0
	}
	slots := t.integers[b.slotsFrom(shape.Hessian):]
	for k := range outputs {
		values, sign := b.column(t, outputs[k].Column), outputs[k].Sign
		if !unweighted {
			scatter(t.entries, slots[k*b.lanes:], weights, values, sign)
			continue
		}
		for lane, weight := range weights {
			if weight != 0 {
				t.entries[slots[k*b.lanes+lane]] += sign * weight * values[lane]
			}
		}
	}
}

func dot(a, b []float64) (sum float64) {
	b = b[:len(a)]
	for k := range a {
		sum += a[k] * b[k]
	}
	return sum
}

func scatter(into []float64, slots []int32, factors, values []float64, sign float64) {
	slots, values = slots[:len(factors)], values[:len(factors)]
	if sign < 0 {
		for k, factor := range factors {
			into[slots[k]] -= factor * values[k]
		}
		return
	}
	for k, factor := range factors {
		into[slots[k]] += factor * values[k]
	}
}

// runBlocks computes and collects a stage for a range of blocks, whose work is about so many nanoseconds.
func (t *Tape) runBlocks(stage shape.Stage, blocks []block, cost int) {
	shared := t.crew.worthwhile(cost)
	if shared {
		t.crew.stage, t.crew.blocks = stage, blocks
		t.crew.run(computeBlock, len(blocks))
	}
	for k := range blocks {
		// External functions are not safe on other threads.
		if b := &blocks[k]; !shared || b.external != nil {
			b.compute(t, stage, 0)
		}
		blocks[k].collect(t, stage)
	}
}

func computeBlock(t *Tape, task, worker int) {
	if b := &t.crew.blocks[task]; b.external == nil {
		b.compute(t, t.crew.stage, worker)
	}
}
