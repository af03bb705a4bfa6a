package solver

import "math"

// A trial point is judged by two measures. The merit function
//
//	M = f + μ·barrier − λᵀ(c − s) + Σ ĉ²/(2δ) + Σ r²/(2δ),   ĉ = c − s + ωλ,
//
// has the subproblem's minimisers, and every Newton step descends on it. When δ is tiny it allows
// only short steps along curved rows, so MALM also accepts what a filter accepts. That compares
//
//	φ = f + Σ ωy²/2 + μ·barrier   and   θ = ‖c − s + ωy‖.
//
// Changes are summed term by term, because the constant parts can be 1e12 times as large.

// baseline describes the current point and the step from it.
type baseline struct {
	theta, phiSlope, meritSlope float64
	// allowance is the rise in φ that the filter tolerates.
	allowance float64
	// These are the changes that rounding alone can cause.
	thetaNoise, phiNoise, meritNoise float64
}

// change describes a trial point against the current one.
type change struct {
	theta, value, barrier, phi, merit float64
	// lagrangian is the part of the change in φ that is not bought by leaving the rows.
	lagrangian float64
}

// noiseFactor turns the size of a function's terms into a bound on its rounding error.
const noiseFactor = 10 * epsilon

// slopes returns the derivatives of φ and of M along the step.
func (r *run) slopes() (phi, merit float64) {
	p, step := r.at, &r.step
	for j, dx := range step.v[:r.n] {
		phi += p.G[j] * dx
		merit += r.dual[j] * dx
	}
	for i, y := range p.y {
		residual := r.residual[i]
		phi += r.omega[i] * y * step.y[i]
		merit += y*step.v[r.n+i] - residual*(2*residual/r.delta[i]+step.y[i])
	}
	barrier := 0.0
	for k, l := range r.limits {
		barrier += l.sign * step.v[l.index] * (float64(l.drag) - 1/p.gap[k])
	}
	return phi + r.mu*barrier, merit + r.mu*barrier
}

func (r *run) measureBaseline() (b baseline) {
	p := r.at
	b.phiSlope, b.meritSlope = r.slopes()
	size := math.Abs(p.F) + r.mu*float64(len(r.limits))
	for j, x := range p.X {
		size += math.Abs(p.G[j] * x)
	}
	b.phiNoise, b.meritNoise = noiseFactor*size, noiseFactor*size
	for i, y := range p.y {
		e, noise := r.rowError(p, i), r.rowNoise(i)
		b.theta += e * e
		b.thetaNoise += noise * noise
		b.phiNoise += noiseFactor * r.omega[i] * y * y
		b.meritNoise += noise * (math.Abs(y) + noise/r.delta[i])
	}
	b.theta, b.thetaNoise = math.Sqrt(b.theta), math.Sqrt(b.thetaNoise)
	return b
}

// rowNoise bounds the rounding error of a row at the current point.
func (r *run) rowNoise(i int) float64 {
	size, values := math.Abs(r.at.C[i]), r.at.J[r.jacobian.Start[i]:r.jacobian.Start[i+1]]
	for k, j := range r.jacobian.Line(i) {
		size += math.Abs(values[k] * r.at.X[j])
	}
	return noiseFactor * size
}

func (r *run) measureChange() (c change) {
	p, q := r.at, r.trial
	c.value = q.F - p.F
	c.merit = c.value
	for i, y := range p.y {
		e := r.rowError(q, i)
		c.theta += e * e
		c.lagrangian -= q.y[i] * (e - r.rowError(p, i))
		c.value += r.omega[i] * (q.y[i] - y) * (q.y[i] + y) / 2
		moved := (q.C[i] - p.C[i]) - (q.s[i] - p.s[i])
		before, after := r.residual[i], r.rowResidual(q, i)
		c.merit += (moved*(before+moved/2)+(after-before)*(after+before)/2)/r.delta[i] - moved*y
	}
	c.theta = math.Sqrt(c.theta)
	if len(r.limits) > 0 {
		c.barrier = r.barrierChange()
	}
	c.phi = c.value + r.mu*c.barrier
	c.merit += r.mu * c.barrier
	c.lagrangian += c.phi
	return c
}
