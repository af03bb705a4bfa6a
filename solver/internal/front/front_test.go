package front

import (
	"flag"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"
)

// TestMain seeds the property tests. Flags on the command line override it.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "400", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

func drawMatrix(t *rapid.T) *mat.SymDense {
	family := rapid.SampledFrom(slices.Sorted(maps.Keys(families))).Draw(t, "family")
	return families[family](seeded(rapid.Uint64().Draw(t, "seed")), rapid.IntRange(1, 90).Draw(t, "order"))
}

func drawThreshold(t *rapid.T) float64 {
	return rapid.SampledFrom([]float64{0.01, 0.1, 0.5, 0.9}).Draw(t, "threshold")
}

func TestWholeMatrices(t *testing.T) {
	var w Workspace
	rapid.Check(t, func(t *rapid.T) {
		a := drawMatrix(t)
		f := newFront(a, a.SymmetricDim(), rapid.IntRange(0, 3).Draw(t, "padding"))
		pivoting := Pivoting{drawThreshold(t), rapid.Bool().Draw(t, "mayDelay")}
		r := factor(t, &w, f, pivoting, nil)
		if r.Eliminated != f.N {
			t.Fatalf("%d of %d eliminated", r.Eliminated, f.N)
		}
		checkFactors(t, a, f, pivoting, r)
		checkInertia(t, a, f, r)
	})
}

func TestPartialFronts(t *testing.T) {
	var w Workspace
	delays := 0
	rapid.Check(t, func(t *rapid.T) {
		a := drawMatrix(t)
		n := a.SymmetricDim()
		f := newFront(a, n-rapid.IntRange(0, n).Draw(t, "trailing"), rapid.IntRange(0, 3).Draw(t, "padding"))
		if rapid.Bool().Draw(t, "fresh") {
			makeFresh(a, f)
		}
		pivoting := Pivoting{drawThreshold(t), true}
		r := factor(t, &w, f, pivoting, nil)
		checkFactors(t, a, f, pivoting, r)
		checkInertia(t, a, f, r)
		_, s := unpack(f, r.Eliminated)
		for j := r.Eliminated; j < f.P; j++ {
			delays++
			largest := mat.Norm(s.ColView(j), math.Inf(1))
			if math.Abs(s.At(j, j)) > 1.01*min(pivoting.Threshold, maxThreshold)*largest {
				t.Fatalf("candidate %d was delayed with the pivot %g in a column of size %g", j, s.At(j, j), largest)
			}
		}
	})
	if delays == 0 {
		t.Error("no case delayed a pivot")
	}
}

func TestPartialFrontsThatMayNotDelay(t *testing.T) {
	var w Workspace
	rapid.Check(t, func(t *rapid.T) {
		n := rapid.IntRange(2, 70).Draw(t, "order")
		family := rapid.SampledFrom([]string{"hollow", "badlyScaled", "rowsFirstKKT"}).Draw(t, "family")
		a := families[family](seeded(rapid.Uint64().Draw(t, "seed")), n)
		f := newFront(a, rapid.IntRange(2, n).Draw(t, "candidates"), 0)
		pivoting := Pivoting{Threshold: rapid.SampledFrom([]float64{0, 1e-8, 0.1}).Draw(t, "threshold")}
		checkFactors(t, a, f, pivoting, factor(t, &w, f, pivoting, nil))
	})
}

func TestFrontsOfSeveralBlocks(t *testing.T) {
	var w Workspace
	for name, family := range families {
		t.Run(name, func(t *testing.T) {
			for _, candidates := range []int{5, 290, 410} {
				a := family(seeded(3), 410)
				f, pivoting := newFront(a, candidates, 1), Pivoting{0.01, true}
				makeFresh(a, f)
				checkFactors(t, a, f, pivoting, factor(t, &w, f, pivoting, nil))
			}
		})
	}
}

func TestSolvesInvertTheFactors(t *testing.T) {
	var w Workspace
	rapid.Check(t, func(t *rapid.T) {
		a := drawMatrix(t)
		n := a.SymmetricDim()
		f := newFront(a, n-rapid.IntRange(0, n).Draw(t, "trailing"), rapid.IntRange(0, 3).Draw(t, "padding"))
		q := factor(t, &w, f, Pivoting{0.1, true}, nil).Eliminated
		l, d := unpack(f, q)
		b := make([]float64, n)
		for i := range b {
			b[i] = math.Sin(float64(i + 1))
		}
		check := func(name string, m mat.Matrix, rows int, solve func(x []float64)) {
			x := slices.Clone(b)
			solve(x)
			for i := range rows {
				residual, size := b[i], 0.0
				for j, v := range x[:rows] {
					residual -= m.At(i, j) * v
					size += math.Abs(m.At(i, j) * v)
				}
				dropped := m == d && x[i] == 0 && d.At(i, i) == 0
				if !dropped && !(math.Abs(residual) <= 1e-13*size) {
					t.Fatalf("%s leaves %g in row %d", name, residual, i)
				}
			}
		}
		check("Forward", l, n, func(x []float64) { Forward(q, f.Panel, f.LDPanel, x) })
		check("Backward", l.T(), n, func(x []float64) { Backward(q, f.Panel, f.LDPanel, x) })
		check("Diagonal", d, q, func(x []float64) { Diagonal(f.DInv, x[:q]) })
	})
}

func TestZeroRowsCountAsZero(t *testing.T) {
	var w Workspace
	rapid.Check(t, func(t *rapid.T) {
		n := rapid.IntRange(1, 60).Draw(t, "order")
		a := indefinite(seeded(rapid.Uint64().Draw(t, "seed")), n)
		rows := rapid.SliceOfNDistinct(rapid.IntRange(0, n-1), 1, n, rapid.ID).Draw(t, "rows")
		for _, i := range rows {
			for j := range n {
				a.SetSym(i, j, 0)
			}
		}
		f, pivoting := newFront(a, n, 0), Pivoting{drawThreshold(t), rapid.Bool().Draw(t, "mayDelay")}
		r := factor(t, &w, f, pivoting, nil)
		if r.Zero != len(rows) {
			t.Fatalf("%+v with %d zero rows", r, len(rows))
		}
		checkFactors(t, a, f, pivoting, r)
	})
}

// An entry that is not finite must show as a zero pivot, or be handed on in S.
func TestEntriesThatAreNotFiniteNeverVanish(t *testing.T) {
	var w Workspace
	rapid.Check(t, func(t *rapid.T) {
		a := drawMatrix(t)
		n := a.SymmetricDim()
		index := rapid.IntRange(0, n-1)
		bad := rapid.SampledFrom([]float64{math.NaN(), math.Inf(1), math.Inf(-1)})
		a.SetSym(index.Draw(t, "row"), index.Draw(t, "column"), bad.Draw(t, "value"))
		f := newFront(a, n-index.Draw(t, "trailing"), 0)
		r := factor(t, &w, f, Pivoting{drawThreshold(t), rapid.Bool().Draw(t, "mayDelay")}, nil)
		_, d := unpack(f, r.Eliminated)
		rest := 0.0
		if q := r.Eliminated; q < n {
			rest = mat.Sum(d.Slice(q, n, q, n))
		}
		if r.Zero == 0 && math.Abs(rest) <= math.MaxFloat64 {
			t.Fatalf("%+v, and S is finite", r)
		}
	})
}

func TestKnownSmallMatrices(t *testing.T) {
	for name, c := range map[string]struct {
		entries    []float64
		candidates int
		mayDelay   bool
		want       [3]int
	}{
		"exchange":            {[]float64{0, 1, 1, 0}, 2, false, [3]int{1, 1, 0}},
		"huge exchange":       {[]float64{0, 1e300, 1e300, 0}, 2, false, [3]int{1, 1, 0}},
		"tiny exchange":       {[]float64{0, 1e-300, 1e-300, 0}, 2, false, [3]int{1, 1, 0}},
		"rank one":            {[]float64{1, 2, 2, 4}, 2, false, [3]int{1, 0, 1}},
		"subnormal pivot":     {[]float64{1e-320, 0, 0, -1}, 2, false, [3]int{0, 1, 1}},
		"small pivot delayed": {[]float64{1e-9, 1, 1, 0}, 1, true, [3]int{}},
		"small pivot forced":  {[]float64{1e-9, 1, 1, 0}, 1, false, [3]int{1, 0, 0}},
		"zero pivot forced":   {[]float64{0, 1, 1, 0}, 1, false, [3]int{0, 0, 1}},
	} {
		f := newFront(mat.NewSymDense(2, c.entries), c.candidates, 0)
		r := factor(t, new(Workspace), f, Pivoting{0.01, c.mayDelay}, nil)
		if got := [3]int{r.Positive, r.Negative, r.Zero}; got != c.want {
			t.Errorf("%s: inertia %v, want %v", name, got, c.want)
		}
	}
}

func TestEmptyFront(t *testing.T) {
	if r := factor(t, new(Workspace), &Front{}, Pivoting{}, nil); r != (Result{}) {
		t.Errorf("got %+v", r)
	}
}
