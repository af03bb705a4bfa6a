package front

import (
	"math"

	"malm/solver/internal/kernel"
	"malm/solver/internal/team"
)

const (
	// searchWidth is how many searched pivots are gathered before they update
	// the panel. Until then each column that is examined must catch up on them.
	searchWidth = 32
	// goodGrowth ends a rook search early: such a pivot is as good as one that
	// passes the usual strict threshold of 0.1.
	goodGrowth = 10
	// pollWork is the number of multiplications between polls, a few ms at most.
	pollWork = 1 << 22
)

// search eliminates candidates one pivot at a time, with interchanges.
type search struct {
	*Workspace
	pending  int  // first pivot that the panel has not been updated with
	cursor   int  // next candidate to try; those before it have failed
	failures int  // candidates that have failed since the last pivot
	troubled bool // whether the last block needed more than natural pivots
	work     int  // multiplications since the last poll
}

// column is an up-to-date copy of one column of the remaining matrix.
type column struct {
	index    int
	diagonal float64
	entries  []float64 // by row of the front, with a zero in place of the diagonal
	largest  float64   // magnitude in entries
}

// pivot names one column, or two, and bounds the entries of L that they give.
type pivot struct {
	first, second int // second is negative for a 1×1 pivot
	growth        float64
}

// exhausted reports whether every remaining candidate has failed.
func (s *search) exhausted() bool {
	return s.failures >= s.front.P-s.result.Eliminated
}

// eliminateBlock takes up to about searchWidth pivots and updates the panel.
func (s *search) eliminateBlock() error {
	s.pending, s.troubled = s.result.Eliminated, false
	for !s.exhausted() && s.result.Eliminated < s.pending+searchWidth {
		if s.cursor < s.result.Eliminated || s.cursor >= s.front.P || !s.mayDelay {
			s.cursor = s.result.Eliminated
		}
		if s.try(s.cursor) {
			s.failures = 0
		} else {
			s.failures++
		}
		s.cursor++
		if s.work > pollWork {
			if s.work = 0; s.team.Poll(0) {
				return team.ErrInterrupted
			}
		}
	}
	return s.updatePanel(span{s.pending, s.result.Eliminated}, s.result.Eliminated, false)
}

// try looks for a pivot, starting at a candidate, and reports whether it took one.
func (s *search) try(candidate int) bool {
	n := s.front.N
	a, b := &column{entries: s.scratch[:n]}, &column{index: -1, entries: s.scratch[n : 2*n]}
	s.load(a, candidate)
	best := a.single()
	s.troubled = s.troubled || best.growth > s.limit || candidate != s.result.Eliminated
	if best.growth > s.limit {
		if a.hopeless() {
			s.eliminateZero(candidate)
			return true
		}
		best = s.rook(a, b)
	}
	if best.growth > s.limit && s.mayDelay {
		return false
	}
	if math.IsInf(best.growth, 1) {
		s.eliminateZero(candidate)
		return true
	}
	if b.index == best.first || a.index == best.second {
		a, b = b, a
	}
	if a.index != best.first {
		s.load(a, best.first)
	}
	if best.second < 0 {
		s.eliminateSingle(a)
		return true
	}
	if b.index != best.second {
		s.load(b, best.second)
	}
	s.eliminatePair(a, b)
	return true
}

// rook walks from column a to the candidate that it is most strongly coupled to,
// and on while the coupling grows. It returns the best pivot on the way. If
// P = N, the walk ends at an entry that is the largest in its row and column,
// where one of the three pivots has a growth of 2 at most.
func (s *search) rook(a, b *column) pivot {
	best := a.single()
	k := s.result.Eliminated
	for previous := 0.0; best.growth > min(goodGrowth, s.limit); a, b = b, a {
		candidates := a.entries[k:s.front.P]
		coupling := kernel.MaxAbs(candidates)
		if coupling <= previous {
			break
		}
		previous = coupling
		partner := 0
		for math.Abs(candidates[partner]) != coupling {
			partner++
		}
		s.load(b, k+partner)
		for _, other := range [...]pivot{b.single(), s.pair(a, b)} {
			if other.growth < best.growth {
				best = other
			}
		}
	}
	return best
}

// load fills c with a column of the remaining matrix, with all pivots applied.
func (s *search) load(c *column, index int) {
	f, k := &s.front, s.result.Eliminated
	for j := k; j < index; j++ {
		c.entries[j] = f.Panel[index+j*f.LDPanel]
	}
	copy(c.entries[index:], f.Panel[index*f.LDPanel:][index:f.N])

	var weights [searchWidth + 2]float64 // D times this column's row of L
	for j := s.pending; j < k; j++ {
		l := f.Panel[index+j*f.LDPanel]
		weights[j-s.pending] += s.diag[j] * l
		if s.sub[j] != 0 {
			weights[j-s.pending] += s.sub[j] * f.Panel[index+(j+1)*f.LDPanel]
			weights[j-s.pending+1] = s.sub[j] * l
		}
	}
	kernel.Gemv(f.N-k, k-s.pending, -1, f.Panel[k+s.pending*f.LDPanel:], f.LDPanel, weights[:], c.entries[k:])
	s.work += (f.N - k) * (k - s.pending + 1)

	c.index, c.diagonal = index, c.entries[index]
	c.entries[index] = 0
	c.largest = kernel.MaxAbs(c.entries[k:])
}

// hopeless reports whether the column is zero or not finite, which no delay mends.
func (c *column) hopeless() bool {
	finite := math.Abs(c.diagonal) <= math.MaxFloat64 && c.largest <= math.MaxFloat64
	return !finite || (c.largest == 0 && !usable(c.diagonal))
}

// single rates the diagonal entry as a pivot.
func (c *column) single() pivot {
	if !usable(c.diagonal) {
		return pivot{c.index, -1, math.Inf(1)}
	}
	return pivot{c.index, -1, c.largest / math.Abs(c.diagonal)}
}

// pair rates two columns as a 2×2 pivot, by the test of Duff and Reid: the bound
// on L is |D⁻¹| times the largest entries of the columns outside D.
func (s *search) pair(a, b *column) pivot {
	inverse, ok := invertPair(a.diagonal, a.entries[b.index], b.diagonal)
	if !ok {
		return pivot{a.index, b.index, math.Inf(1)}
	}
	k := s.result.Eliminated
	restA, restB := a.largestWithout(k, b.index), b.largestWithout(k, a.index)
	return pivot{a.index, b.index, max(
		math.Abs(inverse.first)*restA+math.Abs(inverse.off)*restB,
		math.Abs(inverse.off)*restA+math.Abs(inverse.second)*restB,
	)}
}

// largestWithout returns the largest magnitude from row first on, but for one row.
func (c *column) largestWithout(first, row int) float64 {
	if math.Abs(c.entries[row]) < c.largest {
		return c.largest
	}
	return max(kernel.MaxAbs(c.entries[first:row]), kernel.MaxAbs(c.entries[row+1:]))
}

// block is a symmetric matrix of order 2.
type block struct{ first, off, second float64 }

// invertPair inverts [first off; off second] if its determinant is at most
// −off²/2. That excludes cancellation, and gives one eigenvalue of each sign.
func invertPair(first, off, second float64) (block, bool) {
	first, second = first/off, second/off
	determinant := first*second - 1
	scale := 1 / (determinant * off)
	inverse := block{second * scale, -scale, first * scale}
	finite := math.Abs(inverse.first)+math.Abs(inverse.second) <= math.MaxFloat64
	return inverse, determinant <= -0.5 && usable(scale) && finite
}
