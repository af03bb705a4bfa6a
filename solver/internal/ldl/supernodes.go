package ldl

import (
	"math"
	"slices"

	"malm/solver/internal/arena"
	"malm/solver/internal/team"
)

// The time that a front takes, in nanoseconds, with the few solves that follow a factorisation.
const (
	timePerFront       = 200
	timePerTwig        = 60
	timePerFactorEntry = 10.0
	timePerUpdateEntry = 0.8
	timePerProduct     = 1.0 / 25
)

func frontTime(width, below float64, leaf bool) float64 {
	overhead := float64(timePerFront)
	if width == 1 && leaf {
		overhead = timePerTwig
	}
	products := width * (width*width/6 + below*(width+below)/2)
	return overhead + timePerFactorEntry*width*(width/2+below) + timePerUpdateEntry*below*below/2 + timePerProduct*products
}

// supernode is a set of consecutive columns that are eliminated in one front.
type supernode struct {
	first, width           int32 // its own columns
	parent, child, sibling int32 // child is the last one, and sibling the one before
	begin                  int32 // its subtree is the range of supernodes from begin to itself
	pendants               span  // the positions of those that hang from its columns

	// The rows under its own columns are Multifrontal.boundary[rows:rows+below]. The first inner of
	// them are the parent's own columns.
	rows, below, inner int32
	// allowed is the number of indices of the negative block in the subtree and its boundary. If the
	// subtree gives more negative pivots, the whole matrix has too many.
	allowed int32
}

// Runs of at least minChain sibling leaves are chained if on average they have minChainRows, and
// chainShare of their parent's rows. Blocks of chainWidth such columns cost less, zeros and all, than
// one update for each.
const (
	minChain     = 8
	minChainRows = 16
	chainShare   = 0.125
	chainWidth   = 64
)

// chainLeaves returns a tree in which long leaves with one parent follow each other, and so can be
// merged. It marks the nodes that end a block.
func (s *Symbolic) chainLeaves() (tree *Symbolic, endsBlock []bool) {
	chained := *s
	chained.parent = append(arena.Scratch[int32](s.arena, len(s.parent))[:0], s.parent...)
	chained.counts = append(arena.Scratch[int32](s.arena, len(s.parent))[:0], s.counts...)
	endsBlock = arena.Scratch[bool](s.arena, len(s.parent))
	var end int
	for begin := 0; begin < len(s.parent); begin = max(end, begin+1) {
		parent := s.parent[begin]
		if end = begin; parent == None || begin > 0 && int(s.parent[begin-1]) == begin {
			continue
		}
		rows := 0.0
		for ; s.parent[end] == parent; end++ {
			rows += float64(s.counts[end])
		}
		if end-begin < minChain || rows < float64(end-begin)*max(minChainRows, chainShare*float64(s.counts[parent])) {
			continue
		}
		for node := begin; node < end; node++ {
			chained.counts[node], endsBlock[node] = s.counts[parent]+1, (node-begin)%chainWidth == chainWidth-1
			if node+1 < end {
				chained.parent[node] = int32(node + 1)
			}
		}
	}
	return &chained, endsBlock
}

// amalgamate merges each node into its parent where one front is faster than two, explicit zeros and
// all. It returns the supernodes in postorder, and the order of elimination, in which pendants come first.
func (s *Symbolic) amalgamate() ([]supernode, []int32) {
	s, endsBlock := s.chainLeaves()
	nodes := len(s.leader)
	hangs, width, owner := s.findPendants(), arena.Scratch[int32](s.arena, nodes), arena.Scratch[int32](s.arena, nodes)
	for node := range width {
		width[node] = s.width(node)
	}
	count := int32(0)
	for node, parent := range s.parent {
		if hangs[node] {
			owner[node] = None
			continue
		}
		if parent != None && !endsBlock[node] {
			own, other := float64(width[node]), float64(width[parent])
			below, rest := s.meanWidth*float64(s.counts[node]), s.meanWidth*float64(s.counts[parent])
			leaf := node == 0 || int(s.parent[node-1]) != node
			if frontTime(own+other, rest, false) <= frontTime(own, below, leaf)+frontTime(other, rest, false) {
				width[parent] += width[node]
				owner[node] = None
				continue
			}
		}
		owner[node] = count
		count++
	}
	supernodes := arena.Keep[supernode](s.arena, int(count))
	for node := nodes - 1; node >= 0; node-- {
		above := int32(None)
		if parent := s.parent[node]; parent != None {
			above = owner[parent]
		}
		if own := owner[node]; own != None {
			supernodes[own] = supernode{width: width[node], parent: above, child: None, begin: own}
		} else {
			owner[node] = above
		}
		if hangs[node] {
			supernodes[above].pendants.end++
		}
	}
	next, first := width[:count], int32(0)
	for k := range supernodes {
		pendants := &supernodes[k].pendants
		*pendants, first = span{first, first}, first+pendants.end
	}
	for k := range supernodes {
		n := &supernodes[k]
		n.first, next[k], n.sibling = first, first, None
		first += n.width
		if n.parent != None {
			parent := &supernodes[n.parent]
			n.sibling, parent.child, parent.begin = parent.child, int32(k), min(parent.begin, n.begin)
		}
	}
	perm := arena.Keep[int32](s.arena, s.order())
	for node, own := range owner {
		if pendants := &supernodes[own].pendants; hangs[node] {
			perm[pendants.end] = s.leader[node]
			pendants.end++
			continue
		}
		next[own] = int32(len(s.appendNode(perm[:next[own]], node)))
	}
	return supernodes, perm
}

// findBoundaries lists the rows of each front, and renumbers the entries and the children's rows by them.
func (f *Multifrontal) findBoundaries(s *Symbolic, t *team.Team) error {
	positive, seen, local := s.shape.positive(), arena.Scratch[int32](s.arena, len(f.perm)), arena.Scratch[int32](s.arena, len(f.perm))
	held := arena.Scratch[int32](s.arena, len(f.nodes)) // indices of the negative block in each subtree
	var fresh []int32
	for k := range f.nodes {
		n := &f.nodes[k]
		var inherited []int32
		inherited, fresh = f.gatherRows(int32(k), seen, fresh[:0])
		if len(f.boundary)+len(inherited)+len(fresh) > math.MaxInt32 {
			return &TooLargeError{Bytes: 8 * int64(len(f.boundary)+len(inherited)+len(fresh)), Limit: 8 * math.MaxInt32}
		}
		slices.Sort(fresh)
		n.rows, n.below = int32(len(f.boundary)), int32(len(inherited)+len(fresh))
		f.boundary = appendMerged(f.boundary, inherited, fresh)
		f.relative = slices.Grow(f.relative, int(n.below))[:len(f.boundary)]
		for i := range n.width {
			local[n.first+i] = i
			if int(f.perm[n.first+i]) >= positive {
				held[k]++
			}
		}
		for _, i := range f.perm[n.pendants.begin:n.pendants.end] {
			if int(i) >= positive {
				held[k]++
			}
		}
		n.allowed = held[k]
		for i, row := range f.boundaryOf(n) {
			local[row] = n.width + int32(i)
			if int(f.perm[row]) >= positive {
				n.allowed++
			}
		}
		if n.parent != None {
			held[n.parent] += held[k]
		}
		f.renumber(n, local)
		if (k%1024 == 1023 || n.below > 1024) && t.Poll(0) {
			return team.ErrInterrupted
		}
	}
	return nil
}

// gatherRows returns the rows of a front in two parts: the sorted ones of its largest child, and the rest.
func (f *Multifrontal) gatherRows(k int32, seen, fresh []int32) (inherited, rest []int32) {
	n, stamp := &f.nodes[k], k+1
	end := n.first + n.width
	for c := n.child; c != None; c = f.nodes[c].sibling {
		child := &f.nodes[c]
		rows := f.boundaryOf(child)
		inner, _ := slices.BinarySearch(rows, end)
		if child.inner = int32(inner); len(rows)-inner > len(inherited) {
			inherited = rows[inner:]
		}
	}
	for _, row := range inherited {
		seen[row] = stamp
	}
	for c := n.child; c != None; c = f.nodes[c].sibling {
		for _, row := range f.boundaryOf(&f.nodes[c])[f.nodes[c].inner:] {
			if seen[row] != stamp {
				seen[row], fresh = stamp, append(fresh, row)
			}
		}
	}
	for _, e := range f.entries[f.start[n.first]:f.start[end]] {
		if e.index >= end && seen[e.index] != stamp {
			seen[e.index], fresh = stamp, append(fresh, e.index)
		}
	}
	return inherited, fresh
}

func (f *Multifrontal) renumber(n *supernode, local []int32) {
	entries := f.entries[f.start[n.first]:f.start[n.first+n.width]]
	for p := range entries {
		entries[p].index = local[entries[p].index]
	}
	for c := n.child; c != None; c = f.nodes[c].sibling {
		relative := f.relativeOf(&f.nodes[c])
		for i, row := range f.boundaryOf(&f.nodes[c]) {
			relative[i] = local[row]
		}
	}
}

func appendMerged(to, a, b []int32) []int32 {
	for len(a) > 0 && len(b) > 0 {
		if a[0] < b[0] {
			to, a = append(to, a[0]), a[1:]
		} else {
			to, b = append(to, b[0]), b[1:]
		}
	}
	return append(append(to, a...), b...)
}
