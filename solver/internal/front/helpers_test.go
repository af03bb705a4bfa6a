package front

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/mat"

	"malm/solver/internal/team"
)

type failer interface {
	Helper()
	Fatalf(string, ...any)
}

func symmetric(n int, entry func(i, j int) float64) *mat.SymDense {
	a := mat.NewSymDense(n, nil)
	for j := range n {
		for i := j; i < n; i++ {
			a.SetSym(i, j, entry(i, j))
		}
	}
	return a
}

func indefinite(rng *rand.Rand, n int) *mat.SymDense {
	return symmetric(n, func(_, _ int) float64 { return rng.NormFloat64() })
}

// shifted is a random matrix whose first rows are shifted by a multiple of √n.
// The eigenvalues of the unshifted block lie within about 2√n.
func shifted(rng *rand.Rand, n, rows int, shift float64) *mat.SymDense {
	a := indefinite(rng, n)
	for i := range rows {
		a.SetSym(i, i, a.At(i, i)+shift*math.Sqrt(float64(n)))
	}
	return a
}

func definite(rng *rand.Rand, n int) *mat.SymDense { return shifted(rng, n, n, 4) }

// kkt is [B Jᵀ; J −ωI] with a third as many rows in J as in all, and a tiny ω.
func kkt(rng *rand.Rand, n int, shift float64) *mat.SymDense {
	unknowns := n - n/3
	a := shifted(rng, n, unknowns, shift)
	for j := unknowns; j < n; j++ {
		a.SetSym(j, j, -1e-8)
		for i := j + 1; i < n; i++ {
			a.SetSym(i, j, 0)
		}
	}
	return a
}

func convexKKT(rng *rand.Rand, n int) *mat.SymDense { return kkt(rng, n, 4) }

func nonconvexKKT(rng *rand.Rand, n int) *mat.SymDense { return kkt(rng, n, 0) }

// rowsFirstKKT puts the tiny diagonal first, where no natural pivot is acceptable.
func rowsFirstKKT(rng *rand.Rand, n int) *mat.SymDense {
	a := convexKKT(rng, n)
	return symmetric(n, func(i, j int) float64 { return a.At(n-1-i, n-1-j) })
}

// hollow has a zero diagonal, and so needs 2×2 pivots.
func hollow(rng *rand.Rand, n int) *mat.SymDense {
	a := indefinite(rng, n)
	for i := range n {
		a.SetSym(i, i, 0)
	}
	return a
}

// sparseIntegers is often exactly singular.
func sparseIntegers(rng *rand.Rand, n int) *mat.SymDense {
	return symmetric(n, func(_, _ int) float64 {
		if rng.IntN(n) > 1 {
			return 0
		}
		return float64(rng.IntN(5) - 2)
	})
}

func badlyScaled(rng *rand.Rand, n int) *mat.SymDense {
	scales := make([]float64, n)
	for i := range scales {
		scales[i] = math.Pow(10, 6*rng.Float64()-3)
	}
	return symmetric(n, func(i, j int) float64 { return scales[i] * scales[j] * rng.NormFloat64() })
}

var families = map[string]func(*rand.Rand, int) *mat.SymDense{
	"definite": definite, "indefinite": indefinite, "hollow": hollow,
	"convexKKT": convexKKT, "nonconvexKKT": nonconvexKKT, "rowsFirstKKT": rowsFirstKKT,
	"sparseIntegers": sparseIntegers, "badlyScaled": badlyScaled,
}

// newFront copies a, with NaN in all the storage that Factor must not use.
func newFront(a *mat.SymDense, p, padding int) *Front {
	n := a.SymmetricDim()
	nan := []float64{math.NaN()}
	f := &Front{N: n, P: p, LDPanel: n + padding, LDSchur: n - p + padding, Perm: make([]int32, p)}
	f.Panel = slices.Repeat(nan, max(0, p*f.LDPanel-padding))
	f.Schur = slices.Repeat(nan, max(0, (n-p)*f.LDSchur-padding))
	f.DInv = slices.Repeat(nan, 2*p)
	for j := range n {
		for i := j; i < n; i++ {
			*f.at(i, j) = a.At(i, j)
		}
	}
	return f
}

func (f *Front) at(i, j int) *float64 {
	if j < f.P {
		return &f.Panel[i+j*f.LDPanel]
	}
	return &f.Schur[i-f.P+(j-f.P)*f.LDSchur]
}

// makeFresh turns the trailing block into zero in a, and into NaN in f.
func makeFresh(a *mat.SymDense, f *Front) {
	f.FreshSchur = true
	for j := f.P; j < f.N; j++ {
		for i := j; i < f.N; i++ {
			a.SetSym(i, j, 0)
			*f.at(i, j) = math.NaN()
		}
	}
}

func factor(t failer, w *Workspace, f *Front, pivoting Pivoting, workers *team.Team) Result {
	t.Helper()
	result, err := w.Factor(f, pivoting, workers)
	if err != nil {
		t.Fatalf("Factor: %v", err)
	}
	return result
}

// unpack returns [L₁ 0; L₂ I] and [D 0; 0 S].
func unpack(f *Front, q int) (l, d *mat.Dense) {
	l, d = mat.NewDense(f.N, f.N, nil), mat.NewDense(f.N, f.N, nil)
	for j := range f.N {
		l.Set(j, j, 1)
		for i := j; i < f.N; i++ {
			if i > j && j < q {
				l.Set(i, j, *f.at(i, j))
			} else {
				d.Set(i, j, *f.at(i, j))
				d.Set(j, i, *f.at(i, j))
			}
		}
	}
	for k := range q {
		if off := f.DInv[2*k+1]; off != 0 {
			sub := -off / (f.DInv[2*k]*f.DInv[2*k+2] - off*off)
			d.Set(k+1, k, sub)
			d.Set(k, k+1, sub)
		}
	}
	return l, d
}

// permuted returns the leading block of Π A Πᵀ.
func permuted(a *mat.SymDense, f *Front, order int) *mat.SymDense {
	origin := func(k int) int {
		if k < f.P {
			return int(f.Perm[k])
		}
		return k
	}
	return symmetric(order, func(i, j int) float64 { return a.At(origin(i), origin(j)) })
}

// congruence returns L·D·Lᵀ. gonum skips the zeros of a left factor, so D and L go there.
func congruence(l, d *mat.Dense) *mat.Dense {
	var dl, ldl mat.Dense
	dl.Mul(d, mat.DenseCopyOf(l.T()))
	ldl.Mul(l, &dl)
	return &ldl
}

// checkFactors multiplies the factors back together, and checks the result against them.
func checkFactors(t failer, a *mat.SymDense, f *Front, pivoting Pivoting, r Result) {
	t.Helper()
	q := r.Eliminated
	if r.Positive+r.Negative+r.Zero != q || q > f.P || q < f.P && !pivoting.MayDelay {
		t.Fatalf("%+v of %d candidates", r, f.P)
	}
	for k, from := range slices.Sorted(slices.Values(f.Perm)) {
		if int(from) != k || !r.Permuted && f.Perm[k] != from {
			t.Fatalf("Perm is %v, and Permuted %v", f.Perm, r.Permuted)
		}
	}
	l, d := unpack(f, q)
	got, want := congruence(l, d), permuted(a, f, f.N)
	absolute := func(_, _ int, v float64) float64 { return math.Abs(v) }
	l.Apply(absolute, l)
	d.Apply(absolute, d)
	bound, growth := congruence(l, d), 0.0
	for i := range f.N {
		for j := range i + 1 {
			if !(math.Abs(got.At(i, j)-want.At(i, j)) <= 1e-13*bound.At(i, j)) {
				t.Fatalf("entry (%d, %d) of LDLᵀ is %g, want %g", i, j, got.At(i, j), want.At(i, j))
			}
			if j < i {
				growth = max(growth, l.At(i, j))
			}
		}
	}
	if growth != r.Growth {
		t.Fatalf("Growth is %g, but L reaches %g", r.Growth, growth)
	}
	if (pivoting.MayDelay || f.P == f.N) && growth*min(pivoting.Threshold, maxThreshold) > 1+1e-12 {
		t.Fatalf("growth %g breaks the threshold %g", growth, pivoting.Threshold)
	}
}

// checkInertia compares with the eigenvalues of the eliminated block. One that
// is zero to rounding may count as anything.
func checkInertia(t failer, a *mat.SymDense, f *Front, r Result) {
	t.Helper()
	if r.Eliminated == 0 {
		return
	}
	block := permuted(a, f, r.Eliminated)
	var eigen mat.EigenSym
	if !eigen.Factorize(block, false) {
		t.Fatalf("no eigenvalues")
	}
	values, noise := eigen.Values(nil), 1e-11*mat.Norm(block, 1)
	positive, negative := 0, 0
	for _, v := range values {
		if v > noise {
			positive++
		} else if v < -noise {
			negative++
		}
	}
	if r.Positive < positive || r.Negative < negative {
		t.Fatalf("%+v, but %d eigenvalues are positive and %d negative", r, positive, negative)
	}
}
