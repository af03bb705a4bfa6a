package qp

import (
	"errors"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"malm/solver/internal/hessian"
	"malm/solver/internal/kkt"
	"malm/solver/internal/newton"
	"malm/solver/internal/nlp"
	"malm/solver/internal/sparse"
	"malm/solver/internal/vec"
)

// random builds a strictly convex programme at x = 0. Some of its rows repeat others, and they may well clash.
func random(t *testing.T, r *rand.Rand, n, m int) (q *Programme, b *mat.SymDense) {
	t.Helper()
	jacobian, lower := sparse.Dense(m, n), sparse.DenseLower(n)
	p := &nlp.Problem{Given: &nlp.Definition{}, Model: nlp.Model{N: n, M: m, JacobianLayout: &jacobian, HessianLayout: &lower,
		Interrupt: func() error { return nil }}}
	factors, err := kkt.New(lower.Pattern, jacobian.Pattern, kkt.Options{Threads: 1})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(factors.Close)
	q = &Programme{OmegaTilde: 1e-4}
	at, h, system, pool := new(nlp.Point), new(hessian.Hessian), new(newton.System), &vec.Pool{Storage: make([]float64, 99*(n+m)+2*n*(n+m))}
	p.Reserve(pool)
	p.ReservePoint(pool, at)
	h.Reserve(pool, p, hessian.Given, lower.Pattern)
	system.Reserve(pool, p, h, factors)
	q.Reserve(pool, p, h, system)

	b = mat.NewSymDense(n, nil)
	for j := range n {
		column := mat.NewVecDense(n, nil)
		for k := range n {
			column.SetVec(k, r.NormFloat64())
		}
		b.SymRankOne(b, math.Pow(10, -3*r.Float64()), column)
		b.SetSym(j, j, b.At(j, j)+1e-3)
		at.G[j] = 3 * r.NormFloat64()
	}
	for i := range n {
		for j := range i + 1 {
			h.Values[i*(i+1)/2+j] = b.At(i, j)
		}
	}
	for k := range at.J {
		if at.J[k] = float64(r.IntN(5) - 2); k/n%4 == 3 {
			at.J[k] = at.J[k-n]
		}
	}
	guess := make([]float64, n+m)
	for k := range n + m {
		p.Lower[k], p.Upper[k] = [...]float64{-1, 0, math.Inf(-1)}[r.IntN(3)], [...]float64{0.5, 1, math.Inf(1)}[r.IntN(3)]
		guess[k] = float64(r.IntN(3) - 1)
	}
	for i := range m {
		at.C[i], at.Y[i], p.Omega[i] = r.NormFloat64(), r.NormFloat64(), [...]float64{0, 0, 0.1}[r.IntN(3)]
		if p.Omega[i] > 0 {
			p.SoftRows++
		}
		if r.IntN(6) == 0 {
			p.Lower[n+i], p.Upper[n+i] = 0, 0
		}
	}
	slope := make([]float64, n)
	p.FormSlope(slope, at, 1, at.Y)
	q.Begin(at, make([]float64, n))
	q.Linearise(at, slope, false)
	for _, k := range q.Inequalities {
		if q.Side[k] = guess[k]; !vec.Finite(q.limit(k)) {
			q.Side[k] = 0
		}
	}
	return q, b
}

// residual is the largest error in the programme's conditions, beside its multipliers.
func residual(q *Programme, b *mat.SymDense) (worst float64) {
	p, at, n := q.problem, q.at, q.problem.N
	var slope mat.VecDense
	slope.MulVec(b, mat.NewVecDense(n, q.Value[:n]))
	dual, values := floats.AddTo(make([]float64, n), at.G, slope.RawVector().Data), append([]float64(nil), q.Value[:n]...)
	floats.Sub(dual, q.Multiplier[:n])
	for i, y := range q.Multiplier[n:] {
		row := at.J[i*n:][:n]
		floats.AddScaled(dual, -y, row)
		values = append(values, at.C[i]+floats.Dot(row, q.Value[:n])+p.Omega[i]*y+max(0, q.OmegaTilde-p.Omega[i])*(y-at.Y[i]))
	}
	for k, value := range values {
		worst = max(worst, math.Abs(value-vec.Clamp(value-q.Multiplier[k], p.Lower[k], p.Upper[k])))
	}
	return max(worst, vec.MaxAbs(dual)/(1+vec.MaxAbs(q.Multiplier)))
}

func TestAnyGuessLeadsToTheSolution(t *testing.T) {
	r, relaxed := rand.New(rand.NewPCG(1, 2)), 0
	for trial := range 600 {
		n, m := 1+r.IntN(4+trial/20), r.IntN(4+trial/12)
		q, b := random(t, r, n, m)
		if err := q.Solve(500); err != nil {
			t.Fatalf("trial %d: %v", trial, err)
		}
		if worst := residual(q, b); !(worst <= 1e-8) {
			t.Fatalf("trial %d, with n = %d and m = %d: the conditions fail by %g", trial, n, m, worst)
		}
		for j, side := range q.Side[:n] {
			if side != 0 && q.Value[j] != q.limit(j) {
				t.Fatalf("trial %d: variable %d is held at %g, off its bound", trial, j, q.Value[j])
			}
		}
		if q.budget > 0 {
			relaxed++
		}
		if before := q.system.Factorizations; q.Exact && (q.Solve(500) != nil || q.system.Factorizations > before) {
			t.Fatalf("trial %d: the solution's own working set needed another factorisation", trial)
		}
	}
	if relaxed < 100 || relaxed > 500 {
		t.Errorf("%d of the programmes needed the relaxation, so one of the two methods is hardly tested", relaxed)
	}
}

func TestSinglePivotsSettleWhereBlocksOvershoot(t *testing.T) {
	r, unsettled, rescued := rand.New(rand.NewPCG(3, 4)), 0, 0
	for trial := range 1500 {
		q, b := random(t, r, 4+r.IntN(8), r.IntN(4))
		wrong, err := q.pivot()
		if !errors.Is(err, ErrUnsettled) || wrong.count > fewErrors {
			continue
		}
		if unsettled++; q.pivotSingly(wrong) != nil {
			continue
		}
		if rescued++; !(residual(q, b) <= 1e-8) {
			t.Fatalf("trial %d: the conditions fail by %g", trial, residual(q, b))
		}
	}
	if rescued < 10 || 2*rescued < unsettled {
		t.Errorf("%d of %d programmes were settled", rescued, unsettled)
	}
}
