package order

import "math"

// A node of the quotient graph is first a variable: a set of vertices with the same neighbours,
// not yet eliminated. As a pivot it becomes an element: the clique that its elimination made,
// stored as the list of its variables. It dies when it is merged or absorbed into another.
type node struct {
	start, length int32 // its list in the pool
	elements      int32 // of a variable: how many entries at the head of its list are elements
	weight        int32 // of a variable: its rows, negated while in the pivot's clique; otherwise 0
	degree        int32 // of a variable: a bound on its external degree; of an element: its weight
	mark          int32 // 0 once dead; of an element, stamp + its weight outside the pivot's clique
	next, prev    int32 // links among variables of equal degree, or of equal hash
}

// quotient is a partly eliminated graph, in no more memory than the graph had at first.
type quotient struct {
	nodes []node
	pool  []int32
	used  int32   // the pool is free from here on
	stamp int32   // above every mark of earlier pivots
	heir  []int32 // for an element, itself or the element that absorbed it; none for a variable
	debt  []int32 // work allowed for a variable whose updates are being put off; 0 if up to date
	spare []int32
}

func (q *quotient) load(g *graph, w *watch) {
	n, entries := g.size(), int(g.start[g.size()])
	// The slack makes compactions rare, and always leaves room for one more element.
	q.pool = reserved(q.pool, min(entries+entries/4+2*n, math.MaxInt32), w)
	q.used, q.stamp = int32(copy(q.pool, g.index[:entries])), 2
	q.nodes = reserved(q.nodes, n, w)
	for v := range int32(n) {
		var degree int32
		for _, u := range g.neighbours(v) {
			degree += g.weight[u]
		}
		q.nodes[v] = node{start: g.start[v], length: g.degree(v), weight: g.weight[v], degree: degree, mark: 1}
	}
}

func (q *quotient) list(v *node) []int32 { return q.pool[v.start : v.start+v.length] }

// advance raises the stamp, leaving room for marks up to stamp + room.
func (q *quotient) advance(by, room int32) {
	if int64(q.stamp)+int64(by)+int64(room) < math.MaxInt32 {
		q.stamp += by
		return
	}
	for v := range q.nodes {
		q.nodes[v].mark = min(q.nodes[v].mark, 1)
	}
	q.stamp = 2
}

// compact moves the live lists to the front of the pool. To find them in one sweep, the first
// entry of each is swapped for the complement of its owner.
func (q *quotient) compact() {
	for v := range q.nodes {
		if owner := &q.nodes[v]; owner.mark != 0 && owner.length > 0 {
			owner.start, q.pool[owner.start] = q.pool[owner.start], ^int32(v)
		}
	}
	var to int32
	for from := int32(0); from < q.used; {
		if q.pool[from] >= 0 {
			from++
			continue
		}
		owner := &q.nodes[^q.pool[from]]
		q.pool[from], owner.start = owner.start, to
		copy(q.pool[to:], q.pool[from:from+owner.length])
		from, to = from+owner.length, to+owner.length
	}
	q.used = to
}

// catchUp rewrites the list of a variable that missed some updates. Every element it belongs to is
// the heir of something in its old list. The pivot, if the list leads to it, is kept as a dead
// entry, which holds the place that the coming update needs.
func (q *quotient) catchUp(v int32) {
	variable := &q.nodes[v]
	list := q.list(variable)
	variables, count := q.spare[:0], 0
	for _, u := range list {
		if q.heir[u] == none {
			if q.nodes[u].weight != 0 {
				variables = append(variables, u)
			}
			continue
		}
		// An element has no use for its debt, which therefore serves to spot repeats.
		if e := findRoot(q.heir, u); q.debt[e] != none {
			q.debt[e], list[count] = none, e
			count++
		}
	}
	for _, e := range list[:count] {
		q.debt[e] = 0
	}
	variable.elements, variable.length = int32(count), int32(count+copy(list[count:], variables))
	q.debt[v], q.spare = 0, variables
}
