package order

import (
	"malm/solver/internal/arena"
	"malm/solver/internal/sparse"
)

// Evaluate returns the elimination tree and the column counts that result from eliminating the
// vertices in the order perm, which must be a permutation and is left unchanged. The result's Perm
// is a postorder of that tree, which has the same fill. The time is near-linear in the size of the
// graph, however large the factor is. The arena may be nil.
func Evaluate(graph sparse.Pattern, perm []int32, a *arena.Arena) Ordering {
	w := &watch{arena: a}
	return evaluate(unweighted(graph, w), perm, w)
}

// evaluate counts rows of the matrix, so a vertex of weight w is a block of w full columns.
func evaluate(g *graph, perm []int32, w *watch) Ordering {
	n := len(perm)
	result, scratch := make([]int32, 3*n), w.ints(4*n)
	o := Ordering{Perm: result[:n:n], Parent: result[n : 2*n : 2*n], Counts: result[2*n:]}
	position, parent, a, b := scratch[:n], scratch[n:2*n], scratch[2*n:3*n], scratch[3*n:]

	for k, v := range perm {
		position[v] = int32(k)
	}
	eliminationTree(g, perm, position, parent, a, w)
	if w.stopped {
		return Ordering{}
	}
	renumbered := a
	postorder(parent, renumbered, b)
	first := o.Counts
	for k, v := range perm {
		j := renumbered[k]
		o.Perm[j], o.Parent[j], position[v], first[j] = v, none, j, b[k]
		if p := parent[k]; p != none {
			o.Parent[j] = renumbered[p]
		}
	}
	copy(b, first)
	o.countColumns(g, position, b, parent, a, w)
	return o
}

// eliminationTree finds each column's parent by Liu's method: row k adopts the current root above
// each of its entries. ancestor holds shortcuts to those roots.
func eliminationTree(g *graph, perm, position, parent, ancestor []int32, w *watch) {
	for step, v := range perm {
		k := int32(step)
		parent[k], ancestor[k] = none, k
		list := g.neighbours(v)
		for _, u := range list {
			for j := position[u]; j < k; {
				next := ancestor[j]
				ancestor[j] = k
				if next == j {
					parent[j] = k
					break
				}
				j = next
			}
		}
		if w.spend(len(list) + 1) {
			return
		}
	}
}

// postorder numbers a forest, given with parents after children, so that the subtree of k is the
// range first[k] … number[k]. Siblings keep their order.
func postorder(parent, number, first []int32) {
	size := number
	clear(size)
	for k, p := range parent {
		size[k]++
		if p != none {
			size[p] += size[k]
		}
	}
	// Ranges are handed out from the top, so first[k] falls as k's children take theirs.
	roots := int32(len(parent))
	for k := len(parent) - 1; k >= 0; k-- {
		top := &roots
		if p := parent[k]; p != none {
			top = &first[p]
		}
		last := *top - 1
		*top -= size[k]
		number[k], first[k] = last, last
	}
}

// countColumns follows Gilbert, Ng and Peyton. Row i of L is a subtree of the elimination tree.
// With +1 at each of its leaves, −1 where consecutive leaves meet and −1 above its root, the sum
// over the descendants of j is 1 if the row has an entry in column j, and 0 if not.
func (o *Ordering) countColumns(g *graph, position, first, lastSeen, ancestor []int32, w *watch) {
	var size factorSize
	delta := o.Counts
	clear(delta)
	for j := range ancestor {
		ancestor[j], lastSeen[j] = int32(j), none
	}
	for step, v := range o.Perm {
		j, list := int32(step), g.neighbours(v)
		count, lowest := delta[j], first[j]
		for _, u := range list {
			i := position[u]
			if i < j {
				continue
			}
			previous := lastSeen[i]
			lastSeen[i] = j
			if previous >= lowest {
				continue // a descendant is in the row already, so j is no leaf
			}
			count += g.weight[u]
			if previous != none {
				delta[findRoot(ancestor, previous)] -= g.weight[u]
			}
		}
		own := g.weight[v]
		if lowest != j {
			count -= own // the children's counts include row j itself
		}
		delta[j] = count
		if p := o.Parent[j]; p != none {
			ancestor[j] = p
			delta[p] += count
		}
		size.addBlock(own, count)
		if w.spend(len(list) + 1) {
			return
		}
	}
	o.Entries, o.Flops = size.entries, size.flops
}

// findRoot follows links to a vertex that links to itself, halving the path on the way.
func findRoot(link []int32, v int32) int32 {
	for link[v] != v {
		link[v] = link[link[v]]
		v = link[v]
	}
	return v
}
