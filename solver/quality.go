package solver

import (
	"math"

	"malm/solver/internal/kernel"
)

// quality says how good a point is. Only scaledError is not in the user's units.
type quality struct {
	objective, penalty    float64
	violation, optimality float64
	// rowError is the largest relative residual of a row, and infeasibility the largest relative
	// violation of a hard one.
	rowError, infeasibility float64
	// userError is the largest of the measures that tol bounds. scaledError is the same in the method's
	// units; it keeps a problem in tiny units from passing before it is solved.
	userError, scaledError float64
	// lenientError is userError less the estimated error of differences.
	lenientError float64
	// blurred says that nothing but the error of differences keeps the point from passing.
	blurred bool
	// confirmed says that the point would be reported as a solution.
	confirmed bool
}

var unassessed = quality{infeasibility: math.Inf(1), userError: math.Inf(1), lenientError: math.Inf(1),
	scaledError: math.Inf(1), objective: math.Inf(1)}

const (
	// looseTol is still a success where rounding puts tol out of reach. It leaves room below 1e-6 for
	// the rounding of whoever checks the result.
	looseTol = 9e-7
	// roundingAllowance times |J|ᵀ|y| is what the rounding of y and J leaves in the dual residual.
	roundingAllowance = 4 * epsilon
	// scaledSlack is how much looser the test is in the method's units, which are only a guess.
	scaledSlack = 10
	// pessimism is the factor by which the bound on the error of differences tends to exceed that error.
	pessimism = 30
)

func (q *quality) value() float64 { return q.objective + q.penalty }

func (q *quality) error() float64 { return max(q.userError, q.scaledError/scaledSlack) }

// passable reports whether the point is a success if no better one can be reached.
func (q *quality) passable(tol float64) bool {
	tol = max(tol, looseTol)
	return q.lenientError <= tol && q.scaledError <= 100*tol
}

// beats ranks solutions first, then by feasibility, then by value.
func (q *quality) beats(other *quality, tol float64) bool {
	solves, otherSolves := q.passable(tol), other.passable(tol)
	margin := max(tol, looseTol) * max(math.Abs(q.value()), math.Abs(other.value()))
	switch {
	case solves != otherSolves:
		return solves
	case solves && other.confirmed:
		return q.value() < other.value()-margin
	case solves:
		return q.error() < other.error() || q.value() < other.value()-margin
	case max(q.infeasibility, other.infeasibility) > max(tol, looseTol):
		return q.infeasibility < other.infeasibility
	default:
		return q.value() <= other.value()
	}
}

// formDual fills dual with σ∇f − Jᵀy. Inconsistent rows have multipliers of size ‖c‖/ω that cancel
// in this sum, so the error of each product and each addition is carried along.
func (r *run) formDual(sigma float64, y []float64) {
	sum, carry, size := r.dual, r.scratch[:r.n], r.dualSize
	for j, g := range r.at.G {
		sum[j], carry[j], size[j] = sigma*g, 0, 0
	}
	for i, yi := range y {
		if yi == 0 {
			continue
		}
		values := r.at.J[r.jacobian.Start[i]:r.jacobian.Start[i+1]]
		for k, j := range r.jacobian.Line(i) {
			term := kernel.ExactProduct(-yi, values[k])
			total := kernel.Twofold{High: sum[j], Low: carry[j]}.Plus(term)
			sum[j], carry[j] = total.High, total.Low
			size[j] += math.Abs(term.High)
		}
	}
	for j := range sum {
		sum[j] += carry[j]
	}
	if r.model.Estimates() {
		r.model.DualError(r.dualError, sigma, y)
	}
}

// assess measures the current point, and keeps it if it is the best so far.
func (r *run) assess() {
	r.formDual(1, r.at.y)
	r.now = quality{objective: r.at.F / r.model.Scale.F}
	u := r.measureUnits()
	r.assessRows(&u)
	r.assessVariables(&u)
	if q := &r.now; !finite(q.value()) || !allFinite(r.dual) || !allFinite(r.dualSize) || !allFinite(r.at.y) ||
		math.IsNaN(q.userError+q.lenientError+q.scaledError) { // an overflow hides the residuals
		q.userError, q.lenientError, q.scaledError, q.blurred = math.Inf(1), math.Inf(1), math.Inf(1), false
	}
	if r.now.beats(&r.best, r.options.Tol) {
		r.keep()
	}
}

// units holds the sizes against which residuals count: max(1, ‖∇f‖∞) and max(1, |f + penalty|),
// for the user and for the method, both expressed in the method's units of f.
type units struct{ userSlope, userValue, slope, value float64 }

func (r *run) measureUnits() units {
	scale, penalty := &r.model.Scale, 0.0
	for i, omega := range r.omega {
		if omega > 0 {
			excess := r.excess(r.at.C[i], i)
			penalty += excess * excess / (2 * omega)
		}
	}
	r.now.penalty = penalty / scale.F
	value := math.Abs(r.at.F + penalty)
	u := units{userSlope: scale.F, userValue: max(scale.F, value), slope: 1, value: max(1, value)}
	for j, g := range r.at.G {
		u.userSlope = larger(u.userSlope, math.Abs(g)/scale.Variable[j])
		if math.Abs(g) > u.slope && r.room(j, r.at.X[j], g) > 1e-3 { // a slope against a bound says nothing of the others
			u.slope = math.Abs(g)
		}
	}
	return u
}

// excess is how far a value lies beyond the limits of a row.
func (r *run) excess(value float64, row int) float64 {
	return value - clamp(value, r.lower[r.n+row], r.upper[r.n+row])
}

// room is the distance from value to the limit of v[index] that a multiplier of this sign belongs to.
func (r *run) room(index int, value, multiplier float64) float64 {
	if multiplier > 0 {
		return larger(0, value-r.lower[index])
	}
	return larger(0, r.upper[index]-value)
}

func (r *run) assessRows(u *units) {
	q := &r.now
	for i, scale := range r.model.Scale.Row {
		c, y := r.at.C[i], r.at.y[i]
		shifted := c + r.omega[i]*y
		excess, size := math.Abs(r.excess(shifted, i)), math.Abs(c)
		relative := excess / larger(scale, size)
		q.rowError = larger(q.rowError, relative)
		q.scaledError = larger(q.scaledError, excess/larger(1, size))
		if r.isHard(i) {
			q.violation = larger(q.violation, excess/scale)
			q.infeasibility = larger(q.infeasibility, larger(relative, excess/larger(1, size)/100))
		}
		if y != 0 && r.hasSlack(i) {
			room := r.room(r.n+i, shifted, y)
			q.userError = larger(q.userError, math.Abs(y)*smaller(scale/u.userSlope, room/u.userValue))
			q.scaledError = larger(q.scaledError, math.Abs(y)*smaller(1, room)/u.slope)
		}
	}
	q.userError = larger(q.userError, q.rowError)
	q.lenientError = q.userError
}

func (r *run) assessVariables(u *units) {
	q, tol := r.now, max(r.options.Tol, looseTol)
	visible, perSlope, perValue := q.userError, 1/u.slope, 1/u.userValue
	perSize, perF := 1/larger(u.slope, u.value), 1/r.model.Scale.F
	for j, scale := range r.model.Scale.Variable {
		x, z := r.at.X[j], r.dual[j]
		rounding, room := roundingAllowance*r.dualSize[j], r.room(j, x, z)
		if r.softRows == 0 { // with soft rows, the size of the next step guards against a large y instead
			rounding = smaller(rounding, looseTol*u.userSlope*scale)
		}
		size := larger(0, math.Abs(z)-rounding)
		weight, noise := smaller(1/(u.userSlope*scale), room*perValue), r.dualError[j]
		// The error of differences is excused while it is small in the user's units or the method's.
		// Beyond that the residual says nothing, and the error counts instead.
		excused := looseTol * larger(u.userSlope*scale, u.slope)
		if r.model.Constant {
			excused = larger(excused, looseTol*r.dualSize[j])
		}
		doubt := larger(0, noise*(1.0/pessimism)-excused)
		q.userError = larger(q.userError, (size+doubt)*weight)
		q.lenientError = larger(q.lenientError, (larger(0, size-smaller(noise, excused))+doubt)*weight)
		visible = larger(visible, (size-noise)*weight)
		reach := larger(perSlope, math.Abs(x)*perSize)
		q.scaledError = larger(q.scaledError, larger(0, size-noise)*smaller(reach, room*perSlope))
		if !leansOnBound(z, room, tol*u.userValue) {
			q.optimality = larger(q.optimality, math.Abs(z)*perF/scale)
		}
	}
	q.blurred = visible <= tol && q.lenientError > tol
	r.now = q
}

// leansOnBound reports whether a variable's dual residual is the multiplier of one of its bounds.
func leansOnBound(z, room, tol float64) bool { return math.Abs(z)*room <= tol }

// keep copies the current point into the result.
func (r *run) keep() {
	r.best = r.now
	out, scale, p := r.result, &r.model.Scale, r.at
	tol := max(r.options.Tol, looseTol) * max(1, math.Abs(r.now.value())) * scale.F
	for j, variable := range scale.Variable {
		out.X[j], out.Gradient[j], out.BoundMultipliers[j] = p.X[j]*variable, p.G[j]/(variable*scale.F), 0
		if len(r.limits) > 0 && leansOnBound(r.dual[j], r.room(j, p.X[j], r.dual[j]), tol) {
			out.BoundMultipliers[j] = r.dual[j] / (variable * scale.F)
		}
	}
	for i, row := range scale.Row {
		out.Constraints[i], out.Multipliers[i] = p.C[i]/row, p.y[i]*row/scale.F
	}
	out.Objective, out.Penalty = r.now.objective, r.now.penalty
	out.Violation, out.Optimality = r.now.violation, r.now.optimality
	out.OmegaTilde, out.Barrier = r.omegaTilde, r.mu/scale.F
	if !finite(out.Barrier) { // a result must be a valid warm start
		out.Barrier = 0
	}
}
