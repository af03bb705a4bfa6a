package order

import "math/bits"

// Approximate minimum degree, after Amestoy, Davis and Duff. With Lₑ the variables of element e,
// Aᵢ the variables next to i and p the pivot, the external degree of each i in Lₚ is at most
//
//	|Aᵢ \ Lₚ| + |Lₚ \ i| + Σ |Lₑ \ Lₚ|    over the other elements e of i,
//
// and all the terms cost two passes over the lists of the variables in Lₚ.

// A pivot with c variables in its clique updates the lists of up to allowanceBase +
// allowancePerVariable·c entries, which covers the ordinary ones. A longer list waits, and each
// pivot it misses adds instalment to its allowance, so a vertex of degree d costs O(d), not O(d²).
const (
	instalment           = 4
	allowanceBase        = 64
	allowancePerVariable = 8
)

// minimumDegree holds the memory of the method, which can serve many graphs in turn.
type minimumDegree struct {
	quotient
	free      int32      // vertices from here on are the halo: they count in degrees but stay
	remaining int32      // weight not yet eliminated, halo included
	byDegree  []int32    // the first variable of each degree
	lowest    int32      // no variable has a lower degree
	heaviest  int32      // no element has a higher weight
	byHash    []int32    // the first variable of each hash, within the pivot's clique
	ring      []int32    // joins the vertices of a variable in a cycle
	current   []int32    // the variables of the pivot's clique that are being updated
	size      factorSize // of the columns eliminated so far
	memory    []int32
}

// order appends the vertices below free to perm, in the order of their elimination.
func (m *minimumDegree) order(g *graph, free int, perm []int32, w *watch) []int32 {
	m.reset(g, int32(free), w)
	for end := len(perm) + free; len(perm) < end; {
		p := m.pivot()
		work := m.eliminate(p)
		perm = append(perm, p)
		for v := m.ring[p]; v != p; v = m.ring[v] {
			perm = append(perm, v)
		}
		if w.spend(work) {
			break
		}
	}
	return perm
}

func (m *minimumDegree) reset(g *graph, free int32, w *watch) {
	n := g.size()
	m.load(g, w)
	m.free, m.remaining, m.lowest, m.heaviest = free, g.totalWeight(), 0, 0
	m.size = factorSize{}
	hashes := 1 << bits.Len(uint(n))
	size := 4*n + hashes + int(m.remaining) + 1
	m.memory = filled(reserved(m.memory, size, w), size, none)
	rest := m.memory
	take := func(count int) []int32 {
		part := rest[:count:count]
		rest = rest[count:]
		return part
	}
	m.heir, m.debt, m.ring, m.current, m.byHash = take(n), take(n), take(n), take(n), take(hashes)
	m.byDegree = rest
	clear(m.debt)
	for v := range int32(n) {
		m.ring[v] = v
		m.enlist(v)
	}
}

// pivot returns a variable of the lowest degree.
func (m *minimumDegree) pivot() int32 {
	for m.byDegree[m.lowest] == none {
		m.lowest++
	}
	return m.byDegree[m.lowest]
}

func (m *minimumDegree) enlist(v int32) {
	if v >= m.free {
		return
	}
	variable := &m.nodes[v]
	head := m.byDegree[variable.degree]
	variable.next, variable.prev = head, none
	if head != none {
		m.nodes[head].prev = v
	}
	m.byDegree[variable.degree] = v
	m.lowest = min(m.lowest, variable.degree)
}

func (m *minimumDegree) delist(v int32) {
	if v >= m.free {
		return
	}
	variable := &m.nodes[v]
	if variable.next != none {
		m.nodes[variable.next].prev = variable.prev
	}
	if variable.prev != none {
		m.nodes[variable.prev].next = variable.next
	} else {
		m.byDegree[variable.degree] = variable.next
	}
}

// eliminate turns the variable p into an element and returns the work that took.
func (m *minimumDegree) eliminate(p int32) int {
	m.delist(p)
	if m.debt[p] != 0 {
		m.catchUp(p)
	}
	before := m.remaining
	m.formElement(p)
	work := m.measureElements(p)
	m.updateVariables(p)
	m.advance(m.heaviest+1, m.remaining+m.heaviest)
	m.mergeTwins()
	m.finishElement(p)
	m.size.addBlock(before-m.remaining, m.nodes[p].degree)
	return work
}

// formElement gathers Lₚ from the variables and the elements next to p, and absorbs those elements.
func (m *minimumDegree) formElement(p int32) {
	nodes, pivot := m.nodes, &m.nodes[p]
	m.remaining -= pivot.weight
	pivot.weight, pivot.degree, m.heir[p] = 0, 0, p
	start := pivot.start // with no element to absorb, the clique fits where the list was
	if pivot.elements > 0 {
		if len(m.pool)-int(m.used) < len(nodes) {
			m.compact()
		}
		start = m.used
	}
	list, pool, end := m.list(pivot), m.pool, start
	for k := int32(0); k <= pivot.elements; k++ {
		members := list[pivot.elements:]
		if k < pivot.elements {
			e := list[k]
			members = m.list(&nodes[e])
			nodes[e].mark, m.heir[e] = 0, p
		}
		for _, v := range members {
			if variable := &nodes[v]; variable.weight > 0 {
				pivot.degree += variable.weight
				variable.weight = -variable.weight
				pool[end] = v
				end++
			}
		}
	}
	m.used, m.heaviest = max(m.used, end), max(m.heaviest, pivot.degree)
	// p counts as dead until finishElement, so that lists which name it already drop it.
	pivot.start, pivot.length, pivot.mark = start, end-start, 0
}

// measureElements chooses the variables to update, and leaves stamp + |Lₑ \ Lₚ| in the mark of
// each of their elements.
func (m *minimumDegree) measureElements(p int32) int {
	nodes, stamp, clique := m.nodes, m.stamp, m.list(&m.nodes[p])
	allowance := allowanceBase + allowancePerVariable*len(clique)
	current, work := m.current[:0], 1+len(clique)
	for _, v := range clique {
		variable := &nodes[v]
		m.delist(v)
		if debt := int(m.debt[v]); int(variable.length) > debt+allowance {
			m.debt[v] += instalment
			continue
		} else if debt != 0 {
			m.catchUp(v)
		}
		current = append(current, v)
		work += int(variable.length)
		for _, e := range m.pool[variable.start : variable.start+variable.elements] {
			element := &nodes[e]
			if element.mark >= stamp {
				element.mark += variable.weight
			} else if element.mark != 0 {
				element.mark = stamp + element.degree + variable.weight
			}
		}
	}
	m.current = current
	return work
}

// updateVariables prunes each list, adds p to it, and sums the degree outside Lₚ. A variable with
// nothing outside is eliminated with p, and an element with nothing outside is absorbed.
func (m *minimumDegree) updateVariables(p int32) {
	nodes, stamp := m.nodes, m.stamp
	// A table no larger than the clique needs stays in the cache.
	mask := int32(min(len(m.byHash), 4<<bits.Len(uint(len(m.current)))) - 1)
	for _, v := range m.current {
		variable := &nodes[v]
		list := m.list(variable)
		var outside int64
		var hash, count int32
		for _, e := range list[:variable.elements] {
			element := &nodes[e]
			if beyond := element.mark - stamp; beyond > 0 {
				outside, hash, list[count] = outside+int64(beyond), hash+e, e
				count++
			} else if beyond == 0 {
				element.mark, m.heir[e] = 0, p
			}
		}
		elements := count
		for _, u := range list[variable.elements:] {
			if weight := nodes[u].weight; weight > 0 {
				outside, hash, list[count] = outside+int64(weight), hash+u, u
				count++
			}
		}
		if count == 0 && v < m.free {
			nodes[p].degree += variable.weight
			m.remaining += variable.weight
			m.merge(p, v)
			continue
		}
		// There is room: v lost either the variable p or an element that p absorbed.
		list[count] = list[elements]
		list[elements] = list[0]
		list[0] = p
		variable.elements, variable.length = elements+1, count+1
		variable.degree = int32(min(int64(variable.degree), outside))
		variable.prev = hash & mask
		if v < m.free {
			variable.next, m.byHash[hash&mask] = m.byHash[hash&mask], v
		}
	}
}

// merge ends the variable v and has its vertices eliminated with those of into.
func (m *minimumDegree) merge(into, v int32) {
	m.nodes[v].weight, m.nodes[v].mark = 0, 0
	m.ring[into], m.ring[v] = m.ring[v], m.ring[into]
}

// mergeTwins merges the updated variables whose lists have become equal.
func (m *minimumDegree) mergeTwins() {
	nodes := m.nodes
	for _, member := range m.current {
		if nodes[member].weight == 0 || member >= m.free {
			continue
		}
		bucket := &m.byHash[nodes[member].prev]
		v := *bucket
		*bucket = none
		for ; v != none && nodes[v].next != none; v = nodes[v].next {
			m.absorbTwins(v)
		}
	}
}

// absorbTwins compares v with the variables after it in its hash bucket.
func (m *minimumDegree) absorbTwins(v int32) {
	nodes, variable, marked := m.nodes, &m.nodes[v], false
	for link := &variable.next; *link != none; {
		u := *link
		other := &nodes[u]
		same := other.length == variable.length && other.elements == variable.elements
		if same {
			// Both lists start with the pivot.
			if !marked {
				for _, x := range m.list(variable)[1:] {
					nodes[x].mark = m.stamp
				}
				marked = true
			}
			for _, x := range m.list(other)[1:] {
				if nodes[x].mark != m.stamp {
					same = false
					break
				}
			}
		}
		if !same {
			link = &other.next
			continue
		}
		variable.weight += other.weight
		m.merge(v, u)
		*link = other.next
	}
	m.advance(1, m.remaining+m.heaviest)
}

// finishElement drops the dead from Lₚ and files its variables under their new degrees.
func (m *minimumDegree) finishElement(p int32) {
	pivot := &m.nodes[p]
	clique := m.list(pivot)
	var count int32
	for _, v := range clique {
		variable := &m.nodes[v]
		if variable.weight == 0 {
			continue
		}
		variable.weight = -variable.weight
		if m.debt[v] == 0 {
			variable.degree = min(variable.degree+pivot.degree, m.remaining) - variable.weight
		}
		m.enlist(v)
		clique[count] = v
		count++
	}
	if pivot.start+pivot.length == m.used {
		m.used = pivot.start + count
	}
	pivot.length, pivot.mark = count, 1
}
