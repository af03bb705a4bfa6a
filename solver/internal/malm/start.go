package malm

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/nlp"
	"malm/solver/internal/vec"
)

// StartCold sets the slacks, multipliers and parameters for an iteration from the current x.
// Without rows, the barrier's share of the objective, μ for each limit, is kept below f and its slope. It would
// otherwise drive x the further from the answer, the finer a mesh is.
func (m *Method) StartCold() error {
	const share = 0.03
	mu := firstBarrier
	if m.M == 0 {
		mu = min(mu, share*max(1, math.Abs(m.At.F), floats.Norm(m.At.G, 1))/float64(len(m.Limits)))
	}
	return m.start(mu, nlp.BoundPush)
}

// Restart is StartCold in mid-solve, with a barrier that suits the progress so far. It scales f down if that has grown
// steep, and after a stall up if it has faded.
func (m *Method) Restart(stalled bool) error {
	mu := m.step.Mu * m.RescaleObjective(m.At, &m.Dual, stalled)
	mu = vec.Clamp(max(mu, m.Now.Infeasibility/10), m.leastBarrier(), firstBarrier)
	distance := min(nlp.BoundPush, mu)
	if err := m.MoveInside(distance); err != nil {
		return err
	}
	return m.start(mu, distance)
}

func (m *Method) forget() {
	m.memory = memory{leastRowError: math.Inf(1), depth: 1}
	m.step.Begin()
	m.Curvature.Forget()
}

// start keeps the slacks the given relative distance from their limits.
func (m *Method) start(mu, distance float64) error {
	p := m.At
	if m.forget(); m.Setting != Newton && m.M > 0 {
		m.step.OmegaTilde = firstOmegaTilde
	}
	for i, c := range p.C {
		p.S[i] = nlp.Inside(c, m.Lower[m.N+i], m.Upper[m.N+i], distance)
	}
	for k := range m.Limits {
		m.step.Mu = mu
		p.Gap[k] = m.Limits[k].GapAt(p.V, 1)
		if p.Z[k] = mu / firstBarrier; distance < nlp.BoundPush {
			p.Z[k] = min(mu/p.Gap[k], largestEstimate)
		}
	}
	clear(p.Y)
	m.report()
	if m.Setting != Newton {
		return m.resetMultipliers()
	}
	m.PriceOutputs(p, m.work)
	m.moveLambda()
	m.unestimated = m.M > 0
	m.Assess()
	return nil
}

// StartNear continues from a point that is close to a solution, with its y and with the z of its variables.
// Gaps and multipliers are opened up in proportion to the residual, so that limits can still become active or inactive.
func (m *Method) StartNear(z []float64, omegaTilde, mu float64) error {
	p := m.At
	if m.forget(); m.Setting != Newton {
		m.step.OmegaTilde = min(omegaTilde, firstOmegaTilde)
	}
	for i, c := range p.C {
		p.S[i] = vec.Clamp(c+m.Omega[i]*p.Y[i], m.Lower[m.N+i], m.Upper[m.N+i])
	}
	m.moveLambda()
	for k, l := range m.Limits {
		if row := int(l.Index) - m.N; row >= 0 {
			p.Z[k] = vec.Max(0, l.Sign*p.Y[row])
		} else {
			p.Z[k] = vec.Max(0, l.Sign*z[l.Index])
		}
	}
	m.report()
	m.Assess()
	residual := m.subproblemResidual()
	if m.Setting == Paper && m.M > 0 { // the merit function alone cannot travel with a tiny ω̃
		m.step.OmegaTilde = max(m.step.OmegaTilde, min(residual, firstOmegaTilde))
	}
	if len(m.Limits) == 0 {
		return nil
	}
	mu = vec.Clamp(max(mu, residual/100), m.leastBarrier(), firstBarrier)
	for k, l := range m.Limits {
		wanted := min(mu/max(p.Z[k], math.Sqrt(mu)), nlp.BoundPush*(m.Upper[l.Index]-m.Lower[l.Index]))
		if l.Sign*(p.V[l.Index]-l.Value) < wanted {
			p.V[l.Index] = l.Value + l.Sign*wanted
		}
		p.Gap[k] = l.GapAt(p.V, wanted)
		p.Z[k] = max(p.Z[k], mu/p.Gap[k])
	}
	m.step.Mu = mu
	if err := m.Evaluate(p); err != nil {
		return err
	}
	m.report()
	m.Assess()
	return nil
}
