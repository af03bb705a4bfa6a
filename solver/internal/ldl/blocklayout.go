package ldl

import (
	"errors"
	"math"
	"slices"
	"unsafe"

	"malm/solver/internal/arena"
	"malm/solver/internal/kernel"
	"malm/solver/internal/team"
)

// ErrThick reports that an order gives a Blocked more work than it may take.
var ErrThick = errors.New("the factor is too thick for blocks")

const bytesPerBlock, bytesPerBlockNode = 40, 68

// NewBlocked lays out the factors in the order of the analysis, in maxBytes at most unless that is 0.
func NewBlocked(s *Symbolic, maxBytes int64, t *team.Team) (*Blocked, error) {
	defer s.arena.Release()
	entries := s.shape.Leading.Entries() + s.shape.Trailing.Entries()
	f := &Blocked{shape: &s.shape, position: arena.Keep[int32](s.arena, s.order()), places: arena.Keep[int32](s.arena, entries)}
	f.nodes = arena.Keep[blockNode](s.arena, len(s.leader))
	f.placeNodes(s)
	return f, f.layOut(s.arena, math.MaxInt64, maxBytes, t)
}

// Restore returns to the order of the analysis. After an error, f is unusable.
func (f *Blocked) Restore(s *Symbolic, maxBytes int64, t *team.Team) error {
	defer s.arena.Release()
	f.placeNodes(s)
	return f.layOut(nil, math.MaxInt64, maxBytes, t)
}

// Follow takes over the pivots that m chose in a complete factorisation. They tend to suit the next
// matrices too. It gives up beyond maxProducts of blocks. After an error, only Restore may follow.
func (f *Blocked) Follow(m *Multifrontal, maxProducts, maxBytes int64, t *team.Team) error {
	f.nodes = f.nodes[:0]
	for k := range m.nodes {
		n, at := &m.nodes[k], &m.fronts[k]
		for p := n.pendants.begin; p < n.pendants.end; p++ {
			if m.pendants[p].inverse != 0 {
				f.addNode(onePivot, m.perm[p], None)
			}
		}
		indices, inverse := at.indices()[:at.eliminated], at.storage[(at.candidates+n.below)*at.candidates:]
		for i := 0; i < len(indices); i += 2 {
			switch {
			case inverse[2*i+1] != 0:
				f.addNode(pairPivot, m.perm[indices[i]], m.perm[indices[i+1]])
			case i+1 < len(indices) && inverse[2*i+3] == 0:
				f.addNode(twoPivots, m.perm[indices[i]], m.perm[indices[i+1]])
			default:
				f.addNode(onePivot, m.perm[indices[i]], None)
				i--
			}
		}
	}
	return f.layOut(nil, maxProducts, maxBytes, t)
}

// Products returns how many products of blocks a factorisation takes.
func (f *Blocked) Products() (products int64) {
	for k := range f.nodes {
		count := int64(f.Columns[k+1].Start - f.Columns[k].Start)
		products += count * (count + 1) / 2
	}
	return products
}

// Bytes returns the memory that f holds.
func (f *Blocked) Bytes() int64 { return f.bytesFor(len(f.Rows)) }

// Lend returns the memory of the factors, for others that are never needed at the same time. f may be nil.
func (f *Blocked) Lend() []float64 {
	if f == nil {
		return nil
	}
	return f.storage[:cap(f.storage)]
}

func (f *Blocked) bytesFor(blocks int) int64 {
	return bytesPerBlock*int64(blocks) + bytesPerBlockNode*int64(cap(f.nodes)) + 4*int64(len(f.position)+len(f.places))
}

func (f *Blocked) addNode(kind pivotKind, first, second int32) {
	if f.position[first] = 2 * int32(len(f.nodes)); second != None {
		f.position[second] = f.position[first] + 1
	}
	f.nodes = append(f.nodes, blockNode{kind: kind})
}

// placeNodes gives each pair a node. An unpaired index takes its longest unpaired child into the empty
// half of its own, which costs no fill.
func (f *Blocked) placeNodes(s *Symbolic) {
	const taken = -1
	guest := arena.Scratch[int32](s.arena, len(s.leader)) // one more than the child's number
	for node, parent := range s.parent {
		if guest[node] > 0 {
			guest[guest[node]-1] = taken
		} else if parent != None && s.width(node) == 1 && s.width(int(parent)) == 1 {
			if rival := guest[parent]; rival == 0 || s.counts[node] >= s.counts[rival-1] {
				guest[parent] = int32(node) + 1
			}
		}
	}
	f.nodes = f.nodes[:0]
	for node, leader := range s.leader {
		switch partner := s.shape.Partner[leader]; {
		case partner != None:
			f.addNode(pairPivot, leader, partner)
		case guest[node] > 0:
			f.addNode(twoPivots, s.leader[guest[node]-1], leader)
		case guest[node] != taken:
			f.addNode(onePivot, leader, None)
		}
	}
}

// blockRows is the matrix by rows of blocks, and what a walk through its elimination tree needs.
type blockRows struct {
	start, parent, seen []int32
	entries             []entry // by the node of their column
}

// layOut finds the pattern of L for the nodes. Without an arena, it works and stays in the memory that f has.
func (f *Blocked) layOut(a *arena.Arena, maxProducts, maxBytes int64, t *team.Team) error {
	nodes := len(f.nodes)
	work := f.storage[:cap(f.storage)]
	if floats := len(f.places) + 3*(nodes+2)/2 + 1; len(work) < floats {
		work = arena.Scratch[float64](a, floats)
	}
	lists := arena.View[int32](work[len(f.places):], 3*(nodes+2))
	clear(lists)
	rows := blockRows{lists[:nodes+2], lists[nodes+2:][:nodes], lists[2*nodes+2:][:nodes], arena.View[entry](work, len(f.places))}
	if !f.sortEntries(&rows, t) {
		return team.ErrInterrupted
	}
	f.Columns = reuse(a, f.Columns, nodes+1)
	blocks, err := f.countBlocks(&rows, maxProducts, maxBytes, t)
	if err != nil {
		return err
	}
	f.Rows, f.Reach, f.vector = reuse(a, f.Rows, blocks), reuse(a, f.Reach, blocks), reuse(a, f.vector, nodes)
	if f.Twins = 2*len(kernel.Block{})*nodes <= BlockedVectors*len(f.position); !f.listBlocks(&rows, t) {
		return team.ErrInterrupted
	}
	if floats := 4 * (blocks + nodes); cap(f.storage) >= floats {
		f.storage = f.storage[:floats]
	} else {
		f.storage = aligned(reuse[float64](a, nil, floats+3))[:floats]
	}
	f.Blocks, f.Pivots = arena.View[kernel.Block](f.storage, blocks), arena.View[kernel.BlockPivot](f.storage[4*blocks:], nodes)
	return nil
}

// reuse returns a slice with arbitrary contents. A new one has room for the next order, which takes no memory until then.
func reuse[T any](a *arena.Arena, old []T, length int) []T {
	if cap(old) >= length {
		return old[:length]
	}
	return arena.Keep[T](a, length+length/4)[:length]
}

// aligned skips up to three entries, so that no block lies across two cache lines.
func aligned(floats []float64) []float64 {
	return floats[-uintptr(unsafe.Pointer(unsafe.SliceData(floats)))%32/8:]
}

func alignedBlocks(floats []float64, count int) []kernel.Block {
	if len(floats) >= 4*count+3 {
		floats = aligned(floats)
	}
	return arena.View[kernel.Block](floats, count)
}

func (f *Blocked) flatVector() []float64 {
	return unsafe.Slice((*float64)(unsafe.Pointer(unsafe.SliceData(f.vector))), 2*len(f.vector))
}

// sortEntries fills the rows, and the place of each value within its block.
func (f *Blocked) sortEntries(rows *blockRows, t *team.Team) bool {
	position, start, positive := f.position, rows.start, f.shape.positive()
	for i, own := range position {
		columns, _ := f.shape.row(i)
		earliest := own
		for _, j := range columns {
			start[max(own, position[j])>>1+2]++
			earliest = min(earliest, position[j])
		}
		if i >= positive {
			f.nodes[earliest>>1].allowed++
			f.nodes[own>>1].trailing[own&1] = true
		}
		if interrupted(t, i) {
			return false
		}
	}
	accumulate(start)
	for i, own := range position {
		columns, first := f.shape.row(i)
		places := f.places[first:][:len(columns)]
		for p, j := range columns {
			row, column := max(own, position[j]), min(own, position[j])
			at := &start[row>>1+1]
			rows.entries[*at], places[p] = entry{column >> 1, first + int32(p)}, row&1+column&1<<1
			*at++
		}
		if interrupted(t, i) {
			return false
		}
	}
	for k := 1; k < len(f.nodes); k++ {
		f.nodes[k].allowed += f.nodes[k-1].allowed
	}
	return true
}

// countBlocks builds the elimination tree while it walks from each entry up to its row, and sizes the columns.
func (f *Blocked) countBlocks(rows *blockRows, maxProducts, maxBytes int64, t *team.Team) (int, error) {
	columns, parent, seen := f.Columns, rows.parent, rows.seen
	clear(columns)
	blocks, products := 0, int64(0)
	for k := range int32(len(f.nodes)) {
		parent[k], seen[k] = None, k
		for _, e := range rows.entries[rows.start[k]:rows.start[k+1]] {
			for j := e.index; seen[j] != k; j = parent[j] {
				if seen[j] = k; parent[j] == None {
					parent[j] = k
				}
				columns[j].Next++
				blocks, products = blocks+1, products+int64(columns[j].Next)
			}
		}
		switch {
		case products > maxProducts:
			return 0, ErrThick
		case blocks+len(f.nodes) > math.MaxInt32/4:
			return 0, &TooLargeError{Bytes: f.bytesFor(blocks), Limit: bytesPerBlock * (math.MaxInt32 / 4)}
		case interrupted(t, int(k)):
			return 0, team.ErrInterrupted
		}
	}
	for k := range f.nodes {
		c := &columns[k]
		columns[k+1].Start, c.Next = c.Start+c.Next, c.Start
	}
	return blocks, CheckSize(f.bytesFor(blocks), maxBytes)
}

// listBlocks repeats the walks, to list the blocks by rows and by columns, and completes the places.
func (f *Blocked) listBlocks(rows *blockRows, t *team.Team) bool {
	columns, parent, seen, reach := f.Columns, rows.parent, rows.seen, f.Reach[:0]
	for k := range int32(len(f.nodes)) {
		seen[k], columns[k].Next = k, int32(len(f.Rows))+k+1 // as if the diagonal block had been listed last
		for _, e := range rows.entries[rows.start[k]:rows.start[k+1]] {
			for j := e.index; seen[j] != k; j = parent[j] {
				if twinned := f.Twins && k&1 == 1 && seen[j] == k-1 && j < k-1; !twinned {
					reach = append(reach, j)
				}
				seen[j], f.Rows[columns[j].Next] = k, k
				columns[j].Next++
			}
			f.places[e.source] += 4 * (columns[e.index].Next - 1)
		}
		slices.Sort(reach[columns[k].Reach:]) // the newest pivot is then needed last, so its division holds up less
		if columns[k].Next, columns[k+1].Reach = columns[k].Start, int32(len(reach)); interrupted(t, int(k)) {
			return false
		}
	}
	return true
}
