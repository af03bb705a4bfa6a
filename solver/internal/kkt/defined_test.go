package kkt

import (
	"slices"
	"testing"

	"malm/solver/internal/ldl"
)

// network has a potential at each point of a square, and a flow in each link. The balances come before the flows' definitions.
func network(side int) *matrix {
	var h, j rows
	var definitions []map[int]float64
	points := side * side
	balances := make([]map[int]float64, points)
	for i := range points {
		h.add(map[int]float64{i: 1})
		balances[i] = map[int]float64{}
	}
	for i := range points {
		for _, stride := range []int{1, side} {
			if other, flow := i+stride, points+len(definitions); i/stride%side < side-1 {
				h.add(map[int]float64{flow: 0.1})
				definitions = append(definitions, map[int]float64{flow: 0.05, i: -1, other: 1, (i + 2) % points: 1e-3, (other + 3) % points: 1e-3})
				balances[i][flow], balances[other][flow] = -1, 1
			}
		}
	}
	for _, row := range slices.Concat(balances[1:], definitions) {
		j.add(row)
	}
	return assemble(h, j, constant(points+len(definitions), 0), constant(points-1+len(definitions), hard))
}

func TestBalancesPairWithThePotentialsBehindTheirFlows(t *testing.T) {
	const side = 12
	k := network(side)
	partner := make([]int32, k.order())
	if defined := k.match(partner, nil); len(defined) < 9*(k.n-side*side)/10 {
		t.Errorf("%d of %d flows count as defined", len(defined), k.n-side*side)
	}
	aligned := 0
	for point := 1; point < side*side; point++ {
		if int(partner[k.n+point-1]) == point {
			aligned++
		}
	}
	if aligned < 9*side*side/10 || slices.Contains(partner[k.n:], ldl.None) {
		t.Errorf("%d of %d balances have their own potential, or a row has nothing", aligned, side*side-1)
	}
	s := analyse(t, k, Options{Threads: 1})
	if !factorize(t, s, k) {
		t.Fatal("refused a quasi-definite matrix")
	}
	if solveAndCheck(t, s, k, normal(seeded(3), k.order())); s.rung > 0 {
		t.Error("a balance was eliminated before the definitions that give it a pivot")
	}
}

func TestTentativeMatrixDoesNotClimb(t *testing.T) {
	k := chainOfTraps(100)
	s := analyse(t, k, Options{Threads: 1})
	if s.Tentative = true; factorize(t, s, k) {
		t.Error("the first path cannot factorise this matrix")
	}
	if s.Tentative = false; !factorize(t, s, k) {
		t.Error("a later matrix may climb again")
	}
}
