package malm

import (
	"math"

	"gonum.org/v1/gonum/floats"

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
	return 1e-3 * m.depth * m.Tol * min(m.Now.Extent, max(m.Scale.F, math.Abs(m.At.F)))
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
		if centred, err := m.centre(); err != nil || centred || m.descends() {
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
	step, count := &m.step, len(m.Limits)
	primal, dual := step.Use.Longest(1)
	gap, z, dv, dz, target := m.At.Gap[:count], m.At.Z[:count], step.V, step.Z[:count], step.Target[:count]
	var before, after float64
	for k, l := range m.Limits {
		opening := l.Sign * dv[l.Index]
		before += gap[k] * z[k]
		after += (gap[k] + primal*opening) * (z[k] + dual*dz[k])
		target[k] = -primal * dual * opening * dz[k]
	}
	ratio, residual := max(after/before, 0), max(vec.MaxAbs(step.Residual), m.stationarityResidual())
	wanted := max(ratio*ratio*ratio*before/float64(count), barrierLag*residual*min(1, math.Sqrt(residual)))
	step.Mu = max(min(step.Mu, wanted), m.leastBarrier())
	if primal < jammed {
		m.raiseBarrier(dual)
	}
	floats.AddConst(step.Mu, target)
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

// centre adds Gondzio's corrections, and reports whether it has kept any. Those that it keeps descend.
// The trial point is free meanwhile, and holds the step to fall back on.
func (m *Method) centre() (centred bool, err error) {
	step, kept, accuracy := &m.step, m.Trial, m.pathAccuracy()
	if m.System.IsSure(accuracy) {
		accuracy = math.Inf(1)
	}
	for range maxCentrings {
		use := step.Use
		primal, dual := use.Longest(1)
		if min(primal, dual) > centredLength {
			break
		}
		copy(kept.V, step.V)
		copy(kept.Y, step.Y)
		copy(kept.Z, step.Z)
		m.aimAtCentre(min(1, 1.5*primal+0.2), min(1, 1.5*dual+0.2))
		if err := step.Solve(m.At, m.Dual.Value, accuracy); err != nil {
			return false, err
		}
		if newPrimal, newDual := step.Use.Longest(1); !(newPrimal >= primal && newPrimal+newDual > 1.01*(primal+dual) && m.descends()) {
			copy(step.V, kept.V)
			copy(step.Y, kept.Y)
			copy(step.Z, kept.Z)
			step.Use = use
			break
		}
		centred = true
	}
	return centred, nil
}

// aimAtCentre moves the target of each gap·z that would stray from μ at these lengths.
func (m *Method) aimAtCentre(primal, dual float64) {
	step, count := &m.step, len(m.Limits)
	gap, z, dv, dz, target := m.At.Gap[:count], m.At.Z[:count], step.V, step.Z[:count], step.Target[:count]
	low, high := step.Mu/centralBand, step.Mu*centralBand
	for k, l := range m.Limits {
		if product := (gap[k] + primal*l.Sign*dv[l.Index]) * (z[k] + dual*dz[k]); product < low {
			target[k] += low - product
		} else if product > high {
			target[k] -= vec.Min(product-high, high)
		}
	}
}
