package ldl

import (
	"math"

	"malm/internal/memory"
	"malm/solver/internal/arena"
	"malm/solver/internal/kernel"
	"malm/solver/internal/team"
)

// lowParts extends the entries of L and D⁻¹ to twice the working precision.
type lowParts struct{ factors, inverse []float64 }

// TwofoldBytes returns the memory that the first FactorizeTwofold adds.
func (f *Static) TwofoldBytes() int64 { return 8 * int64(len(f.factors)+len(f.perm)) }

// FactorizeTwofold is Factorize in twice the working precision, for the matrix high + low.
// Solve uses the rounded factors. For a definite matrix their error grows only with the
// root of the condition number, as that of an orthogonal factorisation does.
func (f *Static) FactorizeTwofold(high, low *Values, noise float64, scratch []float64, t *team.Team) (Inertia, error) {
	if f.low == nil {
		f.low = &lowParts{memory.Slab[float64](len(f.factors)), make([]float64, len(f.perm))}
	}
	return f.factorize(high, low, noise, scratch, t)
}

// eliminateTwofold is eliminateRow in twice the working precision.
func (f *Static) eliminateTwofold(k int, reach []int32, high, low *Values) float64 {
	y, factors, lows := arena.View[kernel.Twofold](f.work, len(f.perm)), f.factors, f.low.factors
	for _, e := range f.line(int32(k)) {
		y[e.index] = kernel.Twofold{High: high.at(e.source), Low: low.at(e.source)}
	}
	pivot, subtracted := kernel.Twofold{High: high.Diagonal[f.perm[k]], Low: low.Diagonal[f.perm[k]]}, 0.0
	for _, j := range reach {
		c := &f.columns[j]
		rows, at := f.rows[c.start:c.start+c.filled], int(c.start)
		c.filled++
		u := y[j].Normal()
		y[j] = kernel.Twofold{}
		opposite := u.Negated()
		for _, i := range rows {
			y[i] = y[i].Plus(opposite.Times(kernel.Twofold{High: factors[at], Low: lows[at]}))
			at++
		}
		l := u.Times(kernel.Twofold{High: f.inverse[j], Low: f.low.inverse[j]})
		factors[at], lows[at] = l.High, l.Low
		pivot = pivot.Plus(opposite.Times(l))
		subtracted += math.Abs(l.High * u.High)
	}
	pivot = pivot.Normal()
	inverse := pivot.Inverse()
	f.subtracted[k], f.inverse[k], f.low.inverse[k] = subtracted, inverse.High, inverse.Low
	return pivot.High
}
