package solver

import "math"

// pace is how the outer iteration treats λ and ω̃.
type pace int

const (
	// eager moves λ to y after nearly every step and keeps ω̃ as small as the rows allow, so that it is
	// Newton's method on the problem itself wherever that works.
	eager pace = iota
	// steady is the paper's iteration: λ and ω̃ change only when a subproblem is solved.
	steady
)

// parameters define the subproblem.
type parameters struct {
	pace           pace
	lambda         []float64
	omegaTilde, mu float64
	// floor is the least ω̃ of a hard row. It keeps the system regular when rows are redundant.
	floor float64
	// outerError is the largest row error at the last outer update.
	outerError float64
}

var (
	firstOmegaTilde = 0.1
	firstFloor      = 1e-9
	// leastDelta is the least ω + ω̃ of any row.
	leastDelta = 1e-20
	// softFloor is the δ from which a soft row is left unregularised.
	softFloor = 1e-14
	// multiplierGrowth is the factor by which rows that cannot be met may raise the multipliers in a step.
	multiplierGrowth = 100.0
)

func (r *run) omegaTildeOf(row int) float64 {
	if omega := r.omega[row]; omega > 0 {
		return larger(r.omegaTilde, smaller(r.floor, softFloor)-omega)
	}
	return larger(r.omegaTilde, r.floor)
}

// unmet returns the largest residual of a hard row, and the most that the step leaves of one because of ω̃.
func (r *run) unmet() (residual, left, y float64) {
	for i, dy := range r.step.y {
		if r.isHard(i) {
			residual = larger(residual, math.Abs(r.residual[i]))
			left = larger(left, math.Abs(r.delta[i]*dy))
			y = larger(y, math.Abs(r.at.y[i]))
		}
	}
	return residual, left, y
}

// temper raises ω̃ if the linearised hard rows contradict one another, and reports whether it did.
// The step would otherwise put the contradiction, divided by a tiny ω̃, into the multipliers.
func (r *run) temper() bool {
	if r.pace != eager {
		return false
	}
	residual, left, y := r.unmet()
	wanted := min(left, residual) / (multiplierGrowth * max(1, y))
	if left < tune.unmetShare*residual || wanted < 10*max(r.omegaTilde, r.floor) {
		return false
	}
	r.omegaTilde = wanted
	return true
}

// updateOuter adapts λ and ω̃ after a step.
func (r *run) updateOuter(s *stride) {
	if r.m == 0 {
		return
	}
	if r.pace == eager && (s.verdict != byMerit || tune.alwaysLambda > 0) {
		copy(r.lambda, r.at.y)
		r.adaptOmegaTilde(s)
		return
	}
	rows := 0.0
	for i := range r.m {
		rows = larger(rows, math.Abs(r.rowError(r.at, i)))
	}
	if residual := r.subproblemResidual(); residual > max(rows, 10*r.mu) && s.verdict != byTrust {
		if r.pace == eager && s.length < tune.shortStep*s.longest {
			r.adaptOmegaTilde(s)
		}
		return
	}
	if r.options.Method != Penalty {
		copy(r.lambda, r.at.y)
	}
	if r.options.Method == Penalty || rows > r.outerError/4 {
		r.lowerOmegaTilde(0.1)
	}
	r.omegaTilde, r.outerError = min(r.omegaTilde, rows), rows
}

// adaptOmegaTilde lets ω̃ fall at once after a step that the model predicted well, and raises it
// after one that the rows' curvature cut short.
func (r *run) adaptOmegaTilde(s *stride) {
	residual, left, _ := r.unmet()
	switch {
	case s.length == s.longest:
		if r.omegaTilde == 0 && left > 0.1*residual && s.length == 1 && r.now.rowError > r.options.Tol && r.subproblemResidual() < tune.floorWhen && (r.shift == 0 || tune.floorShift > 0) {
			r.lowerOmegaTilde(0.01)
		} else if r.omegaTilde *= tune.omegaFall; r.omegaTilde < r.floor {
			r.omegaTilde = 0
		}
	case s.length < tune.shortStep*s.longest && s.before.theta > r.filter.small && tune.raise > 0:
		// At ω̃ = |r|/|dy| the step would meet half of the residual.
		if dy := maxAbs(r.step.y); dy > 0 {
			r.omegaTilde = min(max(r.omegaTilde, tune.raise*residual/dy), firstOmegaTilde)
		}
	}
}

func (r *run) lowerOmegaTilde(factor float64) {
	if r.omegaTilde *= factor; r.omegaTilde < r.floor {
		r.floor = max(leastDelta, max(r.omegaTilde, r.floor*factor))
		r.omegaTilde = 0
	}
}
