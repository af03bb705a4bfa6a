// Package optimality measures a point and certifies it. Its functions change nothing, and read only the values and
// derivatives that the user's functions have at that point: neither the path to it nor a guess about the problem.
package optimality

import (
	"math"

	"malm/solver/internal/nlp"
	"malm/solver/internal/vec"
)

// Quality says how good a point is. Only ScaledError is not in the user's units.
type Quality struct {
	Objective, Penalty    float64
	Violation, Optimality float64
	// RowError is the largest relative residual of a row, and Infeasibility the largest relative
	// violation of a hard one.
	RowError, Infeasibility float64
	// UserError is the largest of the measures that tol bounds. ScaledError is the same in the method's
	// units; it keeps a problem in tiny units from passing before it is solved.
	UserError, ScaledError float64
	// LenientError is UserError less the estimated error of differences.
	LenientError float64
	// NoiseLimited says that nothing but the error of differences keeps the point from passing.
	NoiseLimited bool
	// Extent is the size of the value, of its terms and of its fall from the start, in the method's units, up to 1. Where
	// all are small, f's unit is too large, and the iteration aims that much lower.
	Extent float64
}

// Unmeasured is worse than any point.
func Unmeasured() Quality {
	infinity := math.Inf(1)
	return Quality{Objective: infinity, Violation: infinity, Infeasibility: infinity,
		UserError: infinity, LenientError: infinity, ScaledError: infinity, Extent: 1}
}

const (
	// LooseTol is still a success where rounding puts tol out of reach. It leaves room below 1e-6 for
	// the rounding of whoever checks the result.
	LooseTol = 9e-7
	// RoundingAllowance times |J|ᵀ|y| is what the rounding of y and J leaves in the dual residual.
	RoundingAllowance = 4 * vec.Epsilon
	// scaledSlack is how much looser the test is in the method's units, which are only a guess.
	scaledSlack = 10
	// If the user's units have been replaced, they are no guide to what is small, and the test in the method's is
	// stricter by these factors.
	equilibratedSlope, equilibratedRow = 100, 1000
	// leastExtent bounds Quality.Extent.
	leastExtent = 1e-4
	// pessimism is the factor by which the bound on the error of differences tends to exceed that error.
	pessimism = 30
)

// Value is what is minimised.
func (q *Quality) Value() float64 { return q.Objective + q.Penalty }

// Error is what the iteration brings below tol.
func (q *Quality) Error() float64 { return max(q.UserError, q.ScaledError/(scaledSlack*q.Extent)) }

// Feasible reports whether the hard rows hold well enough for a success.
func (q *Quality) Feasible(tol float64) bool { return q.Infeasibility <= max(tol, LooseTol) }

// Acceptable reports whether the point meets the first-order conditions, if no better one can be reached.
func (q *Quality) Acceptable(tol float64) bool {
	tol = max(tol, LooseTol)
	return q.LenientError <= tol && q.ScaledError <= scaledSlack*tol && q.Infeasibility <= tol
}

// Beats ranks by feasibility, then by value, and then by the error if the values agree.
func (q *Quality) Beats(other *Quality, tol float64) bool {
	margin := max(tol, LooseTol) * max(math.Abs(q.Value()), math.Abs(other.Value()))
	switch {
	case q.Feasible(tol) != other.Feasible(tol):
		return q.Feasible(tol)
	case !q.Feasible(tol):
		return q.Violation < other.Violation
	case math.Abs(q.Value()-other.Value()) <= margin && (q.Acceptable(tol) || other.Acceptable(tol)):
		return q.Error() < other.Error()
	default:
		return q.Value() <= other.Value()
	}
}

// gauge measures one point.
type gauge struct {
	Quality
	problem *nlp.Problem
	at      *nlp.Point
	dual    *nlp.Dual
	tol     float64
	// Residuals count against max(1, ‖∇f‖∞) and max(1, |f + penalty|), for the user and for the method.
	// All four are in the method's unit of f.
	userSlope, userValue, slope, value float64
}

// Measure describes a point, given its ∇f − Jᵀy.
func Measure(p *nlp.Problem, at *nlp.Point, dual *nlp.Dual, tol float64) Quality {
	g := gauge{problem: p, at: at, dual: dual, tol: max(tol, LooseTol)}
	g.measureObjective()
	g.measureRows()
	g.measureVariables()
	if p.Equilibrated {
		g.ScaledError = max(g.ScaledError*equilibratedSlope, g.Infeasibility)
	}
	if !vec.Finite(g.Value()) || !vec.AllFinite(dual.Value) || !vec.AllFinite(dual.Size) || !vec.AllFinite(at.Y) ||
		math.IsNaN(g.UserError+g.LenientError+g.ScaledError) { // an overflow hides the residuals
		g.UserError, g.LenientError, g.ScaledError, g.NoiseLimited, g.Extent = math.Inf(1), math.Inf(1), math.Inf(1), false, 1
	}
	return g.Quality
}

func (g *gauge) measureObjective() {
	p, at, penalty := g.problem, g.at, 0.0
	for i := 0; i < p.M && p.SoftRows > 0; i++ {
		if omega := p.Omega[i]; omega > 0 {
			excess := p.Excess(at.C[i], i)
			penalty += excess * excess / (2 * omega)
		}
	}
	g.Objective, g.Penalty = at.F/p.Scale.F, penalty/p.Scale.F
	value := math.Abs(at.F + penalty)
	g.Extent = extent(p, at, at.F+penalty)
	g.userSlope, g.userValue, g.slope, g.value = p.Scale.F, max(p.Scale.F, value), 1, max(1, value)
	if !p.Scale.OfVariables {
		g.userSlope = max(g.userSlope, vec.MaxAbs(at.G))
	}
	for j := 0; j < p.N && p.Scale.OfVariables; j++ {
		if slope, scale := math.Abs(at.G[j]), p.Scale.Variable[j]; slope > g.userSlope*scale {
			g.userSlope = slope / scale
		}
	}
	for j := vec.NextAbove(at.G, 0, g.slope); j < p.N; j = vec.NextAbove(at.G, j+1, g.slope) {
		if slope := at.G[j]; math.Abs(slope) > g.slope && p.Room(j, at.X[j], slope) > 1e-3 { // a slope against a bound says nothing of the others
			g.slope = math.Abs(slope)
		}
	}
}

func extent(p *nlp.Problem, at *nlp.Point, value float64) float64 {
	size := max(math.Abs(value), math.Abs(p.FirstValue-value))
	if size >= 1 || p.Constant || p.Warm || p.Estimates() { // a warm start has no fall, and differences could not follow
		return 1
	}
	for j, slope := range at.G {
		size = vec.Max(size, math.Abs(slope*(at.X[j]-p.Centre[j])))
	}
	if size < leastExtent*leastExtent { // x0 is a solution at 0, which says nothing of f's unit
		return 1
	}
	return vec.Clamp(size, leastExtent, 1)
}

func (g *gauge) measureRows() {
	p, m, strictness := g.problem, g.problem.M, 1.0
	if p.Equilibrated {
		strictness = equilibratedRow
	}
	c, y, omega, lower, upper := g.at.C[:m], g.at.Y[:m], p.Omega[:m], p.Lower[p.N:][:m], p.Upper[p.N:][:m]
	perUserSlope, perUserValue := 1/g.userSlope, 1/g.userValue
	var rowError, scaledRows, violation, infeasibility, userGaps, scaledGaps float64
	least := 0.0 // an excess that can raise none of the first four
	for i := 0; i < m; i++ {
		if p.SoftRows == 0 && !p.Scale.OfRows {
			if i = nextNotable(c, lower, upper, i, least); i == m {
				break
			}
		}
		scale, shifted, low, high := p.Scale.Row[i], c[i]+omega[i]*y[i], lower[i], upper[i]
		if excess := math.Abs(vec.Excess(shifted, low, high)); !(excess <= least*vec.Min(1, scale)) {
			size := math.Abs(c[i])
			relative, scaled := excess/vec.Max(scale, size), excess/vec.Max(1, size)
			if p.Equilibrated && scaled <= LooseTol && excess <= RoundingAllowance*p.RowTerms(g.at, i) {
				scaled = 0 // the stricter test must not ask for what no x can give
			}
			rowError, scaledRows = vec.Max(rowError, relative), vec.Max(scaledRows, scaled)
			if omega[i] == 0 {
				violation = vec.Max(violation, excess/scale)
				infeasibility = vec.Max(infeasibility, vec.Max(relative, scaled*strictness))
			}
			least = min(rowError, scaledRows, violation, infeasibility/strictness)
		}
		if y[i] != 0 && low != high {
			room := nlp.Room(shifted, low, high, y[i])
			userGaps = vec.Max(userGaps, math.Abs(y[i])*vec.Min(scale*perUserSlope, room*perUserValue))
			scaledGaps = vec.Max(scaledGaps, math.Abs(y[i])*vec.Min(1, room))
		}
	}
	g.RowError, g.Violation, g.Infeasibility = rowError, violation, infeasibility
	g.UserError, g.ScaledError = max(userGaps, rowError), max(scaledRows, scaledGaps/g.slope)
}

// nextNotable passes over the equalities from row i on that hold to within a bound.
//
//go:noinline
func nextNotable(c, lower, upper []float64, i int, bound float64) int {
	lower, upper = lower[:len(c)], upper[:len(c)]
	limit := math.Float64bits(bound) << 1
	for ; uint(i) < uint(len(c)) && lower[i] == upper[i] && math.Float64bits(c[i]-lower[i])<<1 <= limit; i++ {
	}
	return i
}

// measureVariables sets the residual of each variable against its unit, or against its room if that is less.
func (g *gauge) measureVariables() {
	p, n := g.problem, g.problem.N
	user, lenient, visible, scaled, optimality := g.UserError, g.UserError, g.UserError, g.ScaledError, 0.0
	perSlope, perValue, perSize := 1/g.slope, 1/g.userValue, 1/vec.Max(g.slope, g.value)
	x, dual, terms, noises, lower, upper := g.at.X[:n], g.dual.Value[:n], g.dual.Size[:n], g.dual.Error[:n], p.Lower[:n], p.Upper[:n]
	centre := p.Centre[:n]
	credible, estimates := 1.0/pessimism, p.Estimates()
	if estimates && p.Noisy() { // noise that was measured is all there
		credible = 1
	}
	farthest := vec.Max(perSlope, (vec.MaxAbs(x)+vec.MaxAbs(centre))*perSize)
	for j := 0; j < n; j++ {
		if !estimates && !p.Scale.OfVariables {
			if j = vec.NextAbove(dual, j, vec.Min(vec.Min(user*g.userSlope, scaled/farthest), optimality)); j == n {
				break
			}
		}
		scale := p.Scale.Variable[j]
		z, noise, userSlope := dual[j], noises[j], g.userSlope*scale
		reach := vec.Max(perSlope, math.Abs(x[j]-centre[j])*perSize)
		if whole := math.Abs(z); !estimates && whole <= user*userSlope && whole*reach <= scaled && whole <= optimality*scale {
			continue // as most do, since it cannot raise any maximum
		}
		rounding, room := RoundingAllowance*terms[j], nlp.Room(x[j], lower[j], upper[j], z)
		if p.SoftRows == 0 { // with soft rows, the size of the next step guards against a large y instead
			rounding = vec.Min(rounding, LooseTol*userSlope)
		}
		size, weight := vec.Max(0, math.Abs(z)-rounding), vec.Min(1/userSlope, room*perValue)
		strict, loose := size, size
		if estimates {
			strict, loose = g.allowForDifferences(j, size, credible)
		}
		user, lenient, visible = vec.Max(user, strict*weight), vec.Max(lenient, loose*weight), vec.Max(visible, (size-noise)*weight)
		scaled = vec.Max(scaled, (size-noise)*vec.Min(reach, room*perSlope))
		if math.Abs(z) > optimality*scale && !LeansOnBound(z, room, g.tol*g.userValue) {
			optimality = math.Abs(z) / scale
		}
	}
	g.UserError, g.LenientError, g.ScaledError, g.Optimality = user, lenient, scaled, optimality/p.Scale.F
	g.NoiseLimited = visible <= g.tol && lenient > g.tol
}

// allowForDifferences returns what a residual of this size counts as, in UserError and in LenientError. The error of
// differences excuses it while that is small in the user's units, or beside the terms of a fit. If it is not small in
// the method's units either, the residual says nothing, and the credible share of the error counts instead.
func (g *gauge) allowForDifferences(j int, size, credible float64) (strict, lenient float64) {
	p, noise := g.problem, g.dual.Error[j]
	excused := LooseTol * g.userSlope * p.Scale.Variable[j]
	if noise > excused && p.SoftRows > 0 && g.userSlope == p.Scale.F && g.at.G[j] == 0 {
		excused = vec.Max(excused, LooseTol*g.dual.Size[j])
	}
	doubt := vec.Max(0, noise*credible-vec.Max(excused, LooseTol*g.slope))
	if p.SoftRows == 0 && size > excused/2 { // so close to the loose tolerance, the error may as well lie on the other side
		return size + doubt, size + noise + doubt
	}
	return size + doubt, vec.Max(0, size-vec.Min(noise, excused)) + doubt
}

// LeansOnBound reports whether a variable's dual residual is the multiplier of one of its bounds.
func LeansOnBound(z, room, tol float64) bool { return math.Abs(z)*room <= tol }
