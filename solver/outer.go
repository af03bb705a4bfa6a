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
	lambda         []float64
	omegaTilde, mu float64
	// floor is the least ω̃ of a hard row. It keeps the system regular when rows are redundant.
	floor float64
	// shifted counts the latest steps that all had a large shift.
	shifted int
	// outerError is the largest row error at the last outer update.
	outerError float64
}

const (
	firstOmegaTilde = 0.1
	firstFloor      = 1e-9
	// leastDelta is the least ω + ω̃ of any row.
	leastDelta = 1e-20
	// softFloor is the δ from which a soft row is left unregularised.
	softFloor = 1e-14
	// multiplierGrowth is the factor by which rows that cannot be met may raise the multipliers in a step.
	multiplierGrowth = 100.0
	// unmetShare is the share of the rows' residual from which a step counts as held back by ω̃.
	unmetShare = 0.1
	// nearlySolved is the subproblem's residual below which the floor is what keeps the rows from holding.
	nearlySolved = 0.01
)

// startingFloor falls with the number of rows. The least singular value of m differences in a line is
// about 1/m, and a floor above its square would let them drift.
func (r *run) startingFloor() float64 {
	const share = 0.1
	m := float64(max(r.m, 1))
	return clamp(share/(m*m), softFloor, firstFloor)
}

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

// isHeldBack reports whether ω̃ has kept the step from meeting the hard rows.
func (r *run) isHeldBack() bool {
	residual, left, _ := r.unmet()
	return left > unmetShare*residual
}

// temper raises ω̃ if the linearised hard rows contradict one another, and reports whether it did.
// The step would otherwise put the contradiction, divided by a tiny ω̃, into the multipliers.
func (r *run) temper() bool {
	if r.plan.pace != eager || r.hardRows == 0 {
		return false
	}
	residual, left, y := r.unmet()
	wanted := min(left, residual) / (multiplierGrowth * max(1, y))
	if left < unmetShare*residual || wanted < 10*max(r.omegaTilde, r.floor) {
		return false
	}
	r.omegaTilde = wanted
	return true
}

// updateOuter adapts λ and ω̃ after a step.
func (r *run) updateOuter(s *stride) {
	switch {
	case r.m == 0:
	case r.plan.pace == eager && s.verdict != byMerit:
		// Without multipliers at the solution, y would grow for ever. Once the rows hold, the subproblem is kept.
		if r.omegaTilde == 0 && r.softRows == 0 && r.floorMayStay() && r.isHeldBack() {
			return
		}
		if copy(r.lambda, r.at.y); s.length == s.longest {
			r.relax()
		}
	default:
		r.finishSubproblem(s)
	}
}

// floorMayStay reports whether the hard rows hold, and their y is not on its way back from an overshoot,
// which the floor would slow to a crawl.
func (r *run) floorMayStay() bool {
	if r.now.infeasibility > r.options.Tol/10 {
		return false
	}
	growth := 0.0
	for i, dy := range r.step.y {
		if r.isHard(i) {
			growth += dy * r.at.y[i]
		}
	}
	return growth >= 0 || r.now.error() <= r.options.Tol || r.mu > r.leastBarrier()
}

// relax lowers ω̃ after a step that the model predicted well. Its floor goes down only when that is
// all that keeps the rows from holding, as at a solution without multipliers.
func (r *run) relax() {
	if r.omegaTilde > 0 {
		if r.omegaTilde /= 100; r.omegaTilde < r.floor {
			r.omegaTilde = 0
		}
		return
	}
	if r.isHeldBack() && !r.floorMayStay() && r.subproblemResidual() < nearlySolved {
		r.lowerOmegaTilde(0.01)
	}
}

// finishSubproblem is the paper's outer step. It is due once the subproblem's residual is below the rows'.
func (r *run) finishSubproblem(s *stride) {
	rows := 0.0
	for i := range r.m {
		rows = larger(rows, math.Abs(r.rowError(r.at, i)))
	}
	if r.subproblemResidual() > max(rows, 10*r.mu) && s.verdict != byTrust {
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

// reinMultipliers estimates y afresh when it has run away. A large y makes H indefinite, and the
// shift for that makes y larger still.
func (r *run) reinMultipliers() error {
	const suspect, patience = 10, 15
	slope := max(1, maxAbs(r.at.G))
	if r.shifted++; r.shift <= suspect*slope {
		r.shifted = 0
	}
	if r.plan.pace != eager || r.shift == 0 || maxAbs(r.at.y) <= suspect || r.shifted < patience && r.stationarityResidual() <= suspect*slope {
		return nil
	}
	r.shifted, r.floor = 0, r.startingFloor()
	err := r.estimateMultipliers()
	copy(r.lambda, r.at.y)
	r.factored = false
	r.assess()
	return err
}

func (r *run) lowerOmegaTilde(factor float64) {
	if r.omegaTilde *= factor; r.omegaTilde < r.floor {
		r.floor = max(leastDelta, max(r.omegaTilde, r.floor*factor))
		r.omegaTilde = 0
	}
}
