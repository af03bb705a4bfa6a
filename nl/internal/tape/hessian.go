package tape

import (
	"slices"

	"malm/internal/memory"
	"malm/nl/internal/expr"
	"malm/nl/internal/shape"
)

// secondOrder sums the terms' Hessians into a lower triangle W over all places, and then eliminates the intermediates
// from the last to the first, which is known as edge pushing. For one with the local gradient g, the diagonal entry d
// and the other entries w, that adds gwᵀ + wgᵀ + d·ggᵀ to the lower places. Each row fetches its share, as in a
// left-looking factorisation, so the plan is no larger than the rows themselves.
type secondOrder struct {
	// links are the slots of the local gradients that belong to intermediates.
	links []link
	// W's rows lie from the slot intermediatesHessian on, and those of the unknowns from unknownsHessian on.
	intermediatesHessian, unknownsHessian int
	// The rows that receive pushes: the intermediates' in the order of elimination, and the unknowns'.
	eliminated, receiving []receiver
	pushes                []push
	pushCost              int
	weights               [maxLanes]float64
}

type link struct{ owner, slot int32 }

// push adds a row, times the entries in two slots.
type push struct {
	first, second int32
	row           expr.Span
}

type receiver struct{ row, pushes expr.Span }

// hessianPlanner holds what each row of W is yet to receive.
type hessianPlanner struct {
	*builder
	// direct lists by rows the blocks' integers that are to hold slots of W, and hold columns until then.
	direct, starts []int32
	// waiting holds linked lists of pushes. A link is an index plus 1, and head has the first for each place.
	waiting []waitingPush
	head    []int32
}

type waitingPush struct {
	push
	next int32
}

func (b *builder) planHessian() error {
	p := hessianPlanner{builder: b, head: make([]int32, len(b.slot))}
	if err := p.listDirect(); err != nil {
		return err
	}
	b.intermediatesHessian = len(b.places)
	for place := int32(len(b.slot)) - 1; !b.isUnknown(place); place-- {
		f := b.at(place)
		for slot := f.local.To - 1; slot >= f.local.From && !b.isUnknown(b.places[slot]); slot-- {
			b.links = appended(b.links, link{place, slot})
		}
		if f.users == 0 {
			continue
		}
		if err := p.eliminate(place, p.planRow(place, &b.eliminated)); err != nil {
			return err
		}
	}
	b.unknownsHessian, b.pushes = len(b.places), memory.Grow(b.pushes, len(p.waiting)-len(b.pushes))
	ends := make([]int32, b.unknowns)
	for j := range ends {
		ends[j] = p.planRow(int32(j), &b.receiving).To
		if err := p.affordMore(0); err != nil {
			return err
		}
	}
	count, from := len(b.places)-b.unknownsHessian, int32(b.unknownsHessian)
	b.Hessian = &Pattern{memory.Slab[int32](count)[:0], memory.Slab[int32](count)[:0]}
	for j, to := range ends {
		b.Hessian.addRow(j, b.places[from:to])
		from = to
	}
	return nil
}

func (p *hessianPlanner) affordMore(slots float64) error {
	return p.afford("the Hessian", slotBytes*(slots+float64(len(p.places)+len(p.waiting))))
}

// eachOutput visits the lanes of every output of the blocks' Hessians: their two inputs, and where their integers begin.
func (p *hessianPlanner) eachOutput(visit func(first, second []int32, from int)) {
	for k := range p.blocks {
		b := &p.blocks[k]
		inputs, from := p.integers[b.inputsFrom():], b.slotsFrom(shape.Hessian)
		for i, output := range b.program.Outputs[shape.Hessian] {
			visit(inputs[output.I*b.lanes:][:b.lanes], inputs[output.J*b.lanes:][:b.lanes], from+i*b.lanes)
		}
	}
}

func (p *hessianPlanner) listDirect() error {
	starts := memory.Slab[int32](len(p.slot) + 2)
	p.eachOutput(func(first, second []int32, _ int) {
		for lane, i := range first {
			starts[max(i, second[lane])+2]++
		}
	})
	for k := 2; k < len(starts); k++ {
		starts[k] += starts[k-1]
	}
	count := starts[len(starts)-1]
	if err := p.afford("the Hessian", 8*float64(count)); err != nil {
		return err
	}
	direct := memory.Slab[int32](int(count))
	p.eachOutput(func(first, second []int32, from int) {
		for lane, i := range first {
			next := &starts[max(i, second[lane])+1]
			direct[*next], p.integers[from+lane] = int32(from+lane), min(i, second[lane])
			*next++
		}
	})
	p.direct, p.starts, p.places = direct, starts, memory.Grow(p.places, int(count))
	return nil
}

// planRow finds the pattern of a row of W, and lists it among the receivers if it takes pushes.
func (p *hessianPlanner) planRow(place int32, receivers *[]receiver) expr.Span {
	from, firstPush := int32(len(p.places)), int32(len(p.pushes))
	direct := p.direct[p.starts[place]:p.starts[place+1]]
	for _, k := range direct {
		p.include(p.integers[k], from)
	}
	for next := p.head[place]; next != 0; next = p.waiting[next-1].next {
		push := p.waiting[next-1].push
		p.pushes, p.pushCost = append(p.pushes, push), p.pushCost+int(push.row.To-push.row.From)
		if full := int32(len(p.places))-from > place; !full {
			for _, column := range p.places[push.row.From:push.row.To] {
				p.include(column, from)
			}
		}
	}
	if columns := p.places[from:]; !slices.IsSorted(columns) {
		slices.Sort(columns)
		for k, column := range columns {
			p.slot[column] = from + int32(k)
		}
	}
	for _, k := range direct {
		p.integers[k] = p.slot[p.integers[k]]
	}
	row := expr.Span{From: from, To: int32(len(p.places))}
	if p.head[place] != 0 {
		*receivers = appended(*receivers, receiver{row, expr.Span{From: firstPush, To: int32(len(p.pushes))}})
	}
	return row
}

// eliminate leaves the pushes of an intermediate, whose row of W is w, with the rows that are to receive them.
func (p *hessianPlanner) eliminate(place int32, w expr.Span) error {
	if w.From == w.To {
		return nil
	}
	g := p.at(place).local
	diagonal := p.places[w.To-1] == place
	length, across := float64(g.To-g.From), float64(w.To-w.From)
	if diagonal {
		w.To--
		across = max(across, length)
	}
	if err := p.affordMore(length * across / 2); err != nil {
		return err
	}
	p.pushProducts(g, w)
	p.pushProducts(w, g)
	for slot := g.From; diagonal && slot < g.To; slot++ {
		p.leave(push{slot, w.To, expr.Span{From: g.From, To: slot + 1}})
	}
	return nil
}

// pushProducts leaves the lower triangle of abᵀ.
func (p *hessianPlanner) pushProducts(a, b expr.Span) {
	end := b.From
	for slot := a.From; slot < a.To; slot++ {
		for end < b.To && p.places[end] <= p.places[slot] {
			end++
		}
		if end > b.From {
			p.leave(push{slot, unitSlot, expr.Span{From: b.From, To: end}})
		}
	}
}

// leave gives a push to the row that its first slot stands for.
func (p *hessianPlanner) leave(next push) {
	head := &p.head[p.places[next.first]]
	p.waiting = appended(p.waiting, waitingPush{next, *head})
	*head = int32(len(p.waiting))
}

// findAdjoints finds the derivative of the weighted sum in each function.
func (t *Tape) findAdjoints(sigma float64, weights []float64) {
	adjoints := t.adjoints
	if len(t.links) > 0 {
		clear(adjoints[t.unknowns:])
	}
	adjoints[t.objective] = sigma
	for i, place := range t.rows {
		adjoints[place] = weights[i]
	}
	for _, l := range t.links {
		if adjoint := adjoints[l.owner]; adjoint != 0 {
			adjoints[t.places[l.slot]] += adjoint * t.entries[l.slot]
		}
	}
}

// receiverTask is the number of rows that a worker takes at a time.
const receiverTask = 16

func (t *Tape) findHessian() {
	clear(t.entries[t.intermediatesHessian:])
	if t.reached < shape.Hessian {
		t.runBlocks(shape.Hessian, t.blocks, t.cost[shape.Hessian])
	} else { // only the weights are new
		for k := range t.blocks {
			t.blocks[k].collect(t, shape.Hessian)
		}
	}
	t.receive(t.eliminated, 0)
	if t.crew.worthwhile(t.pushCost) {
		t.crew.run(receiveSome, (len(t.receiving)+receiverTask-1)/receiverTask)
	} else {
		t.receive(t.receiving, 0)
	}
}

func receiveSome(t *Tape, task, worker int) {
	t.receive(t.receiving[task*receiverTask:min((task+1)*receiverTask, len(t.receiving))], worker)
}

func (t *Tape) receive(receivers []receiver, worker int) {
	sums := t.crew.sums[worker]
	for _, r := range receivers {
		for _, p := range t.pushes[r.pushes.From:r.pushes.To] {
			// A 0 may stand for a function without weight. An undefined slope that counts has shown in the gradients.
			if first, second := t.entries[p.first], t.entries[p.second]; first != 0 && second != 0 {
				t.addRow(sums, first*second, p.row, true)
			}
		}
		places, entries := t.row(r.row)
		for k, place := range places {
			entries[k] += sums[place]
			sums[place] = 0
		}
	}
}
