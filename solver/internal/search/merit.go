package search

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/vec"
)

// A trial point is judged by two measures. The merit function
//
//	M = f + μ·barrier − λᵀ(c − s) + Σ ĉ²/(2δ) + Σ r²/(2δ),   ĉ = c − s + ωλ,
//
// has the subproblem's minimisers, and every Newton step descends on it. When δ is tiny it allows
// only short steps along curved rows, so the default also accepts what a filter accepts. That compares
//
//	φ = f + Σ ωy²/2 + μ·barrier   and   θ = ‖c − s + ωy‖.
//
// Changes are summed term by term, because the constant parts can be 1e12 times as large.

// baseline describes the current point and the step from it.
type baseline struct {
	theta, phiSlope, meritSlope float64
	// rowSize is the norm of the sizes of the rows' terms.
	rowSize float64
	// These are the changes that rounding and noise alone can cause.
	thetaNoise, phiNoise, meritNoise float64
}

// change describes a trial point against the current one.
type change struct {
	theta, value, barrier, phi, merit float64
	// lagrangian is the part of the change in φ that is not bought by leaving the rows.
	lagrangian float64
}

// noiseFactor turns the size of a function's terms into a bound on its rounding error.
const noiseFactor = 10 * vec.Epsilon

// Slopes returns the derivatives of φ and of M along the step.
func (s *Search) Slopes() (phi, merit float64) {
	p, step, m := s.At, s.step, s.M
	phi, merit = floats.Dot(p.G, step.V[:s.N]), floats.Dot(s.Dual.Value, step.V[:s.N])
	omega, r, delta, ds, dy := s.Omega[:m], step.Residual[:m], step.Delta[:m], step.V[s.N:][:m], step.Y[:m]
	for i, y := range p.Y[:m] {
		phi += omega[i] * y * dy[i]
		merit += y*ds[i] - r[i]*(2*r[i]/delta[i]+dy[i])
	}
	barrier, dv, gap := 0.0, step.V, p.Gap[:len(s.Limits)]
	for k, l := range s.Limits {
		barrier += l.Sign * dv[l.Index] * (float64(l.Damping) - 1/gap[k])
	}
	return phi + step.Mu*barrier, merit + step.Mu*barrier
}

func (s *Search) measureBaseline() baseline {
	p, m := s.At, s.M
	size := math.Abs(p.F) + s.step.Mu*float64(len(s.Limits))
	for j, x := range p.X {
		size += math.Abs(p.G[j] * x)
	}
	terms, c, slack, omega, delta := s.residual[:m], p.C[:m], p.S[:m], s.Omega[:m], s.step.Delta[:m]
	s.FormRowTerms(terms, p)
	for i := 0; i < m && s.MayBeNoisy(); i++ {
		terms[i] += 2 * s.RowNoise(i) / noiseFactor
	}
	var theta, thetaNoise, penalty, meritNoise float64
	for i, y := range p.Y[:m] {
		e, noise := c[i]-slack[i]+omega[i]*y, noiseFactor*terms[i]
		theta += e * e
		thetaNoise += noise * noise
		penalty += omega[i] * y * y
		meritNoise += noise * (math.Abs(y) + noise/delta[i])
	}
	noise := noiseFactor*size + 2*s.ObjectiveNoise()
	b := baseline{theta: math.Sqrt(theta), thetaNoise: math.Sqrt(thetaNoise), phiNoise: noise + noiseFactor*penalty, meritNoise: noise + meritNoise}
	if b.rowSize = b.thetaNoise / noiseFactor; s.OffCentre {
		for i := range terms {
			terms[i] = s.RowSize(p, i)
		}
		b.rowSize = floats.Norm(terms, 2)
	}
	b.phiSlope, b.meritSlope = s.Slopes()
	return b
}

func (s *Search) measureChange() change {
	p, q, step, m := s.At, s.Trial, s.step, s.M
	c0, s0, y0, r0 := p.C[:m], p.S[:m], p.Y[:m], step.Residual[:m]
	c1, s1, y1, r1 := q.C[:m], q.S[:m], q.Y[:m], s.residual[:m]
	var theta, bought, penalty, rows float64
	for i, delta := range step.Delta[:m] {
		omega := s.Omega[i]
		e, moved := c1[i]-s1[i]+omega*y1[i], (c1[i]-c0[i])-(s1[i]-s0[i])
		theta += e * e
		bought += y1[i] * (moved + omega*(y1[i]-y0[i]))
		penalty += omega * (y1[i] - y0[i]) * (y1[i] + y0[i]) / 2
		rows += (moved*(r0[i]+moved/2)+(r1[i]-r0[i])*(r1[i]+r0[i])/2)/delta - moved*y0[i]
	}
	c := change{theta: math.Sqrt(theta), value: q.F - p.F + penalty, barrier: s.barrierChange()}
	c.phi = c.value + step.Mu*c.barrier
	c.merit = q.F - p.F + rows + step.Mu*c.barrier
	c.lagrangian = c.phi - bought
	return c
}

// barrierChange returns the barrier at the trial point minus that at the current one, without the factor μ.
func (s *Search) barrierChange() (change float64) {
	before, after := s.At.Gap[:len(s.Limits)], s.Trial.Gap[:len(s.Limits)]
	product := 1.0 // one logarithm serves many gaps
	for k, l := range s.Limits {
		change += float64(l.Damping) * (after[k] - before[k])
		if product *= after[k] / before[k]; product < 1e-100 || product > 1e100 {
			change, product = change-math.Log(product), 1
		}
	}
	return change - math.Log(product)
}
