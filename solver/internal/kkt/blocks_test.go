package kkt

import (
	"math"
	"slices"
	"testing"
)

// chainOfTraps is a square system, with a tiny dual, in which the matched entries of each two rows form a singular block.
func chainOfTraps(count int) *matrix {
	var h, j rows
	for e := range count {
		for range 3 {
			h.add(nil)
		}
		j.add(map[int]float64{3 * e: 1, 3*e + 1: 0.7, 3*e + 2: 0.2, 3 * ((e + 1) % count): 0.1})
		j.add(map[int]float64{3 * e: 1, 3*e + 1: 0.7, 3*e + 2: -0.3})
		j.add(map[int]float64{3*e + 1: 0.5, 3*e + 2: 1, 3 * ((e + 2) % count): 0.1, 3*((e+1)%count) + 2: 0.1})
	}
	return assemble(h, j, constant(3*count, 1), constant(3*count, 1e-24))
}

func TestBlocksTakeOverThePivotsThatRescuedThem(t *testing.T) {
	k := chainOfTraps(100)
	s, rhs := analyse(t, k, Options{Threads: 1}), normal(seeded(12), k.order())
	var solutions [2][]float64
	for solve := range solutions {
		s.Configure(Options{Threads: 1})
		for step := range 3 {
			if !factorize(t, s, k) {
				t.Fatal("refused a quasi-definite matrix")
			}
			solutions[solve] = append(solutions[solve], solveAndCheck(t, s, k, rhs)...)
			if (s.rung == 0) != (step > 0) {
				t.Fatalf("step %d of solve %d is on rung %d", step, solve, s.rung)
			}
		}
	}
	if !slices.Equal(solutions[0], solutions[1]) {
		t.Error("the second solve remembers the first")
	}
}

// counted is a path that counts its factorisations.
type counted struct {
	path
	calls int
}

func (c *counted) factorize(k *matrix, r *resources) (verdict, error) {
	c.calls++
	return c.path.factorize(k, r)
}

func TestTheSameSingularityIsConfirmedOnce(t *testing.T) {
	const count = 200
	var h, j rows
	for range 2 * count {
		h.add(nil)
	}
	for i := range count {
		j.add(map[int]float64{2 * i: 1, 2*i + 1: math.Sqrt(2)})
	}
	k := assemble(h, j, constant(2*count, 0), constant(count, hard))
	s := analyse(t, k, Options{Threads: 1})
	stable := &counted{path: s.paths[1]}
	s.paths[1] = stable
	for range 3 {
		if k.primal = constant(k.n, 0); factorize(t, s, k) {
			t.Fatal("accepted a singular matrix")
		}
		if k.primal = constant(k.n, 1e-4); !factorize(t, s, k) {
			t.Fatal("refused the shifted matrix")
		}
	}
	if stable.calls != 1 {
		t.Errorf("the stable path ran %d times", stable.calls)
	}
}

// twoWaysToPair has rows on two variables each, of which one has the sound pivot.
func twoWaysToPair(first, second float64) *matrix {
	const count = 300
	var h, j rows
	for i := range count {
		h.add(map[int]float64{2 * i: 1})
		h.add(map[int]float64{2*i + 1: 1})
		j.add(map[int]float64{2 * i: first, 2*i + 1: second})
	}
	return assemble(h, j, constant(2*count, 0), constant(count, hard))
}

func TestOnlyAWarmSolveKeepsThePairs(t *testing.T) {
	k, changed := twoWaysToPair(1, 0.05), twoWaysToPair(0.05, 1)
	for _, warm := range []bool{false, true} {
		s := analyse(t, k, Options{})
		factorize(t, s, k)
		before := s.sparse.symbolic
		s.Configure(Options{Warm: warm})
		factorize(t, s, changed)
		solveAndCheck(t, s, changed, normal(seeded(3), k.order()))
		if kept := s.sparse.symbolic == before; kept != warm {
			t.Errorf("with Warm = %v, keeping the order is %v", warm, kept)
		}
	}
}

func TestAWarmSolveDropsPairsThatNeededHelp(t *testing.T) {
	k := chainOfTraps(100)
	s := analyse(t, k, Options{})
	factorize(t, s, k)
	before := slices.Clone(s.sparse.partner)
	for i := range k.m { // each row's last entry becomes its only sound one
		_, values := k.jacobianRow(i)
		values[len(values)-1] *= 1e3
	}
	s.Configure(Options{Warm: true})
	if factorize(t, s, k); slices.Equal(s.sparse.partner, before) {
		t.Error("the pairs are still those of the first solve")
	}
}
