package kkt

import (
	"math"
	"math/big"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/mat"

	"malm/solver/internal/kernel"
	"malm/solver/internal/sparse"
)

// rows builds a pattern and its values, row by row.
type rows struct {
	sparse.Pattern
	values []float64
}

func (r *rows) add(entries map[int]float64) {
	if r.Start == nil {
		r.Start = []int32{0}
	}
	begin := len(r.Index)
	for j := range entries {
		r.Index = append(r.Index, int32(j))
	}
	slices.Sort(r.Index[begin:])
	for _, j := range r.Index[begin:] {
		r.values = append(r.values, entries[int(j)])
	}
	r.Start = append(r.Start, int32(len(r.Index)))
}

func assemble(h, j rows, primal, dual []float64) *matrix {
	k := newMatrix(h.Pattern, j.Pattern)
	k.hessian, k.jacobian, k.primal, k.dual = h.values, j.values, primal, dual
	return &k
}

func constant(n int, value float64) []float64 { return slices.Repeat([]float64{value}, n) }

func normal(random *rand.Rand, n int) []float64 {
	x := make([]float64, n)
	for i := range x {
		x[i] = random.NormFloat64()
	}
	return x
}

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 1)) }

// recipe describes a random matrix. Shares are those of entries that are present.
type recipe struct {
	n, m                                       int
	diagonalShare, hessianShare, jacobianShare float64
	shift, dual                                float64
}

func (r recipe) build(random *rand.Rand) *matrix {
	line := func(length int, share float64) map[int]float64 {
		entries := map[int]float64{}
		for j := range length {
			if random.Float64() < share {
				entries[j] = random.NormFloat64()
			}
		}
		return entries
	}
	var h, j rows
	for i := range r.n {
		entries := line(i, r.hessianShare)
		if random.Float64() < r.diagonalShare {
			entries[i] = random.NormFloat64()
		}
		h.add(entries)
	}
	for range r.m {
		j.add(line(r.n, r.jacobianShare))
	}
	return assemble(h, j, constant(r.n, r.shift), constant(r.m, r.dual))
}

func (k *matrix) symDense() *mat.SymDense {
	a := mat.NewSymDense(k.order(), nil)
	for i := range k.order() {
		columns, values, diagonal := k.row(i)
		for p, j := range columns {
			a.SetSym(i, int(j), values[p])
		}
		a.SetSym(i, i, diagonal)
	}
	return a
}

// trueInertia reports whether K has m negative eigenvalues, and whether rounding leaves that clear.
func (k *matrix) trueInertia() (ok, certain bool) {
	var eigen mat.EigenSym
	eigen.Factorize(k.symDense(), false)
	negative, smallest, largest := 0, math.Inf(1), 0.0
	for _, v := range eigen.Values(nil) {
		if v < 0 {
			negative++
		}
		smallest, largest = min(smallest, math.Abs(v)), max(largest, math.Abs(v))
	}
	return negative == k.m, smallest > 1e-12*largest
}

// exactError is the backward error that Solve promises, with the residual in extended precision.
func (k *matrix) exactError(x, rhs []float64) float64 {
	weights, size := make([]float64, len(x)), make([]float64, len(x))
	for i, v := range x {
		block := x[:k.n]
		if i >= k.n {
			block = x[k.n:]
		}
		weights[i] = math.Abs(v) + negligibleShare*kernel.MaxAbs(block)
	}
	residual := make([]big.Float, len(x))
	for i := range x {
		residual[i].SetPrec(200).SetFloat64(rhs[i])
		size[i] = math.Abs(rhs[i])
	}
	var term big.Float
	subtract := func(i, j int, v float64) {
		residual[i].Sub(&residual[i], term.SetPrec(200).Mul(big.NewFloat(v), big.NewFloat(x[j])))
		size[i] += math.Abs(v) * weights[j]
	}
	for i := range x {
		columns, values, diagonal := k.row(i)
		if i < k.n {
			_, _, diagonal = k.hessianRow(i)
			subtract(i, i, k.primal[i])
		}
		subtract(i, i, diagonal)
		for p, j := range columns {
			subtract(i, int(j), values[p])
			subtract(int(j), i, values[p])
		}
	}
	worst := 0.0
	for i := range residual {
		if r, _ := residual[i].Float64(); r != 0 {
			worst = max(worst, math.Abs(r)/size[i])
		}
	}
	return worst
}

// failer is the part of testing.TB that rapid has too.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func analyse(t failer, k *matrix, options Options) *System {
	t.Helper()
	s, err := New(k.h, k.j, options)
	if err != nil {
		t.Fatalf("New: %v", err)
	}
	return s
}

func factorize(t failer, s *System, k *matrix) bool {
	t.Helper()
	ok, err := s.Factorize(k.hessian, k.jacobian, k.primal, k.dual)
	if err != nil {
		t.Fatalf("Factorize: %v", err)
	}
	return ok
}

// solveAndCheck solves, and recomputes the backward error.
func solveAndCheck(t failer, s *System, k *matrix, rhs []float64) []float64 {
	t.Helper()
	const tolerance = 1e-13
	x := make([]float64, len(rhs))
	reported, err := s.Solve(x, rhs, tolerance)
	if err != nil || reported > tolerance {
		t.Fatalf("Solve reached %g on %T, with error %v", reported, s.current(), err)
	}
	if exact := k.exactError(x, rhs); exact > 2*tolerance {
		t.Fatalf("Solve reported %g on %T, but the backward error is %g", reported, s.current(), exact)
	}
	return x
}
