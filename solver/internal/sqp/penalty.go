package sqp

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/nlp"
	"malm/solver/internal/vec"
)

// penalty is Han and Powell's exact penalty function, which judges a trial point:
//
//	P = f + Σ ωy²/2 + Σ weight·dist(c + ωy, limits)
type penalty struct {
	weights []float64
	// forgiven is the part of each row's residual that the step leaves alone.
	forgiven []float64
	// residuals are those of the current point, and tried those of the trial point.
	residuals, tried []float64
	// past describes the last few points.
	past [3]struct {
		value     float64
		residuals []float64
	}
	// slope is the change of P that the linearisation predicts for the whole step, and mending the rows' share of it.
	slope, mending float64
}

const (
	// A weight is at least weightMargin times its multiplier, and twice that at a kink, where the programme sees only
	// one side. It falls by halves, but stays within weightLag of that.
	weightMargin, weightLag = 1.1, 100
	// leastWeight lets P see a row that has no multiplier.
	leastWeight = 1e-8
	// noiseFactor turns the size of a function's terms into a bound on its rounding error.
	noiseFactor = 10 * vec.Epsilon
)

// formResiduals fills the distances in P.
func (m *Method) formResiduals(out []float64, at *nlp.Point) {
	rows := len(out)
	c, y, omega, forgiven, low, high := at.C[:rows], at.Y[:rows], m.Omega[:rows], m.forgiven[:rows], m.Lower[m.N:][:rows], m.Upper[m.N:][:rows]
	for i := range out {
		out[i] = math.Abs(vec.Excess(c[i]-forgiven[i]+omega[i]*y[i], low[i], high[i]))
	}
}

func (m *Method) value(at *nlp.Point) float64 {
	value := at.F
	for i := 0; i < m.M && m.SoftRows > 0; i++ {
		value += m.Omega[i] * at.Y[i] * at.Y[i] / 2
	}
	return value
}

// weigh updates the weights so that the step descends on P, and sets its slope.
func (m *Method) weigh() {
	at, margin := m.At, weightMargin
	if m.kinked {
		margin *= 2
	}
	m.formResiduals(m.residuals, at)
	rise, bought, gained := floats.Dot(at.G, m.d), 0.0, 0.0
	for i, y := range m.y {
		wanted := margin * math.Abs(y)
		if m.weights[i] = vec.Clamp((m.weights[i]+wanted)/2, wanted, weightLag*(wanted+1)); m.elastic {
			m.weights[i] = math.Abs(y) // with these, the step minimises the model of P although it leaves a residual
		}
		left := m.Excess(at.C[i]-m.forgiven[i]+m.RowProduct(at, i, m.d)+m.Omega[i]*y, i)
		gain := m.residuals[i] - math.Abs(left)
		rise, bought, gained = rise+m.Omega[i]*at.Y[i]*(y-at.Y[i]), bought+m.weights[i]*gain, gained+gain
	}
	if gained > 0 && !m.elastic {
		extra := max(leastWeight, (rise*(1+weightMargin)/2-bought)/gained)
		floats.AddConst(extra, m.weights)
		bought += extra * gained
	}
	m.slope, m.mending = rise-bought, bought/(bought-rise)
}

// allowance enters the current point among the last few, and returns how far P at the worst of those lies above it.
// A first trial may rise so far, as in the search of Grippo, Lampariello and Lucidi.
func (m *Method) allowance() (above float64) {
	judged := m.steps - m.unjudged
	now := &m.past[judged%len(m.past)]
	now.value = m.value(m.At)
	copy(now.residuals, m.residuals)
	if m.kinked {
		return 0
	}
	for _, then := range m.past[:min(judged+1, len(m.past))] {
		above = max(above, then.value-now.value+floats.Dot(m.weights, then.residuals)-floats.Dot(m.weights, now.residuals))
	}
	return above
}

// noise is the change of P that rounding and measured noise alone can cause.
func (m *Method) noise() float64 {
	size := math.Abs(m.value(m.At))
	for j, x := range m.At.X {
		size += math.Abs(m.At.G[j] * x)
	}
	for i, weight := range m.weights {
		if m.side[m.N+i] != 0 {
			size += weight * m.RowTerms(m.At, i)
		}
	}
	return noiseFactor*size + 2*m.LagrangianNoise()
}

// trialPenalty is the rows' part of P at the trial point.
func (m *Method) trialPenalty() float64 { return floats.Dot(m.weights, m.tried) }

// trialChange is summed term by term, since the constant parts can be 1e12 times as large.
func (m *Method) trialChange() float64 {
	at, trial := m.At, m.Trial
	change := trial.F - at.F
	for i, y := range trial.Y {
		change += m.Omega[i]*(y-at.Y[i])*(y+at.Y[i])/2 + m.weights[i]*(m.tried[i]-m.residuals[i])
	}
	return change
}
