package ldl

import (
	"cmp"

	"malm/solver/internal/arena"
	"malm/solver/internal/order"
	"malm/solver/internal/sparse"
	"malm/solver/internal/team"
)

// None marks the absence of an index.
const None = -1

const defaultFactorizations = 15

// Shape describes a sparse symmetric matrix.
type Shape struct {
	// Leading and Trailing are the rows of the lower triangle, in two blocks. Entries on the diagonal are
	// ignored. The trailing diagonal block is negative semidefinite, and a factorisation may stop once
	// it knows of more negative eigenvalues than that block has rows.
	Leading, Trailing sparse.Pattern
	// Partner pairs indices, both ways, that are eliminated together; it is None for the others.
	Partner []int32
	// Early lists paired indices that go before the other pairs that they touch, whose pivots they fill in.
	Early []int32
	// Factorizations is how many share the cost of the ordering; 0 means 15.
	Factorizations int
}

func (s *Shape) positive() int { return max(s.Leading.Lines(), 0) }

// row returns the columns of a row, and the place of its first value, counted through both blocks.
func (s *Shape) row(i int) (columns []int32, first int32) {
	positive := s.positive()
	if i < positive {
		return s.Leading.Line(i), s.Leading.Start[i]
	}
	return s.Trailing.Line(i - positive), int32(s.Leading.Entries()) + s.Trailing.Start[i-positive]
}

// Values are those of a matrix with a Shape. Each block has exactly the length of its pattern.
type Values struct{ Leading, Trailing, Diagonal []float64 }

func (v *Values) at(place int32) float64 {
	if uint(place) < uint(len(v.Leading)) {
		return v.Leading[place]
	}
	return v.Trailing[int(place)-len(v.Leading)]
}

// Symbolic is an elimination order. Its nodes are the pairs and the unpaired indices.
type Symbolic struct {
	shape  Shape
	arena  *arena.Arena
	idle   []float64
	leader []int32 // the lower index in each node, in the order of elimination
	parent []int32 // the elimination tree of the nodes, which are in postorder
	counts []int32 // the nodes below each one in L
	blocks int64   // the sum of counts
	// meanWidth is the average order of the nodes that the work is spent on.
	meanWidth    float64
	flopsPerNode float64 // for each of the blocks, were all of order 1
}

// Analyse orders a matrix, whose shape it retains. It polls the team, which may be nil.
// The analysis and the factorisations overwrite idle, to save memory, but keep nothing in it.
func Analyse(shape Shape, idle []float64, t *team.Team) (*Symbolic, error) {
	const bytesPerEntry, bytesPerRow = 48, 160 // about what an ordering works in, or a thin factor takes
	a := arena.New(idle, bytesPerEntry*(shape.Leading.Entries()+shape.Trailing.Entries())+bytesPerRow*len(shape.Partner))
	defer a.Release()
	node, leader := shape.numberNodes(a)
	graph, ok := shape.nodeGraph(node, len(leader), a, t)
	if !ok {
		return nil, team.ErrInterrupted
	}
	// The ordering takes each node for one row, and so underrates the work by the cube of their width.
	width := 1 + float64(len(node)-len(leader))/float64(max(shape.positive(), len(node)-shape.positive(), 1))
	ordering, err := order.Best(graph, order.Options{
		Factorizations: int(float64(cmp.Or(shape.Factorizations, defaultFactorizations)) * width * width * width),
		Team:           t,
		Arena:          a,
	})
	if err != nil {
		return nil, err
	}
	if perm := shape.advanceEarly(ordering.Perm, graph, node, leader, a); perm != nil {
		ordering = order.Evaluate(graph, perm, a)
	}
	s := &Symbolic{shape: shape, arena: a, idle: idle, leader: ordering.Perm, parent: ordering.Parent, counts: ordering.Counts, blocks: ordering.Entries}
	var work, widened float64
	for k, v := range ordering.Perm {
		s.leader[k] = leader[v]
		share := float64(s.counts[k]) + 1
		share *= share
		work, widened = work+share, widened+float64(share*float64(s.width(k)))
	}
	s.meanWidth, s.flopsPerNode = widened/max(work, 1), ordering.Flops/float64(max(s.blocks, 1))
	return s, nil
}

// advanceEarly returns an order of the nodes that heeds Early, or nil if the given one does.
func (s *Shape) advanceEarly(perm []int32, graph sparse.Pattern, node, leader []int32, a *arena.Arena) []int32 {
	if s.Early == nil {
		return nil
	}
	const waiting, placed = 1, 2
	state, heeded, moved := arena.Scratch[uint8](a, len(perm)), arena.Scratch[int32](a, len(perm))[:0], false
	for _, i := range s.Early {
		state[node[i]] = waiting
	}
	for _, u := range perm {
		if state[u] == 0 && s.Partner[leader[u]] != None {
			for _, v := range graph.Line(int(u)) {
				if state[v] == waiting {
					state[v], heeded, moved = placed, append(heeded, v), true
				}
			}
		}
		if state[u] != placed {
			state[u], heeded = placed, append(heeded, u)
		}
	}
	if !moved {
		return nil
	}
	return heeded
}

// FlopsPerEntry estimates the operations that a factorisation takes for each entry of L.
func (s *Symbolic) FlopsPerEntry() float64 { return s.flopsPerNode * s.meanWidth }

// HasPairs reports whether any indices are paired.
func (s *Symbolic) HasPairs() bool { return len(s.leader) < s.order() }

func (s *Symbolic) order() int { return len(s.shape.Partner) }

func (s *Symbolic) width(node int) int32 {
	if s.shape.Partner[s.leader[node]] == None {
		return 1
	}
	return 2
}

// appendNode appends the indices in a node.
func (s *Symbolic) appendNode(indices []int32, node int) []int32 {
	leader := s.leader[node]
	if partner := s.shape.Partner[leader]; partner != None {
		return append(indices, leader, partner)
	}
	return append(indices, leader)
}

// numberNodes returns the node of each index, and the lower index in each node.
func (s *Shape) numberNodes(a *arena.Arena) (node, leader []int32) {
	node, leader = arena.Scratch[int32](a, len(s.Partner)), arena.Scratch[int32](a, len(s.Partner))[:0]
	for i, partner := range s.Partner {
		if partner != None && int(partner) < i {
			node[i] = node[partner]
			continue
		}
		node[i], leader = int32(len(leader)), append(leader, int32(i))
	}
	return node, leader
}

// pollLines is how many rows of a pattern are handled between polls.
const pollLines = 1 << 14

// interrupted polls at every pollLines-th line.
func interrupted(t *team.Team, line int) bool { return line%pollLines == pollLines-1 && t.Poll(0) }

// nodeGraph returns the graph of the nodes, or false if it was interrupted.
func (s *Shape) nodeGraph(node []int32, nodes int, a *arena.Arena, t *team.Team) (sparse.Pattern, bool) {
	start := arena.Scratch[int32](a, nodes+1)
	for i, u := range node {
		columns, _ := s.row(i)
		for _, j := range columns {
			if v := node[j]; v != u {
				start[u+1]++
				start[v+1]++
			}
		}
		if interrupted(t, i) {
			return sparse.Pattern{}, false
		}
	}
	accumulate(start)
	unsorted, end := arena.Scratch[int32](a, int(start[nodes])), arena.Scratch[int32](a, nodes)
	copy(end, start)
	for i, u := range node {
		columns, _ := s.row(i)
		for _, j := range columns {
			if v := node[j]; v != u {
				unsorted[end[u]], unsorted[end[v]] = v, u
				end[u]++
				end[v]++
			}
		}
		if interrupted(t, i) {
			return sparse.Pattern{}, false
		}
	}
	// Transposing a symmetric pattern sorts its lines, and so puts repeats side by side.
	index := arena.Scratch[int32](a, len(unsorted))
	copy(end, start)
	for u := range int32(nodes) {
		for _, v := range unsorted[start[u]:start[u+1]] {
			if at := end[v]; at == start[v] || index[at-1] != u {
				index[at], end[v] = u, at+1
			}
		}
		if interrupted(t, int(u)) {
			return sparse.Pattern{}, false
		}
	}
	kept := int32(0)
	for u, to := range end {
		from := start[u]
		start[u] = kept
		kept += int32(copy(index[kept:], index[from:to]))
	}
	start[nodes] = kept
	return sparse.Pattern{Start: start, Index: index[:kept]}, true
}

// accumulate turns lengths, which begin at start[1], into offsets.
func accumulate(start []int32) {
	for k := 1; k < len(start); k++ {
		start[k] += start[k-1]
	}
}

// entry is an entry of the permuted matrix off the diagonal.
type entry struct {
	index  int32 // along its line
	source int32 // its place among the values
}

// permuted is the lower triangle of the permuted matrix without the diagonal, in unsorted lines.
type permuted struct {
	perm    []int32 // the original index at each position
	start   []int32
	entries []entry
}

func (p *permuted) line(k int32) []entry { return p.entries[p.start[k]:p.start[k+1]] }

func (p *permuted) bytes() int64 { return 8 * int64(len(p.perm)+len(p.entries)) }

// permute stores the permuted matrix by rows or by columns.
func (s *Symbolic) permute(perm []int32, byRows bool, t *team.Team) (permuted, error) {
	position, start := arena.Scratch[int32](s.arena, len(perm)), arena.Keep[int32](s.arena, len(perm)+2)
	for k, i := range perm {
		position[i] = int32(k)
	}
	orient := func(a, b int32) (line, index int32) {
		if byRows {
			return max(a, b), min(a, b)
		}
		return min(a, b), max(a, b)
	}
	for i, a := range position {
		columns, _ := s.shape.row(i)
		for _, j := range columns {
			if line, index := orient(a, position[j]); line != index {
				start[line+2]++
			}
		}
		if interrupted(t, i) {
			return permuted{}, team.ErrInterrupted
		}
	}
	accumulate(start)
	entries := arena.Keep[entry](s.arena, int(start[len(perm)+1]))
	for i, a := range position {
		columns, first := s.shape.row(i)
		for p, j := range columns {
			if line, index := orient(a, position[j]); line != index {
				entries[start[line+1]] = entry{index, first + int32(p)}
				start[line+1]++
			}
		}
		if interrupted(t, i) {
			return permuted{}, team.ErrInterrupted
		}
	}
	return permuted{perm: perm, start: start[:len(perm)+1], entries: entries}, nil
}
