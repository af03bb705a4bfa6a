// Package front factorises dense symmetric indefinite matrices, wholly or in part.
//
// A front F has order N, and its first P variables are candidates for
// elimination. Factor permutes the candidates and eliminates q ≤ P of them:
//
//	Π F Πᵀ = [L₁ 0] [D 0] [L₁ᵀ L₂ᵀ]
//	         [L₂ I] [0 S] [0   I  ]
//
// L₁ is unit lower triangular of order q, and D has blocks of order 1 and 2.
//
// Pivots are taken from the diagonal in their natural order, at the speed of a
// Cholesky factorisation, for as long as they pass the threshold test. Where one
// fails, a rook search finds another.
package front

import (
	"math"
	"slices"

	"malm/solver/internal/kernel"
	"malm/solver/internal/team"
)

// Front is a frontal matrix and, after Factor, its factors. The caller owns all
// the storage. Panel and Schur are column-major and hold the lower triangle;
// their entries above the diagonal are scratch space, which may hold anything
// and may change.
type Front struct {
	// N is the order and P the number of candidates. P = N is a whole matrix.
	N, P int

	// Panel is the first P columns: F(i, j) is Panel[i+j*LDPanel], LDPanel ≥ N.
	// After Factor its first q columns hold L below the diagonal (with a zero
	// inside each 2×2 pivot) and the diagonal of D on it. The other P−q hold
	// the first columns of S: the delayed candidates, fully updated.
	Panel   []float64
	LDPanel int

	// Schur is the trailing block of order N−P: F(P+i, P+j) is
	// Schur[i+j*LDSchur]. After Factor it is the trailing block of S.
	Schur   []float64
	LDSchur int
	// PackedSchur stores it as a packed kernel.Lower instead, with LDSchur = N−P.
	PackedSchur bool
	// FreshSchur treats Schur as zero on entry, which saves clearing it.
	FreshSchur bool

	// Perm, of length P, is output: position k holds the candidate that was at
	// position Perm[k]. Rows from P on never move.
	Perm []int32
	// DInv, of length 2P, is output: for k < q, DInv[2k] is D⁻¹(k, k) and
	// DInv[2k+1] is D⁻¹(k+1, k), which is non-zero only where a 2×2 pivot begins.
	DInv []float64
}

// Pivoting says which pivots are acceptable.
type Pivoting struct {
	// Threshold u accepts a pivot that keeps its columns of L, down to row N,
	// within 1/u. Zero accepts any non-zero pivot. More than 0.5 counts as 0.5.
	Threshold float64
	// MayDelay leaves candidates without an acceptable pivot uneliminated.
	// Otherwise all are eliminated, with the best pivot that the search finds.
	// With P = N that one is always acceptable.
	MayDelay bool
}

// Result describes a factorisation.
type Result struct {
	// Eliminated is q. It is P unless candidates were delayed.
	Eliminated int
	// Positive, Negative and Zero are the inertia of D, and add up to q. Zero
	// counts the columns that are zero or not finite, and those that had no
	// non-zero pivot and could not be delayed. Their L and D⁻¹ are zero.
	Positive, Negative, Zero int
	// Growth is the largest magnitude in L below the diagonal.
	Growth float64
	// Permuted is false only if Perm is the identity.
	Permuted bool
}

// maxThreshold is the largest threshold that every whole matrix can meet.
const maxThreshold = 0.5

// Workspace is the scratch space of one factorisation at a time. The zero value
// is ready. It grows to fit the fronts it is given, and then allocates nothing.
type Workspace struct {
	front    Front
	team     *team.Team
	result   Result
	mayDelay bool
	limit    float64 // on the magnitudes in L

	diag, sub         []float64 // D(k, k) and D(k+1, k)
	paired            bool      // whether D has a 2×2 block
	scratch           []float64 // kernel.StripWidth columns of length N
	buffer            []float64 // backs the three slices above
	swaps             []swap    // postponed, in order
	order, candidates int       // the largest N and P that there is room for

	triangle kernel.Triangle
	backup   kernel.Triangle
	packing  kernel.Workspace    // of worker 0
	helpers  []*kernel.Workspace // of the other workers
	job      updateJob
}

// Enlist makes w use the buffers of another workspace for its next helper. The other must be idle
// whenever w has a team of several threads.
func (w *Workspace) Enlist(other *Workspace) { w.helpers = append(w.helpers, &other.packing) }

// Factor factorises f in place. Large fronts share their work among the team,
// which may be nil, and poll it; the result is the same, bit for bit, for any
// number of threads. Inside a task of a team, pass its Serial view. An error
// comes from the team's Run, and leaves the contents of f undefined.
func (w *Workspace) Factor(f *Front, pivoting Pivoting, t *team.Team) (Result, error) {
	w.prepare(f, pivoting, t)
	if f.N <= tinyOrder {
		if w.eliminateTiny(); w.result.Eliminated == f.P {
			w.updateTinySchur()
			return w.result, nil
		}
	}
	err := w.factorPanel()
	if err == nil && f.N > f.P {
		err = w.updateSchur()
	}
	if err == nil {
		err = t.Err()
	}
	return w.result, err
}

func (w *Workspace) prepare(f *Front, pivoting Pivoting, t *team.Team) {
	w.front, w.team, w.mayDelay = *f, t, pivoting.MayDelay
	w.result, w.paired = Result{}, false
	w.packing.Watch(t, 0)
	w.limit = math.MaxFloat64
	if pivoting.Threshold > 1/math.MaxFloat64 {
		w.limit = 1 / min(pivoting.Threshold, maxThreshold)
	}
	if f.N > w.order || f.P > w.candidates {
		w.grow(max(f.N, w.order), max(f.P, w.candidates))
	}
	w.swaps = w.swaps[:0]
	w.diag, w.sub, w.scratch = w.buffer[:f.P], w.buffer[f.P:2*f.P], w.buffer[2*f.P:]
	for k := range f.Perm[:f.P] {
		f.Perm[k] = int32(k)
	}
}

// grow makes room for the worst case, so that no values cause an allocation.
func (w *Workspace) grow(order, candidates int) {
	w.order, w.candidates = order, candidates
	w.buffer = slices.Grow(w.buffer[:0], 2*candidates+strip*order)[:2*candidates+strip*order]
	w.swaps = slices.Grow(w.swaps[:0], candidates)
	w.packing.Reserve(order, candidates)
}

// factorPanel alternates between natural pivots and blocks of searched ones.
// Between the two, every remaining column of the panel is up to date.
func (w *Workspace) factorPanel() error {
	s := search{Workspace: w}
	for w.result.Eliminated < w.front.P && !s.exhausted() {
		if !s.troubled {
			if err := w.eliminateNatural(); err != nil {
				return err
			}
			if w.result.Eliminated == w.front.P {
				break
			}
		}
		if err := s.eliminateBlock(); err != nil {
			return err
		}
	}
	return w.finishInterchanges()
}

// recordSingle takes d as the next pivot.
func (w *Workspace) recordSingle(d, inverse float64) {
	k := w.result.Eliminated
	w.diag[k], w.sub[k] = d, 0
	w.front.DInv[2*k], w.front.DInv[2*k+1] = inverse, 0
	w.result.Eliminated++
	switch {
	case d > 0:
		w.result.Positive++
	case d < 0:
		w.result.Negative++
	default:
		w.result.Zero++
	}
}

// usable reports whether d and 1/d are both finite.
func usable(d float64) bool {
	const smallestNormal = 0x1p-1022
	size := math.Abs(d)
	return size >= smallestNormal && size <= math.MaxFloat64
}
