package ldl

import (
	"flag"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"

	"malm/solver/internal/front"
	"malm/solver/internal/sparse"
	"malm/solver/internal/team"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

const testNoise = 0x1p-50

// sample is a random matrix [A Bᵀ; B −C] with a positive diagonal C, and random pairs.
type sample struct {
	Shape
	values Values
	full   *mat.SymDense
}

func drawSample(t *rapid.T, shifts ...float64) sample {
	random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 1))
	order := rapid.SampledFrom([]int{1, 2, 5, 12, 20, 21, 50, 140}).Draw(t, "order")
	perRow := rapid.SampledFrom([]float64{1, 2.5, 6, 200}).Draw(t, "entries in a row")
	shift := rapid.SampledFrom(shifts).Draw(t, "shift")
	s := sample{full: mat.NewSymDense(order, nil)}
	s.Shape = Shape{Leading: sparse.Pattern{Start: []int32{0}}, Trailing: sparse.Pattern{Start: []int32{0}}, Partner: slices.Repeat([]int32{None}, order)}
	positive := 1 + random.IntN(order)
	diagonal := make([]float64, order)
	for i := range order {
		pattern, values := &s.Leading, &s.values.Leading
		if i >= positive {
			pattern, values = &s.Trailing, &s.values.Trailing
		}
		for j := range min(i, positive) {
			if random.Float64()*float64(order) >= perRow {
				continue
			}
			pattern.Index, *values = append(pattern.Index, int32(j)), append(*values, random.NormFloat64())
			s.full.SetSym(i, j, (*values)[len(*values)-1])
			if s.Partner[i] == None && s.Partner[j] == None && random.IntN(3) == 0 {
				s.Partner[i], s.Partner[j] = int32(j), int32(i)
			}
		}
		pattern.Start = append(pattern.Start, int32(len(*values)))
		if diagonal[i] = shift + random.NormFloat64(); i >= positive {
			diagonal[i] = -math.Pow(10, -3*random.Float64())
		}
		s.full.SetSym(i, i, diagonal[i])
	}
	s.values.Diagonal = diagonal
	return s
}

func (s sample) order() int { return len(s.Partner) }

func (s sample) negative() (count int) {
	var eigen mat.EigenSym
	eigen.Factorize(s.full, false)
	for _, v := range eigen.Values(nil) {
		if v < 0 {
			count++
		}
	}
	return count
}

// checkInertia reports whether the factorisation ran to its end. It may stop only for too many negative pivots.
func (s sample) checkInertia(t *rapid.T, found Inertia, err error) bool {
	want, expected := s.negative(), s.order()-s.positive()
	if err != nil || found.Zero > 0 || found.Negative != want && (want <= expected || found.Negative <= expected) {
		t.Fatalf("found %+v and error %v, with %d negative eigenvalues", found, err, want)
	}
	return found.Positive+found.Negative == s.order() && want == expected
}

// factors gathers L and D⁻¹, with rows and columns in the matrix's own numbering.
type factors struct{ l, inverse *mat.Dense }

func newFactors(order int) factors {
	return factors{mat.NewDense(order, order, nil), mat.NewDense(order, order, nil)}
}

func (f factors) addPivots(indices []int32, inverse []float64) {
	for k, i := range indices {
		f.l.Set(int(i), int(i), 1)
		f.inverse.Set(int(i), int(i), inverse[2*k])
		if off := inverse[2*k+1]; off != 0 {
			f.inverse.Set(int(i), int(indices[k+1]), off)
			f.inverse.Set(int(indices[k+1]), int(i), off)
		}
	}
}

func (f factors) addFront(indices []int32, eliminated int, dense front.Front) {
	f.addPivots(indices[:eliminated], dense.DInv)
	for k, j := range indices[:eliminated] {
		for i := k + 1; i < len(indices); i++ {
			f.l.Set(int(indices[i]), int(j), dense.Panel[i+k*dense.LDPanel])
		}
	}
}

// check multiplies the factors back together, and tries a solve.
func (f factors) check(t *rapid.T, a *mat.SymDense, tolerance float64, solve func([]float64)) {
	var d, product mat.Dense
	if err := d.Inverse(f.inverse); err != nil {
		t.Fatalf("D: %v", err)
	}
	product.Product(f.l, &d, f.l.T())
	if product.Sub(&product, a); !(mat.Norm(&product, 1) <= tolerance*mat.Norm(a, 1)) {
		t.Fatalf("L·D·Lᵀ is off by %g", mat.Norm(&product, 1))
	}
	rhs := mat.NewVecDense(a.SymmetricDim(), nil)
	for i := range rhs.Len() {
		rhs.SetVec(i, math.Cos(float64(i)))
	}
	x, residual := mat.VecDenseCopyOf(rhs), new(mat.VecDense)
	solve(x.RawVector().Data)
	residual.MulVec(a, x)
	if residual.SubVec(residual, rhs); !(residual.Norm(1) <= tolerance*mat.Norm(a, 1)*x.Norm(1)) {
		t.Fatalf("the residual is %g", residual.Norm(1))
	}
}

func loadDense(a *mat.SymDense) *Dense {
	order, d := a.SymmetricDim(), new(Dense)
	d.Init(order, make([]float64, DenseFloats(order)))
	storage, ld := d.Matrix()
	for j := range order {
		for i := j; i < order; i++ {
			storage[i+j*ld] = a.At(i, j)
		}
	}
	return d
}

func checkDense(t *rapid.T, d *Dense, a *mat.SymDense) {
	f := newFactors(d.front.N)
	f.addFront(d.front.Perm, d.front.N, d.front)
	f.check(t, a, 1e-12, d.Solve)
}

func TestDense(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := drawSample(t, 0, 4)
		d, want := loadDense(s.full), s.negative()
		found, err := d.Factorize(Pivoting{Threshold: 0.1, Noise: testNoise, MaxNegative: want}, nil)
		if err != nil || found != (Inertia{Positive: s.order() - want, Negative: want}) {
			t.Fatalf("found %+v and error %v, with %d negative eigenvalues", found, err, want)
		}
		checkDense(t, d, s.full)
	})
}

func TestDenseDefinite(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := drawSample(t, 0)
		shift := rapid.SampledFrom([]float64{2, 6, 20, 40}).Draw(t, "whole shift")
		for i := range s.order() {
			s.full.SetSym(i, i, s.full.At(i, i)+shift)
		}
		d := loadDense(s.full)
		found, err := d.FactorizeDefinite(testNoise, nil)
		if want := s.negative(); err != nil || found.Zero > 0 || (found.Negative > 0) != (want > 0) {
			t.Fatalf("found %+v and error %v, with %d negative eigenvalues", found, err, want)
		}
		if found.Negative == 0 {
			checkDense(t, d, s.full)
		}
	})
}

func mustAnalyse(t *rapid.T, s sample) *Symbolic {
	symbolic, err := Analyse(s.Shape, make([]float64, s.order()), nil)
	if err != nil {
		t.Fatalf("Analyse: %v", err)
	}
	return symbolic
}

func TestStatic(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := drawSample(t, 1, 8, 40)
		s.Partner = slices.Repeat([]int32{None}, s.order())
		static, err := NewStatic(mustAnalyse(t, s), 0, nil)
		if err != nil {
			t.Fatal(err)
		}
		if found, err := static.Factorize(&s.values, testNoise, make([]float64, StaticVectors*s.order()), nil); !s.checkInertia(t, found, err) {
			return
		}
		f := newFactors(s.order())
		for k, j := range static.perm {
			f.addPivots([]int32{j}, []float64{static.inverse[k], 0})
			for p := static.columns[k].start; p < static.columns[k+1].start; p++ {
				f.l.Set(int(static.perm[static.rows[p]]), int(j), static.factors[p])
			}
		}
		f.check(t, s.full, 1e-9, func(x []float64) {
			if err := static.Solve(x, make([]float64, len(x)), nil); err != nil {
				t.Fatal(err)
			}
		})
	})
}

func TestMultifrontal(t *testing.T) {
	delays, delayedPendants := 0, 0
	rapid.Check(t, func(t *rapid.T) {
		s := drawSample(t, 1, 4, 8, 40)
		threads := team.New(rapid.IntRange(1, 3).Draw(t, "threads"), nil)
		defer threads.Close()
		m, err := NewMultifrontal(mustAnalyse(t, s), nil, 0, threads)
		if err != nil {
			t.Fatal(err)
		}
		pivoting := Pivoting{Threshold: 0.3, Tolerated: rapid.SampledFrom([]float64{0, 10}).Draw(t, "tolerated"), Noise: testNoise}
		if found, err := m.Factorize(&s.values, slices.Repeat([]float64{1}, s.order()), pivoting, 0, threads); !s.checkInertia(t, found, err) {
			return
		}
		f := newFactors(s.order())
		for p, own := range m.pendants {
			if own.inverse == 0 {
				delayedPendants++
				continue
			}
			f.addPivots(m.perm[p:p+1], []float64{own.inverse, 0})
			f.l.Set(int(m.perm[m.entries[p].index]), int(m.perm[p]), own.coupling*own.inverse)
		}
		for k, at := range m.fronts {
			indices := slices.Concat(at.indices(), m.boundaryOf(&m.nodes[k]))
			for i, position := range indices {
				indices[i] = m.perm[position]
			}
			f.addFront(indices, int(at.eliminated), front.Front{Panel: at.storage, LDPanel: len(indices), DInv: at.storage[len(indices)*int(at.candidates):]})
			delays += int(at.candidates - at.eliminated)
		}
		f.check(t, s.full, 1e-9, func(x []float64) {
			if err := m.Solve(x, threads); err != nil {
				t.Fatal(err)
			}
		})
	})
	if delays == 0 || delayedPendants == 0 {
		t.Errorf("only %d pivots of fronts and %d pendants were delayed", delays, delayedPendants)
	}
}

func TestCancellationCountsAsZeroButSmallnessDoesNot(t *testing.T) {
	for _, c := range []struct {
		entries []float64
		zero    bool
	}{
		{[]float64{0.1, 0.3, 0.3, 0.3 * 3}, true},
		{[]float64{1e-100, 1e-51, 1e-51, 1}, false},
	} {
		found, err := loadDense(mat.NewSymDense(2, c.entries)).Factorize(Pivoting{Noise: testNoise}, nil)
		if err != nil || (found.Zero > 0) != c.zero {
			t.Errorf("%v: found %+v and error %v", c.entries, found, err)
		}
	}
}
