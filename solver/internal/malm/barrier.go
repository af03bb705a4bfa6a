package malm

import (
	"math"

	"malm/solver/internal/newton"
	"malm/solver/internal/vec"
)

const (
	firstBarrier = 0.1
	// barrierLag keeps μ above this share of the residual: a barrier that falls too early jams the steps.
	barrierLag = 0.02
	// A step is jammed if the limits allow less than this share of it.
	jammed = 0.1
	// maxRaises is how often μ may rise before θ has to fall.
	maxRaises = 5
	// A step that the limits cut below centredLength gets up to maxCentrings corrections.
	centredLength, maxCentrings = 0.9, 2
	// centralBand is the factor around μ into which those bring each gap·z.
	centralBand = 10
)

// leastBarrier is small enough for complementarity to hold in the user's units and in the method's.
func (m *Method) leastBarrier() float64 {
	return 1e-3 * m.depth * m.Tol * min(1, max(m.Scale.F, math.Abs(m.At.F)))
}

// predictAndCorrect chooses μ and computes the step. The corrections are dropped if they lead uphill.
func (m *Method) predictAndCorrect() error {
	step := &m.step
	if len(m.Limits) > 0 && (step.Mu > m.leastBarrier() || m.taken.Longest < jammed) {
		clear(step.Target)
		if err := step.Solve(m.At, m.Dual.Value, math.Inf(1)); err != nil { // it only chooses μ, and is not worth refining
			return err
		}
		if !vec.AllFinite(m.System.Solution) {
			return newton.ErrSingular
		}
		m.chooseBarrier()
		if err := step.Solve(m.At, m.Dual.Value, m.pathAccuracy()); err != nil {
			return err
		}
		if err := m.centre(); err != nil || m.descends() {
			return err
		}
	}
	vec.Fill(step.Target, step.Mu)
	return step.Solve(m.At, m.Dual.Value, newton.StepAccuracy)
}

// pathAccuracy is what a step towards the central path is refined to. It need not be much finer than the barrier,
// unless a penalty magnifies its error.
func (m *Method) pathAccuracy() float64 {
	if m.SoftRows > 0 {
		return newton.StepAccuracy
	}
	return vec.Clamp(m.step.Mu, newton.StepAccuracy, newton.RoughAccuracy)
}

func (m *Method) descends() bool {
	_, slope := m.search.Slopes()
	return slope < 0
}

// chooseBarrier applies Mehrotra's rule to the step in hand, which must aim at gap·z = 0: μ falls as
// far as that step gets. It then aims the next solve at μ, less the step's second-order error.
func (m *Method) chooseBarrier() {
	step, count := &m.step, float64(len(m.Limits))
	primal, dual := m.LongestStep(m.At, step.V, 1), step.LongestDual(m.At, 1)
	var before, after float64
	for k, l := range m.Limits {
		gap, z := m.At.Gap[k], m.At.Z[k]
		before += gap * z
		after += (gap + primal*l.Sign*step.V[l.Index]) * (z + dual*step.Z[k])
	}
	ratio, residual := max(after/before, 0), m.subproblemResidual()
	wanted := max(ratio*ratio*ratio*before/count, barrierLag*residual*min(1, math.Sqrt(residual)))
	step.Mu = max(min(step.Mu, wanted), m.leastBarrier())
	if primal < jammed {
		m.raiseBarrier(dual)
	}
	for k, l := range m.Limits {
		step.Target[k] = step.Mu - primal*dual*l.Sign*step.V[l.Index]*step.Z[k]
	}
}

// raiseBarrier frees a jammed step. The duality gap is Σ gap·z and what it will cost to meet the rows, Σ |r·y|.
// A barrier far below that cost lets x run into its limits long before the rows hold. Each new μ empties the filter,
// so the steps could cycle if it went on rising while the rows gained nothing.
func (m *Method) raiseBarrier(dualLength float64) {
	step, w, cost := &m.step, &m.progress, 0.0
	for i, r := range step.Residual {
		if m.IsHard(i) {
			cost += math.Abs(r * (m.At.Y[i] + dualLength*step.Y[i]))
		}
	}
	if mu := cost / float64(len(m.Limits)); vec.Finite(mu) && mu > step.Mu && w.raises < maxRaises {
		step.Mu = mu
		w.raises++
	}
}

// centre adds Gondzio's corrections: each aims the products that would block a longer step back towards μ.
// The trial point is free meanwhile, and keeps the step to fall back on.
func (m *Method) centre() error {
	step, kept := &m.step, m.Trial
	primal, dual := m.LongestStep(m.At, step.V, 1), step.LongestDual(m.At, 1)
	for k := 0; k < maxCentrings && min(primal, dual) <= centredLength; k++ {
		copy(kept.V, step.V)
		copy(kept.Y, step.Y)
		copy(kept.Z, step.Z)
		aimPrimal, aimDual := min(1, 1.5*primal+0.2), min(1, 1.5*dual+0.2)
		for k, l := range m.Limits {
			product := (m.At.Gap[k] + aimPrimal*l.Sign*step.V[l.Index]) * (m.At.Z[k] + aimDual*step.Z[k])
			step.Target[k] += vec.Max(vec.Clamp(product, step.Mu/centralBand, step.Mu*centralBand)-product, -step.Mu*centralBand)
		}
		if err := step.Solve(m.At, m.Dual.Value, m.pathAccuracy()); err != nil {
			return err
		}
		newPrimal, newDual := m.LongestStep(m.At, step.V, 1), step.LongestDual(m.At, 1)
		if !(newPrimal >= primal && newPrimal+newDual > 1.01*(primal+dual) && m.descends()) {
			copy(step.V, kept.V)
			copy(step.Y, kept.Y)
			copy(step.Z, kept.Z)
			break
		}
		primal, dual = newPrimal, newDual
	}
	return nil
}
