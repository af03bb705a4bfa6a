package search

import (
	"math"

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
	p, step := s.At, s.step
	for j, dx := range step.V[:s.N] {
		phi += p.G[j] * dx
		merit += s.Dual.Value[j] * dx
	}
	for i, y := range p.Y {
		residual := step.Residual[i]
		phi += s.Omega[i] * y * step.Y[i]
		merit += y*step.V[s.N+i] - residual*(2*residual/step.Delta[i]+step.Y[i])
	}
	barrier := 0.0
	for k, l := range s.Limits {
		barrier += l.Sign * step.V[l.Index] * (float64(l.Damping) - 1/p.Gap[k])
	}
	return phi + step.Mu*barrier, merit + step.Mu*barrier
}

func (s *Search) measureBaseline() (b baseline) {
	p := s.At
	b.phiSlope, b.meritSlope = s.Slopes()
	size := math.Abs(p.F) + s.step.Mu*float64(len(s.Limits))
	for j, x := range p.X {
		size += math.Abs(p.G[j] * x)
	}
	b.phiNoise = noiseFactor*size + 2*s.ObjectiveNoise()
	b.meritNoise = b.phiNoise
	for i, y := range p.Y {
		e, noise := s.RowError(p, i), noiseFactor*s.RowTerms(p, i)+2*s.RowNoise(i)
		b.theta += e * e
		b.thetaNoise += noise * noise
		b.phiNoise += noiseFactor * s.Omega[i] * y * y
		b.meritNoise += noise * (math.Abs(y) + noise/s.step.Delta[i])
	}
	b.theta, b.thetaNoise = math.Sqrt(b.theta), math.Sqrt(b.thetaNoise)
	return b
}

func (s *Search) measureChange() (c change) {
	p, q, step := s.At, s.Trial, s.step
	c.value = q.F - p.F
	c.merit = c.value
	for i, y := range p.Y {
		e := s.RowError(q, i)
		c.theta += e * e
		c.lagrangian -= q.Y[i] * (e - s.RowError(p, i))
		c.value += s.Omega[i] * (q.Y[i] - y) * (q.Y[i] + y) / 2
		moved := (q.C[i] - p.C[i]) - (q.S[i] - p.S[i])
		before, after := step.Residual[i], step.RowResidual(&s.Problem, q, i)
		c.merit += (moved*(before+moved/2)+(after-before)*(after+before)/2)/step.Delta[i] - moved*y
	}
	c.theta = math.Sqrt(c.theta)
	if len(s.Limits) > 0 {
		c.barrier = s.barrierChange()
	}
	c.phi = c.value + step.Mu*c.barrier
	c.merit += step.Mu * c.barrier
	c.lagrangian += c.phi
	return c
}

// barrierChange returns the barrier at the trial point minus that at the current one, without the factor μ.
func (s *Search) barrierChange() (change float64) {
	product, after := 1.0, s.Trial.Gap // one logarithm serves many gaps
	for k, gap := range s.At.Gap {
		change += float64(s.Limits[k].Damping) * (after[k] - gap)
		if product *= after[k] / gap; product < 1e-100 || product > 1e100 {
			change, product = change-math.Log(product), 1
		}
	}
	return change - math.Log(product)
}
