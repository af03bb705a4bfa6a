package optimality

import (
	"math"

	"malm/solver/internal/nlp"
	"malm/solver/internal/vec"
)

// Claim is a statement about a point.
type Claim int

const (
	// Nothing is the claim of a point that is merely the best so far.
	Nothing Claim = iota
	// Solution claims the first-order conditions.
	Solution
	// Infeasible claims that the hard rows are violated, and that their squared violation is stationary.
	Infeasible
	// Unbounded claims that the hard rows hold at a point that is far away and far below the start.
	Unbounded
)

const (
	// Infinite is the size of x or of −f that counts as such.
	Infinite = 1e20
	// farAway is the growth of x from which it may be diverging.
	farAway = 1e10
	// deepFall is a fall of the objective, in the method's units, that is out of the ordinary.
	deepFall = 1e3
	// slowestFall is the share of its fall so far that x·∇f must still show. That of −ln x is 1/46 at 1e20.
	slowestFall = 0.01
	// stationaryViolation bounds the relative slope of a least violation. A minimiser of a sum of squares can be
	// told only to about the square root of the rounding error.
	stationaryViolation = 1e-5
)

// Certify reports whether a claim holds at a point. It alone grants CONVERGED, INFEASIBLE and UNBOUNDED.
func Certify(claim Claim, p *nlp.Problem, at *nlp.Point, dual *nlp.Dual, tol float64) bool {
	q := Measure(p, at, dual, tol)
	switch claim {
	case Solution:
		return q.Acceptable(tol)
	case Infeasible:
		return !q.Feasible(tol) && !RowsHoldToRounding(p, at) && violationIsStationary(p, at)
	case Unbounded:
		return IsFar(p, at) && !leansOnFarLimit(p, at) && fallsWithoutEnd(p, at, dual, &q, tol)
	default:
		return false
	}
}

// IsFar reports whether x or −f has grown so much that the problem may be unbounded. It must have in the
// user's units too, since the method's come from the start, which may be tiny by accident.
func IsFar(p *nlp.Problem, at *nlp.Point) bool {
	if at.F <= -Infinite*max(1, p.Scale.F) {
		return true
	}
	if vec.MaxAbs(at.X) < farAway*(1+vec.MaxAbs(p.Origin)) {
		return false
	}
	for j, x := range at.X {
		if math.Abs(x)*min(1, p.Scale.Variable[j]) >= farAway {
			return true
		}
	}
	return false
}

// fallsWithoutEnd judges a far point. Its rows have huge terms, whose rounding excuses almost any violation, so that
// excuse serves only where the objective is huge too. One that falls slowly, as −ln x does, must meet the rows
// outright, and still be falling with the variables that are far.
func fallsWithoutEnd(p *nlp.Problem, at *nlp.Point, dual *nlp.Dual, q *Quality, tol float64) bool {
	value := q.Value() * p.Scale.F
	fall := p.FirstValue - value
	if value < min(0, p.FirstValue)-deepFall {
		return RowsHoldToRounding(p, at) && !violationBuysFall(p, at, fall)
	}
	further := 0.0
	for j, x := range at.X {
		if math.Abs(x) >= farAway {
			further -= dual.Value[j] * x
		}
	}
	return q.Feasible(tol) && fall > 1 && further > slowestFall*fall
}

// violationBuysFall reports a hard row that misses by as much as the terms of the variables that have lowered f. Those
// would have to go back to mend it.
func violationBuysFall(p *nlp.Problem, at *nlp.Point, fall float64) bool {
	for i, c := range at.C {
		values, columns := p.Row(at, i)
		terms := 0.0
		for k, j := range columns {
			if -at.G[j]*at.X[j] > slowestFall*fall {
				terms += math.Abs(values[k] * at.X[j])
			}
		}
		if p.IsHard(i) && terms > 0 && math.Abs(p.Excess(c, i)) > max(LooseTol, slowestFall*terms) {
			return true
		}
	}
	return false
}

// leansOnFarLimit reports whether x has merely run to a distant limit.
func leansOnFarLimit(p *nlp.Problem, at *nlp.Point) bool {
	near := 1e-3 * vec.MaxAbs(at.X)
	for _, l := range p.Limits {
		if math.Abs(l.Value) > near && l.Sign*(at.V[l.Index]-l.Value) < near {
			return at.F > -Infinite*Infinite
		}
	}
	return false
}

// RowsHoldToRounding reports whether the hard rows hold, relative to the size of their terms and to their noise.
func RowsHoldToRounding(p *nlp.Problem, at *nlp.Point) bool {
	for i := range p.M {
		if p.IsHard(i) && math.Abs(p.Excess(at.C[i], i)) > LooseTol*max(1, p.RowSize(at, i))+RoundingAllowance*p.RowTerms(at, i)+rowNoises*p.RowNoise(i) {
			return false
		}
	}
	return true
}

// violationIsStationary looks at the hard rows' squared violation in the user's units. In each variable, the rows'
// slopes must cancel, or be too small to matter over the distance that the variable can go.
func violationIsStationary(p *nlp.Problem, at *nlp.Point) bool {
	y, squares := make([]float64, p.M), 0.0
	for i, scale := range p.Scale.Row {
		if p.IsHard(i) {
			excess := p.Excess(at.C[i], i) / scale
			y[i], squares = -excess/scale, squares+excess*excess
		}
	}
	var slope nlp.Dual
	slope.Reserve(&vec.Pool{Storage: make([]float64, 3*p.N)}, p.N)
	p.FormDual(&slope, at, 0, y)
	for j, x := range at.X {
		left := math.Abs(slope.Value[j]) - slope.Error[j] - stationaryViolation*slope.Size[j]
		if !(left*min(p.Room(j, x, slope.Value[j]), p.Size(j, x)) <= stationaryViolation*squares) {
			return false
		}
	}
	return true
}
