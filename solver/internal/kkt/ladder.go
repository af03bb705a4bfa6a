package kkt

import (
	"math"

	"malm/solver/internal/ldl"
)

const maxPaths = 4

// ladder holds the paths from the fastest to the most stable, and remembers which one is in use.
type ladder struct {
	paths       [maxPaths]path
	rungs, rung int
	reachable   int // the rungs that are affordable for the present matrix
	// stay is how many more factorisations keep to a stable path, and patience what stay becomes at the next
	// failure. That doubles with each one, so that failures cost a vanishing share of the time.
	stay, patience int
}

func (l *ladder) setPaths(paths ...path) { l.rungs = copy(l.paths[:], paths) }

func (l *ladder) current() path { return l.paths[l.rung] }

func (l *ladder) restart() { l.rung, l.stay, l.patience = 0, 0, 0 }

// settle makes a rung, no lower than the present one, the one in use.
func (l *ladder) settle(rung int) {
	if rung > l.rung {
		l.rung, l.stay, l.patience = rung, l.patience, max(2*l.patience, 1)
	}
}

// reconsider prepares for a new matrix, and steps down once a path has been in use for long enough.
// A first path that learns the pivots of the others is worth a return from any of them.
func (l *ladder) reconsider(learns bool) {
	l.reachable = l.rungs
	switch {
	case l.rung == 0:
		l.patience /= 2
	case l.stay > 0:
		l.stay--
	case learns:
		l.rung = 0
	default:
		if l.rung, l.stay = l.rung-1, l.patience; l.rung > 0 && declines(l.current()) {
			l.rung--
		}
	}
}

// declines reports whether a path has found that it is not meant for this pattern. It then doubts every matrix.
func declines(p path) bool {
	twofold, ok := p.(*twofoldElements)
	return ok && !twofold.inner.thin()
}

// care is how a path that pivots trades speed for stability.
type care struct {
	threshold float64 // as in ldl.Pivoting
	tolerated float64
	noise     float64
	passes    int // of equilibration; 0 balances the blocks instead
}

// A pivot is rounding error if it is within stableNoise of the terms that cancelled in it. On a
// faster path those terms carry errors of their own, so a wider margin sends the matrix onwards.
const (
	stableNoise = 0x1p-50
	fastNoise   = 0x1p-46
)

var (
	// loose takes any pivot that is not all but zero, and delays a column only if it has none.
	loose = care{threshold: 1e-13, tolerated: math.MaxFloat64, noise: fastNoise, passes: 1}
	// wary rejects only the pivots whose errors refinement could not remove.
	wary = care{threshold: 1e-7, noise: fastNoise, passes: 1}
	// strict is backward stable, and brings rows that differ by 1e20 to within about 20.
	strict = care{threshold: 0.01, tolerated: 1e3, noise: stableNoise, passes: 4}
	// balanced also keeps what a tiny diagonal block says. Rows in excess of their variables would be
	// delayed all the way up a sparse tree, so it tolerates errors of 1e4² · ε, which refinement removes.
	balanced = care{threshold: 0.1, tolerated: 1e4, noise: stableNoise}
)

func (c care) pivoting(negative int) ldl.Pivoting {
	return ldl.Pivoting{Threshold: c.threshold, Tolerated: c.tolerated, Noise: c.noise, MaxNegative: negative}
}

func (c care) findScale(k *matrix, scale, work []float64) {
	if c.passes == 0 {
		k.balanceBlocks(scale)
	} else {
		k.equilibrate(scale, work, c.passes)
	}
}
