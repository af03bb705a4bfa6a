package front

import (
	"errors"
	"math"
	"slices"
	"testing"

	"malm/solver/internal/team"
)

// bits lists everything that Factor defines.
func bits(f *Front, r Result) []uint64 {
	var all []uint64
	for j := range f.N {
		for i := j; i < f.N; i++ {
			all = append(all, math.Float64bits(*f.at(i, j)))
		}
	}
	for _, v := range f.DInv[:2*r.Eliminated] {
		all = append(all, math.Float64bits(v))
	}
	for _, from := range f.Perm {
		all = append(all, uint64(from))
	}
	return all
}

func TestBitsDoNotDependOnThreads(t *testing.T) {
	const n = 620
	for _, name := range []string{"definite", "nonconvexKKT", "rowsFirstKKT", "hollow"} {
		a := families[name](seeded(4), n)
		for _, candidates := range []int{300, n} {
			var want []uint64
			var wantResult Result
			for _, threads := range []int{1, 2, 5} {
				workers, f := team.New(threads, nil), newFront(a, candidates, threads)
				r := factor(t, new(Workspace), f, Pivoting{0.01, true}, workers)
				workers.Close()
				if threads == 1 {
					want, wantResult = bits(f, r), r
				} else if r != wantResult || !slices.Equal(bits(f, r), want) {
					t.Errorf("%s with %d candidates: %d threads differ from one", name, candidates, threads)
				}
			}
		}
	}
}

func TestInterruptionAtAnyPoll(t *testing.T) {
	const n = 600
	for _, name := range []string{"definite", "hollow"} {
		a := families[name](seeded(5), n)
		var w Workspace
		polls, stopAt := 0, 0
		workers := team.New(1, func() bool { polls++; return polls == stopAt })
		f := newFront(a, 450, 0)
		want := bits(f, factor(t, &w, f, Pivoting{Threshold: 0.01}, workers))
		total := polls
		if total < 3 {
			t.Fatalf("%s: only %d polls", name, total)
		}
		for stopAt = 1; stopAt <= total; stopAt += 1 + total/6 {
			polls = 0
			_, err := w.Factor(newFront(a, 450, 0), Pivoting{Threshold: 0.01}, workers)
			if !errors.Is(err, team.ErrInterrupted) {
				t.Errorf("%s, stopped at poll %d of %d: error %v", name, stopAt, total, err)
			}
			workers.Reset()
		}
		stopAt, f = 0, newFront(a, 450, 0)
		if !slices.Equal(bits(f, factor(t, &w, f, Pivoting{Threshold: 0.01}, workers)), want) {
			t.Errorf("%s: an interruption spoils the workspace", name)
		}
	}
}

func TestFactorAndSolveAllocateOnlyOnce(t *testing.T) {
	for _, threads := range []int{1, 3} {
		workers := team.New(threads, func() bool { return false })
		for _, n := range []int{3, 40, 500} {
			f := newFront(nonconvexKKT(seeded(6), n), n-n/4, 0)
			panel, x := slices.Clone(f.Panel), make([]float64, n)
			var w Workspace
			if count := testing.AllocsPerRun(4, func() {
				copy(f.Panel, panel)
				solve(f, factor(t, &w, f, Pivoting{0.1, true}, workers).Eliminated, x)
			}); count != 0 {
				t.Errorf("order %d on %d threads: %g allocations", n, threads, count)
			}
		}
		workers.Close()
	}
}

func TestPivotingAllocatesNothingAfterADefiniteFront(t *testing.T) {
	const n = 100
	allocations := func() float64 {
		var w Workspace
		// AllocsPerRun does not count its first call.
		fronts := []*Front{newFront(definite(seeded(7), n), n, 0), newFront(hollow(seeded(7), n), n, 0)}
		return testing.AllocsPerRun(1, func() {
			factor(t, &w, fronts[0], usual, nil)
			fronts = fronts[1:]
		})
	}
	// The count takes in the runtime's own goroutines. What pivoting allocates recurs on a new Workspace.
	if count := min(allocations(), allocations()); count != 0 {
		t.Errorf("%g allocations", count)
	}
}

func solve(f *Front, q int, x []float64) {
	Forward(q, f.Panel, f.LDPanel, x)
	Diagonal(f.DInv, x[:q])
	Backward(q, f.Panel, f.LDPanel, x)
}
