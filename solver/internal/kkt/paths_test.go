package kkt

import (
	"errors"
	"math"
	"runtime"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"pgregory.net/rapid"
)

// onRung returns a System whose ladder begins at the given rung, or nil if it has no such rung.
func onRung(t failer, k *matrix, rung int, options Options) *System {
	s := analyse(t, k, options)
	if rung >= s.rungs {
		return nil
	}
	s.setPaths(s.paths[rung:s.rungs]...)
	return s
}

func forEachShape(t *testing.T, test func(t *testing.T, k *matrix, rhs []float64)) {
	for _, s := range shapes {
		t.Run(s.name, func(t *testing.T) {
			k := s.build()
			test(t, k, normal(seeded(6), k.order()))
		})
	}
}

// On a well-conditioned matrix no path may need the help of the next one, nor of refinement.
func TestEveryPathAgreesWithTheDenseOne(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		random := seeded(rapid.Uint64().Draw(t, "seed"))
		r := drawRecipe(t)
		r.dual, r.shift = 1, rapid.SampledFrom([]float64{0.5, 3, 30}).Draw(t, "regular shift")
		k := r.build(random)
		rhs := normal(random, k.order())
		s := analyse(t, k, Options{Threads: 1})
		paths := slices.Clone(s.paths[:s.rungs])
		s.setPaths(&s.safest)
		var want []float64
		if factorize(t, s, k) {
			want = solveAndCheck(t, s, k, rhs)
		}
		for _, p := range paths {
			s.setPaths(p)
			if ok := factorize(t, s, k); ok != (want != nil) {
				t.Fatalf("%T says %v, unlike the dense path", p, ok)
			} else if !ok {
				continue
			}
			x := slices.Clone(rhs)
			if _, err := s.Solve(x, x, math.Inf(1)); err != nil || !(floats.Distance(x, want, 2) <= 1e-8*floats.Norm(want, 2)) {
				t.Fatalf("%T is off by %g, with error %v", p, floats.Distance(x, want, 2), err)
			}
		}
	})
}

func TestEveryRungSolvesEveryShape(t *testing.T) {
	forEachShape(t, func(t *testing.T, k *matrix, rhs []float64) {
		concave := *k
		concave.primal = constant(k.n, -1e12)
		for rung := range maxPaths {
			s := onRung(t, k, rung, Options{Threads: 1})
			if s == nil {
				break
			}
			if factorize(t, s, &concave) {
				t.Fatalf("rung %d accepted a concave problem", rung)
			}
			if !factorize(t, s, k) {
				t.Fatalf("rung %d refused a convex problem", rung)
			}
			solveAndCheck(t, s, k, rhs)
			if rung == 0 && s.rung != 0 {
				t.Errorf("the fast path gave way to %T", s.current())
			}
		}
	})
}

func TestTinyDualOnDependentRowsClimbsAndReturns(t *testing.T) {
	fit := recipe{n: 6, m: 300, jacobianShare: 1, shift: 1}.build(seeded(7))
	for i := range fit.m {
		row := fit.rowValues(fit.n + i)
		row[0], fit.dual[i] = row[1]+row[2], 1e-16
	}
	for _, k := range []*matrix{elements(100, 1e-16), fit} {
		s := analyse(t, k, Options{Threads: 1})
		if !factorize(t, s, k) {
			t.Fatal("refused a quasi-definite matrix")
		}
		solveAndCheck(t, s, k, normal(seeded(8), k.order()))
		if s.rung == 0 {
			t.Fatal("the matrix is too easy to test the ladder")
		}
		wantReturnToFirstPath(t, s, k)
	}
}

// With this dual, H + primal is below the rounding error of Jᵀ·J/dual, and yet it decides the inertia.
func TestTwofoldElementsKeepTheHessian(t *testing.T) {
	k := elements(100, 1e-16)
	s := analyse(t, k, Options{Threads: 1})
	s.setPaths(s.paths[:2]...)
	if k.primal = constant(k.n, -1.01); factorize(t, s, k) {
		t.Error("accepted a slightly concave problem")
	}
	if k.primal = constant(k.n, -0.99); !factorize(t, s, k) {
		t.Fatal("refused a slightly convex problem")
	}
	// The rows ask for J·x = 0, so H alone decides x. The path's error cannot fall below ε²·|J|²/(dual·H),
	// which is about 1e-13 here, and the method asks for 1e-10.
	rhs, x := append(normal(seeded(9), k.n), make([]float64, k.m)...), make([]float64, k.order())
	if _, err := s.Solve(x, rhs, 1e-10); err != nil || !(k.exactError(x, rhs) <= 1e-10) {
		t.Errorf("the backward error is %g, with error %v", k.exactError(x, rhs), err)
	}
	if _, ok := s.current().(*twofoldElements); !ok {
		t.Errorf("solved on %T", s.current())
	}
}

func TestLadderReturnsPastAPathThatDeclines(t *testing.T) {
	const width = 3 * thinFlops
	random := seeded(10)
	var h, j rows
	for range 10*width + 1 {
		h.add(nil)
	}
	for e := range 10 {
		values := normal(random, width+1)
		for range 2 * width {
			entries := map[int]float64{}
			for c, v := range values {
				entries[e*width+c] = v
			}
			j.add(entries)
		}
	}
	k := assemble(h, j, constant(h.Lines(), 1), constant(j.Lines(), 1e-18))
	s := analyse(t, k, Options{Threads: 1})
	if !factorize(t, s, k) || s.rung < 2 || !declines(s.paths[1]) {
		t.Fatalf("the matrix does not test the ladder, which is on %T", s.current())
	}
	wantReturnToFirstPath(t, s, k)
}

func TestDensePathsThatShareMemoryAlternate(t *testing.T) {
	k := denseHessian(90)
	s, rhs := analyse(t, k, Options{Threads: 1}), normal(seeded(11), k.order())
	for _, p := range []path{s.paths[0], s.paths[1], s.paths[0]} {
		if s.setPaths(p); !factorize(t, s, k) {
			t.Fatalf("%T refused a convex problem", p)
		}
		solveAndCheck(t, s, k, rhs)
	}
}

func TestThreadsAndReuseChangeNoBit(t *testing.T) {
	forEachShape(t, func(t *testing.T, k *matrix, rhs []float64) {
		for rung := range 3 {
			var first []float64
			s := onRung(t, k, rung, Options{})
			for threads := 1; threads <= 3 && s != nil; threads++ {
				s.Configure(Options{Threads: threads})
				x := make([]float64, len(rhs))
				factorize(t, s, k)
				if _, err := s.Solve(x, rhs, math.Inf(1)); err != nil {
					t.Fatal(err)
				}
				s.Close()
				if first == nil {
					first = x
				} else if !slices.Equal(x, first) {
					t.Errorf("%d threads change the solution on rung %d", threads, rung)
				}
			}
		}
	})
}

func TestStepsAllocateNothing(t *testing.T) {
	forEachShape(t, func(t *testing.T, k *matrix, rhs []float64) {
		for rung := range 3 {
			// The count takes in the runtime's own goroutines. What a step allocates recurs on a new System.
			if count := allocationsOfAStep(t, k, rhs, rung); count != 0 && allocationsOfAStep(t, k, rhs, rung) != 0 {
				t.Errorf("%v allocations on rung %d", count, rung)
			}
		}
	})
}

// allocationsOfAStep counts them in the second step of a new System. A rung that does not exist has none.
func allocationsOfAStep(t *testing.T, k *matrix, rhs []float64, rung int) float64 {
	t.Helper()
	s, x := onRung(t, k, rung, Options{Threads: 1}), make([]float64, len(rhs))
	if s == nil {
		return 0
	}
	return testing.AllocsPerRun(1, func() {
		ok, _ := s.Factorize(k.hessian, k.jacobian, k.primal, k.dual)
		if _, err := s.Solve(x, rhs, 1e-10); err != nil || !ok {
			t.Fatal(ok, err)
		}
	})
}

func TestSmallProblemsStartNoGoroutine(t *testing.T) {
	for _, k := range []*matrix{denseRows(3, 2), denseRows(60, 30), gridControl(8, 2), trajectory(100)} {
		before := runtime.NumGoroutine()
		s := analyse(t, k, Options{Threads: 4})
		factorize(t, s, k)
		solveAndCheck(t, s, k, constant(k.order(), 1))
		if after := runtime.NumGoroutine(); after > before {
			t.Errorf("order %d started %d goroutines", k.order(), after-before)
		}
	}
}

func TestEveryInterruptionIsReportedAndLeavesTheSystemUsable(t *testing.T) {
	forEachShape(t, func(t *testing.T, k *matrix, rhs []float64) {
		x := make([]float64, len(rhs))
		for allowed := 0; ; allowed += 1 + allowed {
			polls := 0
			s := analyse(t, k, Options{Threads: 2, Poll: func() bool { polls++; return polls == allowed+1 }})
			_, err := s.Factorize(k.hessian, k.jacobian, k.primal, k.dual)
			if err == nil {
				_, err = s.Solve(x, rhs, 1e-13)
			}
			asked := polls > allowed
			if asked != errors.Is(err, ErrInterrupted) || !asked && err != nil {
				t.Fatalf("after %d polls, of which %d passed: %v", polls, allowed, err)
			}
			if s.Close(); !asked {
				return
			}
			ok := factorize(t, s, k)
			if reached, err := s.Solve(x, rhs, 1e-10); !ok || err != nil || reached > 1e-10 {
				t.Fatalf("after the interruption: %v, %g, %v", ok, reached, err)
			}
			s.Close()
		}
	})
}

func TestFillBeyondTheLimitIsRefused(t *testing.T) {
	const limit = 3 << 20
	for _, k := range []*matrix{gridControl(14, 3), denseHessian(600)} {
		s, err := New(k.h, k.j, Options{MaxBytes: limit})
		if err == nil {
			_, err = s.Factorize(k.hessian, k.jacobian, k.primal, k.dual)
		}
		var large *TooLargeError
		if !errors.As(err, &large) || large.Limit != limit || large.Bytes <= limit {
			t.Errorf("order %d: %v", k.order(), err)
		}
	}
}

func TestValuesThatAreNotFiniteNeverPass(t *testing.T) {
	forEachShape(t, func(t *testing.T, k *matrix, rhs []float64) {
		s, x := analyse(t, k, Options{Threads: 1}), make([]float64, len(rhs))
		factorize(t, s, k)
		rhs[0] = math.NaN()
		if reached, err := s.Solve(x, rhs, 1e-10); err != nil || !math.IsInf(reached, 1) {
			t.Errorf("a NaN on the right gave %g and %v", reached, err)
		}
		for _, bad := range []float64{math.NaN(), math.Inf(1)} {
			k.jacobian[len(k.jacobian)/2] = bad
			if factorize(t, s, k) {
				t.Errorf("accepted %v in J", bad)
			}
			if _, err := s.Solve(x, rhs, 1e-10); err == nil {
				t.Error("solved without factors")
			}
		}
	})
}

func TestSingularMatricesAreRefused(t *testing.T) {
	var h, none, twice rows
	h.add(map[int]float64{0: 0.1})
	h.add(map[int]float64{0: 0.3, 1: 0.3 * 0.3 / 0.1})
	none.add(nil)
	none.add(nil)
	twice.add(map[int]float64{0: 0.1, 1: 0.7})
	twice.add(map[int]float64{0: 0.3, 1: 0.7 * 3})
	for name, k := range map[string]*matrix{
		"H of rank one":     assemble(h, rows{}, constant(2, 0), nil),
		"zero":              assemble(none, rows{}, constant(2, 0), nil),
		"dependent columns": assemble(none, twice, constant(2, 0), constant(2, 1e-8)),
		"dependent rows":    assemble(none, twice, constant(2, 0), constant(2, 0)),
	} {
		if factorize(t, analyse(t, k, Options{}), k) {
			t.Errorf("accepted: %s", name)
		}
	}
}

func TestCompensatedResidualKeepsWhatRoundingLoses(t *testing.T) {
	var h, j rows
	h.add(nil)
	h.add(nil)
	j.add(map[int]float64{0: 1 + 0x1p-30, 1: -1})
	k := assemble(h, j, constant(2, 0), constant(1, 0))
	all := []tally{{X: 1 + 0x1p-30}, {X: 1 + 0x1p-29}, {}}
	k.compensateResiduals(all, make([]float64, 3), make([]float64, 3))
	if got := all[2].Residual; got != -0x1p-60 {
		t.Errorf("the residual is %g", got)
	}
}

func TestSolveAfterAWrongInertiaReportsIt(t *testing.T) {
	k := denseHessian(51)
	for j := range k.primal {
		k.primal[j] = -1e6
	}
	s := analyse(t, k, Options{})
	defer s.Close()
	if factorize(t, s, k) {
		t.Fatal("a negative definite H was accepted")
	}
	x := make([]float64, k.order())
	if _, err := s.Solve(x, x, 1e-10); !errors.Is(err, ErrInertia) {
		t.Errorf("got %v, want ErrInertia", err)
	}
}

// wantReturnToFirstPath makes the matrix easy, and expects the ladder to come back down.
func wantReturnToFirstPath(t *testing.T, s *System, k *matrix) {
	t.Helper()
	k.dual = constant(k.m, 1)
	for range 2 * maxPaths {
		factorize(t, s, k)
	}
	if s.rung != 0 {
		t.Errorf("still on %T", s.current())
	}
}
