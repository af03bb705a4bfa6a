package ldl

import (
	"math"
	"slices"

	"malm/solver/internal/kernel"
	"malm/solver/internal/team"
)

// BlockedVectors is the scratch space that a Blocked factorises in, in multiples of its order.
const BlockedVectors = 5

// Blocked factorises in a fixed order, with every node as a block of order 2. It spends next to nothing on
// organising its work, and so beats fronts of a few dozen rows. It does not depend on the scaling.
type Blocked struct {
	kernel.BlockLower
	shape    *Shape
	nodes    []blockNode
	position []int32 // of each index: twice its node, plus its place in that
	places   []int32 // in storage, of each value in the shape
	// storage is Blocks and then Pivots, where the blocks on the diagonal wait to be factorised.
	storage []float64
	// vector is a right-hand side by position. While factorising, it holds what was subtracted from the diagonal.
	vector [][2]float64
	lostAt int
	nudges nudges
}

// pivotKind says what a node holds.
type pivotKind uint8

const (
	onePivot  pivotKind = iota // one index, and zeros for the other
	twoPivots                  // two 1×1 pivots
	pairPivot                  // a 2×2 pivot
)

type blockNode struct {
	// allowed is the number of indices of the negative block that the nodes up to this one hold or
	// touch. If those nodes give more negative pivots, the whole matrix has too many.
	allowed  int32
	kind     pivotKind
	trailing [2]bool // whether its indices are of the negative block
}

// blockedPollBlocks is how many blocks of L take about a millisecond at most.
const blockedPollBlocks = 1 << 14

// Factorize factorises the matrix with the given values. If it stops for too many negative pivots,
// it reports one more than the negative block has rows.
func (f *Blocked) Factorize(values *Values, noise float64, scratch []float64, t *team.Team) (Inertia, error) {
	f.load(values, scratch)
	f.lostAt, f.nudges.count = None, 0
	negative, pollAt := int32(0), int32(blockedPollBlocks)
	for k, node := range f.nodes {
		f.Update(k)
		found, ok := f.invert(k, node.kind, noise)
		if !ok {
			if found, ok = f.mend(k, noise); !ok {
				return Inertia{Zero: 1}, nil
			}
		}
		if negative += found; negative > node.allowed || k == len(f.nodes)-1 && negative < node.allowed {
			if f.nudges.count > 0 || f.unsure(k+1, noise) {
				return Inertia{Zero: 1}, nil
			}
		}
		if negative > node.allowed {
			return Inertia{Negative: len(f.position) - f.shape.positive() + 1}, nil
		}
		if done := f.Columns[k].Start + int32(k); done > pollAt {
			if pollAt = done + blockedPollBlocks; t.Poll(0) {
				return Inertia{}, team.ErrInterrupted
			}
		}
	}
	if f.nudgesMatter() {
		return Inertia{Zero: 1}, nil
	}
	return Inertia{Positive: len(f.position) - int(negative), Negative: int(negative)}, nil
}

// LostAt returns the index whose 1×1 pivot the last factorisation lost first, or None.
func (f *Blocked) LostAt() int {
	if f.lostAt == None {
		return None
	}
	return slices.Index(f.position, 2*int32(f.lostAt))
}

// load puts the matrix in the place of its factors.
func (f *Blocked) load(values *Values, scratch []float64) {
	sums := len(f.nodes)
	if f.Twins {
		sums *= 2
	}
	f.Begin(alignedBlocks(scratch, sums))
	storage := f.storage
	clear(storage)
	for p, place := range f.places[:len(values.Leading)] {
		storage[place] = values.Leading[p]
	}
	for p, place := range f.places[len(values.Leading):][:len(values.Trailing)] {
		storage[place] = values.Trailing[p]
	}
	pivots := storage[4*len(f.Blocks):]
	for i, at := range f.position {
		pivots[2*at+at&1] = values.Diagonal[i]
	}
}

// invert factorises the block on the diagonal, and counts the negative pivots. If one is lost, it changes nothing.
func (f *Blocked) invert(k int, kind pivotKind, noise float64) (negative int32, ok bool) {
	pivot, lost, magnitude, subtracted := &f.Pivots[k], &f.Lost, &f.Magnitude, &f.vector[k]
	a, fromA := pivot.First-lost[0], magnitude[0]
	if kind != pairPivot && lostSingle(a, fromA, noise) {
		return 0, false
	}
	if kind == onePivot {
		pivot.First, subtracted[0], subtracted[1] = 1/a, fromA, 0
		return signBit(a), true
	}
	b, c, fromC := pivot.Off-lost[1], pivot.Shear-lost[3], magnitude[3]
	if kind == pairPivot {
		determinant := a*c - b*b
		if lostSingle(determinant, fromA*math.Abs(c)+fromC*math.Abs(a)+b*b+2*math.Abs(b)*magnitude[1], noise) {
			return 0, false
		}
		scale := 1 / determinant
		pivot.First, pivot.Off, pivot.Second, pivot.Shear = c*scale, -b*scale, a*scale, 0
		if subtracted[0], subtracted[1] = fromA, fromC; determinant > 0 {
			return 2 * signBit(a), true
		}
		return 1, true
	}
	inverse := 1 / a
	shear := b * inverse
	if c, fromC = c-shear*b, fromC+math.Abs(shear*b); lostSingle(c, fromC, noise) {
		return 0, false
	}
	pivot.First, pivot.Off, pivot.Second, pivot.Shear = inverse, 0, 1/c, shear
	subtracted[0], subtracted[1] = fromA, fromC
	column := f.Blocks[f.Columns[k].Start:f.Columns[k+1].Start]
	for p := range column {
		w := &column[p]
		w[2], w[3] = w[2]-shear*w[0], w[3]-shear*w[1]
	}
	return signBit(a) + signBit(c), true
}

func signBit(v float64) int32 { return int32(math.Float64bits(v) >> 63) }

// Solve overwrites x with A⁻¹x.
func (f *Blocked) Solve(x []float64, t *team.Team) error {
	const batch = 1 << 15 // nodes between polls
	y, nodes := f.flatVector(), len(f.nodes)
	clear(y)
	x = x[:len(f.position)]
	for i, at := range f.position {
		y[at] = x[i]
	}
	for begin := 0; begin < nodes; begin += batch {
		if f.Forward(f.vector, begin, min(begin+batch, nodes)); nodes > batch && t.Poll(0) {
			return team.ErrInterrupted
		}
	}
	for end := nodes; end > 0; end -= batch {
		if f.Backward(f.vector, max(end-batch, 0), end); nodes > batch && t.Poll(0) {
			return team.ErrInterrupted
		}
	}
	for i, at := range f.position {
		x[i] = y[at]
	}
	return nil
}
