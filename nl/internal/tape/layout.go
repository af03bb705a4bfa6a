package tape

import (
	"malm/internal/memory"
	"malm/nl/internal/expr"
	"malm/nl/internal/shape"
)

// maxLanes is the most terms in a block: enough to hide the reading of instructions, and few enough to keep
// its columns in the first cache.
const maxLanes = 128

// level holds functions that use none of each other, as ranges of the linear parts and of the blocks.
type level struct {
	functions, blocks     expr.Span
	linearCost, blockCost int
}

// orderBy returns the items in a stable order of their keys, and where each key's items end. Nil stands for 0 to count − 1.
func orderBy(items []int32, count, keys int, key func(item int32) int32) (ordered, ends []int32) {
	ordered, ends = memory.Slab[int32](count), make([]int32, keys+1)
	for k := range int32(count) {
		ends[key(k)+1]++
	}
	for k := range keys {
		ends[k+1] += ends[k]
	}
	for k := range int32(count) {
		if items != nil {
			k = items[k]
		}
		end := &ends[key(k)]
		ordered[*end] = k
		*end++
	}
	return ordered, ends[:keys]
}

// layLevels moves the functions that no other uses to the last level, so that more of their terms share blocks.
func (b *builder) layLevels() {
	last := int32(0)
	for k := range b.functions {
		last = max(last, b.functions[k].level)
	}
	for k := range b.functions {
		if f := &b.functions[k]; f.users == 0 {
			f.level = last
		}
	}
	order, ends := orderBy(nil, len(b.functions), int(last)+1, func(k int32) int32 { return b.functions[k].level })
	b.levels = make([]level, len(ends))
	b.linear = newLinearParts(len(order), len(b.places))
	from := int32(0)
	for l, to := range ends {
		entries := len(b.linear.places)
		for _, k := range order[from:to] {
			f := &b.functions[k]
			b.linear.add(int32(b.unknowns)+k, f.constant, b.places[f.local.From:f.local.To], b.coefficients[f.local.From:f.local.To])
		}
		b.levels[l].functions, b.levels[l].linearCost = expr.Span{From: from, To: to}, len(b.linear.places)-entries
		from = to
	}
}

// layBlocks puts terms of the same level and kind into blocks.
func (b *builder) layBlocks() error {
	b.layLevels()
	levelOf := func(k int32) int32 { return b.at(b.terms[k].owner).level }
	order, _ := orderBy(nil, len(b.terms), len(b.kinds), func(k int32) int32 { return b.terms[k].kind })
	ends := []int32{int32(len(order))}
	if len(b.levels) > 1 {
		order, ends = orderBy(order, len(order), len(b.levels), levelOf)
	}
	columns, integers, from := 0, 0, int32(0)
	for l, end := range ends {
		b.levels[l].blocks.From = int32(len(b.blocks))
		for from < end {
			to, number := from+1, b.terms[order[from]].kind
			for to < end && to-from < maxLanes && b.terms[order[to]].kind == number {
				to++
			}
			next := block{kind: b.kinds[number], lanes: int(to - from), columns: columns, integers: integers}
			b.addBlock(next, &b.levels[l])
			columns, integers, from = columns+next.columnCount(), integers+next.integerCount(), to
		}
		b.levels[l].blocks.To = int32(len(b.blocks))
	}
	if err := b.afford("the terms", 8*float64(columns)+4*float64(integers)); err != nil {
		return err
	}
	b.scratch = columns
	b.columns, b.integers = memory.Slab[float64](columns+maxWorkers*b.perWorker), memory.Slab[int32](integers)
	for k := range b.blocks {
		b.fill(&b.blocks[k], order[:b.blocks[k].lanes])
		order = order[b.blocks[k].lanes:]
	}
	return nil
}

func (b *builder) addBlock(next block, in *level) {
	p := next.program
	b.blocks, b.branches = append(b.blocks, next), b.branches || p.Branches
	b.perWorker = max(b.perWorker, p.Scratch*next.lanes)
	in.blockCost += (p.Inputs + p.Cost[shape.Value]) * next.lanes
	for stage, cost := range p.Cost {
		b.cost[stage] += cost * next.lanes
	}
}

// fill writes the terms into the lanes of a block, and computes what is constant.
func (b *builder) fill(into *block, terms []int32) {
	p, lanes := into.program, into.lanes
	owners, factors := into.owners(b.Tape), into.factors(b.Tape)
	inputs, slots := b.integers[into.inputsFrom():], b.integers[into.slotsFrom(shape.Gradient):]
	parameters := b.columns[into.columns+p.Inputs*lanes:]
	for lane, k := range terms {
		term := &b.terms[k]
		owners[lane], factors[lane] = term.owner, term.factor
		for i, place := range b.inputs[term.inputs:][:p.Inputs] {
			inputs[i*lanes+lane] = place
		}
		for i, value := range b.parameters[term.parameters:][:p.Parameters] {
			parameters[i*lanes+lane] = value
		}
		for i := range p.Outputs[shape.Gradient] {
			slots[i*lanes+lane] = b.inputSlots[int(term.inputs)+p.Outputs[shape.Gradient][i].I]
		}
	}
	p.Run(shape.Constants, b.columns, into.columns, b.scratch, lanes)
}
