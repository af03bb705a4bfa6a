package order

// The sides of a cut. No edge joins left to right.
const (
	left = iota
	right
	between
)

// balance holds the weights of the two sides and of the separator between them.
type balance [3]int32

// smallestShare keeps the depth of the dissection logarithmic: a side has at least this share.
const smallestShare = 1.0 / 12

func (b balance) acceptable() bool {
	return float64(min(b[left], b[right])) >= smallestShare*float64(b[left]+b[right]+b[between])
}

// cost is the separator's weight for each pair of vertices that it parts. It prefers a small
// separator to an even split, and any acceptable cut to all others.
func (b balance) cost() float64 {
	ratio := (float64(b[between]) + 1) / ((float64(b[left]) + 1) * (float64(b[right]) + 1))
	if !b.acceptable() {
		return ratio * 1e30
	}
	return ratio
}

// cut is a vertex separator of a graph.
type cut struct {
	side []uint8
	balance
}

const (
	// maxPasses bounds the passes of refinement, which nearly always stop sooner for want of gain.
	maxPasses = 10
	// A pass ends after patience fruitless moves for each vertex of the separator, or maxPatience.
	patience    = 2
	maxPatience = 300
)

// refiner improves separators in the manner of Fiduccia and Mattheyses. A move takes a vertex from
// the separator to one side and pulls its neighbours on the other side into the separator.
type refiner struct {
	gain      []int32 // by how much moving a vertex of the separator would lighten it
	queue     gainQueue
	separator []int32
	journal   []int32 // v for a vertex moved out of the separator, ^v for one pulled in
}

func (r *refiner) refine(g *graph, c *cut, w *watch) {
	r.gain, r.separator = resized(r.gain, g.size()), r.separator[:0]
	for v, side := range c.side {
		if side == between {
			r.separator = append(r.separator, int32(v))
		}
	}
	to := uint8(left)
	if c.balance[right] < c.balance[left] {
		to = right
	}
	for pass, failures := 0, 0; pass < maxPasses && failures < 2 && !w.stopped; pass++ {
		if failures++; r.pass(g, c, to, w) {
			failures = 0
		}
		to = left + right - to
	}
}

// pass moves vertices to one side, best gain first and uphill too, and keeps the best cut it saw.
func (r *refiner) pass(g *graph, c *cut, to uint8, w *watch) (improved bool) {
	from, side := left+right-to, c.side
	r.queue.reset()
	for _, v := range r.separator {
		gain := g.weight[v]
		for _, u := range g.neighbours(v) {
			if side[u] == from {
				gain -= g.weight[u]
			}
		}
		r.gain[v] = gain
		r.queue.push(v, gain)
		w.spend(int(g.degree(v)))
	}
	r.journal = r.journal[:0]
	best, lowest, kept := c.balance, c.cost(), 0
	limit := min(patience*len(r.separator), maxPatience)
	for fruitless := 0; fruitless < limit && !r.queue.empty() && !w.stopped; {
		// Gains only rise during a pass, so the outdated entries of a vertex come after it has moved.
		v := r.queue.pop()
		if side[v] != between {
			continue
		}
		side[v], r.journal = to, append(r.journal, v)
		c.balance[between] -= g.weight[v]
		c.balance[to] += g.weight[v]
		for _, u := range g.neighbours(v) {
			if side[u] == from {
				r.pull(g, c, u)
				w.spend(int(g.degree(u)))
			}
		}
		if fruitless++; c.cost() < lowest {
			best, lowest, kept, fruitless = c.balance, c.cost(), len(r.journal), 0
		}
	}
	r.rewind(side, kept, from)
	c.balance = best
	return kept > 0
}

// pull takes v from its side into the separator.
func (r *refiner) pull(g *graph, c *cut, v int32) {
	from, weight := c.side[v], g.weight[v]
	c.side[v], r.journal = between, append(r.journal, ^v)
	c.balance[from] -= weight
	c.balance[between] += weight
	gain := weight
	for _, u := range g.neighbours(v) {
		switch c.side[u] {
		case from:
			gain -= g.weight[u]
		case between:
			r.gain[u] += weight
			r.queue.push(u, r.gain[u])
		}
	}
	r.gain[v] = gain
	r.queue.push(v, gain)
}

// rewind undoes all but the first kept entries of the journal, and brings the separator up to date.
func (r *refiner) rewind(side []uint8, kept int, from uint8) {
	for k := len(r.journal) - 1; k >= kept; k-- {
		if v := r.journal[k]; v >= 0 {
			side[v] = between
		} else {
			side[^v] = from
		}
	}
	separator := r.separator[:0]
	for _, v := range r.separator {
		if side[v] == between {
			separator = append(separator, v)
		}
	}
	for _, v := range r.journal[:kept] {
		if v < 0 && side[^v] == between {
			separator = append(separator, ^v)
		}
	}
	r.separator = separator
}

// gainQueue is a binary heap of vertices by gain. Among equals the latest comes first, which keeps
// a run of moves in one place.
type gainQueue struct {
	keys     []int64 // the gain in the high half, a position in vertices in the low half
	vertices []int32
}

func (q *gainQueue) reset() { q.keys, q.vertices = q.keys[:0], q.vertices[:0] }

func (q *gainQueue) empty() bool { return len(q.keys) == 0 }

func (q *gainQueue) push(v, gain int32) {
	key, at := int64(gain)<<32|int64(len(q.vertices)), len(q.keys)
	q.keys, q.vertices = append(q.keys, key), append(q.vertices, v)
	for ; at > 0 && q.keys[(at-1)/2] < key; at = (at - 1) / 2 {
		q.keys[at] = q.keys[(at-1)/2]
	}
	q.keys[at] = key
}

func (q *gainQueue) pop() int32 {
	keys, last := q.keys, len(q.keys)-1
	top, key, at := keys[0], keys[last], 0
	for child := 1; child < last; child = 2*at + 1 {
		if keys[child+1] > keys[child] {
			child++
		}
		if keys[child] <= key {
			break
		}
		keys[at], at = keys[child], child
	}
	keys[at], q.keys = key, keys[:last]
	return q.vertices[uint32(top)]
}
