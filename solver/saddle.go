package solver

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// Newton's method keeps every symmetry of its start, and so can end on a saddle. A stationary point
// where the system needs a shift has a direction of negative curvature, which leads away from it.

const (
	maxEscapes        = 10
	inverseIterations = 60
	// flatCurvature, relative to the largest entry of H, is too little to be told from a flat valley.
	flatCurvature = 1e-7
	// escapeRange is how far an escape may leave a row, relative to the size of its terms.
	escapeRange = 0.1
	// escapeBarrier is the share of an escape's gain that the barrier may take back, so that limits can be left.
	escapeBarrier = 0.01
)

// negativeCurvature looks for such a direction in the system with the present H, stiffness and
// dualDiagonal. It leaves it in solution, with a largest entry of 1 in x, and returns its curvature, or 0.
func (r *run) negativeCurvature() (float64, error) {
	shift := flatCurvature * maxAbs(r.hessianValues)
	if shift == 0 || r.escapes == maxEscapes {
		return 0, nil
	}
	least := shift
	for ; ; shift *= 4 {
		for j := range r.n {
			r.primalDiagonal[j] = r.stiffness[j] + shift
		}
		if err := r.factorize(); err == nil {
			break
		} else if !errors.Is(err, errSingular) || shift > largestShift {
			return 0, ignoreSingular(err)
		}
		if shift == least {
			shift = max(shift, r.lastShift/16)
		}
	}
	if shift == least {
		return 0, nil
	}
	clear(r.rhs)
	scatter(r.rhs[:r.n], uint64(r.escapes))
	for _, j := range r.model.Fixed {
		r.rhs[j] = 0
	}
	curvature := 0.0
	for range inverseIterations {
		if err := r.solveSystem(roughAccuracy); err != nil {
			return 0, ignoreSingular(err)
		}
		size, before := maxAbs(r.solution[:r.n]), curvature
		for k := range r.solution {
			r.solution[k] /= size
		}
		curvature = 0
		for j, dx := range r.solution[:r.n] {
			curvature += dx * (r.rhs[j]/size - shift*dx)
			r.rhs[j] = dx
		}
		if curvature < -least && curvature > 1.1*before {
			break
		}
	}
	if !(curvature < -least) {
		return 0, nil
	}
	r.escapes++
	return curvature, nil
}

func ignoreSingular(err error) error {
	if errors.Is(err, errSingular) {
		return nil
	}
	return err
}

// alongCurvature tries moves along ±step, ever shorter, until one lowers a function by a fair share
// of what the curvature promises. decrease evaluates the trial point at move.
func (r *run) alongCurvature(curvature, noise float64, decrease func() (float64, error)) (bool, error) {
	clear(r.move.y)
	for length := 1 + maxAbs(r.at.X); -curvature*length*length > 100*noise; length /= 2 {
		for _, sign := range [2]float64{1, -1} {
			for k, dv := range r.step.v {
				r.move.v[k] = sign * length * dv
			}
			actual, err := decrease()
			if err == nil && actual > -curvature*length*length/8 {
				if err = r.completeTrial(); err == nil {
					return true, nil
				}
			}
			if err == nil || errors.Is(err, ErrUndefined) {
				err = r.poll()
			}
			if err != nil {
				return false, err
			}
		}
	}
	return false, nil
}

// leaveSaddle steps off the current stationary point if it is no minimiser. The last factorisation settles
// that, unless the step from it was long and has changed H.
func (r *run) leaveSaddle() (bool, error) {
	convex := r.factored && r.shift == 0 && !r.isSecant() && !r.barrierHidCurvature()
	if convex && floats.EqualApprox(r.at.X, r.trial.X, shortStep) && floats.EqualApprox(r.at.y, r.trial.y, shortStep) {
		return false, nil
	}
	if r.model.Estimates() && r.isSecant() && !r.looksSymmetric() {
		return false, nil
	}
	before := digest(r.hessianValues)
	if known, err := r.trueHessian(1, r.at.y); err != nil || !known || convex && digest(r.hessianValues) == before {
		return false, err
	}
	for k, gap := range r.at.gap {
		if gap > push { // a solve that took no step still has its first z
			r.at.z[k] = min(r.at.z[k], r.options.Tol/gap)
		}
	}
	r.linearise()
	curvature, err := r.negativeCurvature()
	if err != nil || curvature == 0 {
		return false, err
	}
	copy(r.step.v, r.solution[:r.n])
	for i := range r.m {
		r.step.v[r.n+i] = r.slackStep(i, 0, 0)
	}
	noise := max(noiseFactor, r.options.Tol/100) * (1 + math.Abs(r.at.F))
	if moved, err := r.alongCurvature(curvature, noise, r.lagrangianDecrease); err != nil || !moved {
		return false, err
	}
	if err := r.mayStep(); err != nil {
		return false, err
	}
	if len(r.limits) > 0 {
		r.mu = clamp(escapeBarrier*math.Abs(r.trial.F-r.at.F)/float64(len(r.limits)), r.mu, firstBarrier)
	}
	for k, gap := range r.trial.gap {
		r.trial.z[k] = max(r.at.z[k], min(r.mu/gap, 1))
	}
	r.advance()
	r.forgetCurvature()
	r.assess()
	return true, r.record(1)
}

// looksSymmetric reports whether a variable has stayed where it began, or two have moved alike. Without
// derivatives the search for curvature costs n² calls, so it is made only on that suspicion.
func (r *run) looksSymmetric() bool {
	moves := r.scratch[:0]
	for j, x := range r.at.X {
		if min(x-r.lower[j], r.upper[j]-x) > push/2 {
			moves = append(moves, math.Abs(x-r.origin[j]))
		}
	}
	slices.Sort(moves)
	last := 0.0
	for _, move := range moves {
		if move-last <= 1e-5*(1+move) {
			return true
		}
		last = move
	}
	return false
}

// barrierHidCurvature reports whether inactive limits added enough to the last system to make its inertia
// right by themselves.
func (r *run) barrierHidCurvature() bool {
	visible := 1e-4 * maxAbs(r.hessianValues)
	for k, z := range r.trial.z {
		if before := z / r.trial.gap[k]; visible > 0 && before > visible && r.at.z[k]/r.at.gap[k] < before/2 {
			return true
		}
	}
	return false
}

// lagrangianDecrease is the fall in f − yᵀ(c − s), which to second order is the fall in f along the rows.
func (r *run) lagrangianDecrease() (float64, error) {
	if r.longestPrimal(r.move.v, boundaryFraction) < 1 {
		return 0, nil
	}
	if err := r.placeTrial(); err != nil {
		return 0, err
	}
	p, q := r.at, r.trial
	decrease := p.F - q.F
	for i, y := range p.y {
		moved := q.C[i] - p.C[i] - r.move.v[r.n+i]
		if math.Abs(r.rowError(q, i)) > escapeRange*(1+r.rowNoise(i)/noiseFactor) {
			return 0, nil
		}
		decrease += y * moved
	}
	return decrease, nil
}

// leaveFitSaddle steps off a stationary point of Φ that is no minimiser.
func (r *run) leaveFitSaddle() (bool, error) {
	f := &r.fitting
	if f.value <= 100*f.noise || f.curved && f.damping <= f.leastDamping {
		return false, nil
	}
	if known, err := r.trueHessian(0, r.lambda); err != nil || !known {
		return false, err
	}
	r.lastShift = 0
	curvature, err := r.negativeCurvature()
	if err != nil || curvature == 0 {
		return false, err
	}
	copy(r.step.v, r.solution[:r.n])
	if moved, err := r.alongCurvature(curvature, max(f.noise, 1e-10*f.value), r.actualDecrease); err != nil || !moved {
		return false, err
	}
	r.advance()
	r.beginFit(r.fitAim)
	return true, r.record(1)
}
