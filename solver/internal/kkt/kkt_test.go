package kkt

import (
	"flag"
	"maps"
	"math"
	"os"
	"testing"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

func drawRecipe(t *rapid.T) recipe {
	pick := func(label string, values ...float64) float64 { return rapid.SampledFrom(values).Draw(t, label) }
	sizes := []int{1, 2, 3, 7, 15, 30, 60, 110}
	return recipe{
		n:             rapid.SampledFrom(sizes).Draw(t, "n"),
		m:             rapid.SampledFrom(append(sizes, 0)).Draw(t, "m"),
		diagonalShare: pick("diagonal", 0, 0.5, 1),
		hessianShare:  pick("hessian", 0, 0.02, 0.1, 1),
		jacobianShare: pick("jacobian", 0.02, 0.05, 0.3, 1),
		shift:         pick("shift", 0, 1e-4, 2, 6, 30),
		dual:          pick("dual", 1, 1e-4, 1e-9, 1e-14, 0),
	}
}

func TestInertiaAgreesWithEigenvalues(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		random := seeded(rapid.Uint64().Draw(t, "seed"))
		k := drawRecipe(t).build(random)
		want, certain := k.trueInertia()
		s := analyse(t, k, Options{})
		defer s.Close()
		if ok := factorize(t, s, k); certain && ok != want {
			t.Fatalf("%T says %v, and the eigenvalues %v", s.current(), ok, want)
		}
		if certain && want {
			solveAndCheck(t, s, k, normal(random, k.order()))
		}
	})
}

// A positive definite H gives the right inertia whatever J and the dual are.
func TestRedundantRowsAndBarriers(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		random := seeded(rapid.Uint64().Draw(t, "seed"))
		r := drawRecipe(t)
		r.shift = 30
		base := r.build(random)
		var j rows
		for i := range base.m {
			columns, values := base.jacobianRow(i)
			entries := map[int]float64{}
			for p, column := range columns {
				entries[int(column)] = values[p]
			}
			j.add(entries)
			twice := maps.Clone(entries)
			for column := range twice {
				twice[column] *= 3
			}
			j.add(twice)
		}
		dual := constant(2*base.m, rapid.SampledFrom([]float64{1e-8, 1e-12, 1e-16}).Draw(t, "tiny"))
		k := assemble(rows{base.h, base.hessian}, j, base.primal, dual)
		if rapid.Bool().Draw(t, "barriers") {
			for _, diagonal := range [][]float64{k.primal, k.dual} {
				for i := range diagonal {
					if random.IntN(3) == 0 {
						diagonal[i] += math.Pow(10, 20*random.Float64())
					}
				}
			}
		}
		s := analyse(t, k, Options{})
		defer s.Close()
		if !factorize(t, s, k) {
			t.Fatalf("%T refused a quasi-definite matrix", s.current())
		}
		solveAndCheck(t, s, k, normal(random, k.order()))
	})
}

func TestScalingDoesNotChangeTheVerdict(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		random := seeded(rapid.Uint64().Draw(t, "seed"))
		k := drawRecipe(t).build(random)
		want, certain := k.trueInertia()
		scale, rhs := make([]float64, k.order()), normal(random, k.order())
		for i := range scale {
			scale[i] = math.Pow(10, 10*random.Float64()-5)
			for p := range k.rowValues(i) {
				columns, _, _ := k.row(i)
				if p < len(columns) {
					k.rowValues(i)[p] *= scale[i] * scale[columns[p]]
				} else {
					k.rowValues(i)[p] *= scale[i] * scale[i]
				}
			}
		}
		for range 2 {
			multiply(k.primal, scale[:k.n])
			multiply(k.dual, scale[k.n:])
		}
		multiply(rhs, scale)
		s := analyse(t, k, Options{})
		defer s.Close()
		if ok := factorize(t, s, k); certain && ok != want {
			t.Fatalf("%T says %v, and the eigenvalues before scaling %v", s.current(), ok, want)
		}
		if certain && want {
			solveAndCheck(t, s, k, rhs)
		}
	})
}

// rowValues returns the stored entries in row i of K.
func (k *matrix) rowValues(i int) []float64 {
	if i < k.n {
		return k.hessian[k.h.Start[i]:k.h.Start[i+1]]
	}
	_, values := k.jacobianRow(i - k.n)
	return values
}

// Matrices beyond affordableOrder have only sparse paths, so the dense one can judge them.
func TestLargeSparseMatricesAgreeWithTheDensePath(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		pick := func(label string, values ...float64) float64 { return rapid.SampledFrom(values).Draw(t, label) }
		random := seeded(rapid.Uint64().Draw(t, "seed"))
		n := int(pick("n", 150, 300, 390))
		k := recipe{
			n: n, m: affordableOrder + 20 - n,
			diagonalShare: pick("diagonal", 0, 0.5, 1),
			hessianShare:  pick("hessian", 0, 1, 3) / float64(n),
			jacobianShare: pick("jacobian", 1.5, 3, 6) / float64(n),
			shift:         pick("shift", 0, 1e-6, 1, 8),
			dual:          pick("dual", 1, 1e-5, 1e-9, 1e-13),
		}.build(random)
		if rapid.Bool().Draw(t, "barriers") {
			for _, diagonal := range [][]float64{k.primal, k.dual} {
				for i := range diagonal {
					diagonal[i] += float64(random.IntN(2)) * math.Pow(10, 24*random.Float64()-10)
				}
			}
		}
		dense, s := analyse(t, k, Options{Threads: 1}), analyse(t, k, Options{Threads: 1})
		dense.setPaths(&dense.safest)
		want := factorize(t, dense, k)
		if ok := factorize(t, s, k); ok != want {
			t.Fatalf("%T says %v, unlike the dense path", s.current(), ok)
		}
		if want {
			solveAndCheck(t, s, k, normal(random, k.order()))
		}
	})
}
