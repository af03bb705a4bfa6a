package order

import (
	"math"
	"slices"
	"testing"

	"malm/solver/internal/team"
	"pgregory.net/rapid"
)

// Best hides a poor method behind a better one, so these tests call each directly.

func orderByDegree(g *graph, w *watch) []int32 {
	return new(minimumDegree).order(g, g.size(), nil, w)
}

func TestMinimumDegreeBoundsItsOwnFactor(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p, _ := drawGraph(t)
		var m minimumDegree
		perm := m.order(graphOf(p), p.Lines(), nil, &watch{})
		checkPermutation(t, perm, p.Lines())
		if actual := Evaluate(p, perm, nil).Entries; m.size.entries < actual || m.size.entries > actual+actual/10 {
			t.Fatalf("predicted %d entries, and there are %d", m.size.entries, actual)
		}
	})
}

func TestMinimumDegreeSurvivesTheLastStamp(t *testing.T) {
	g := graphOf(triangles(30).pattern())
	want := orderByDegree(g, &watch{})
	var m minimumDegree
	m.reset(g, int32(g.size()), &watch{})
	m.stamp = math.MaxInt32 - 2*int32(g.size())
	for k := 0; m.remaining > 0; {
		before, p := m.remaining, m.pivot()
		if p != want[k] {
			t.Fatalf("pivot %d is %d, want %d", k, p, want[k])
		}
		m.eliminate(p)
		k += int(before - m.remaining)
	}
	if m.stamp > math.MaxInt32/2 {
		t.Fatal("the stamp never wrapped")
	}
}

func TestPivotCatchesUpOnMissedUpdates(t *testing.T) {
	// Each long list first meets a pivot with two neighbours, which does not pay for an update.
	const side = 100
	e := append(fullJacobian(side, side), make(edges, side)...)
	for v := range 2 * side {
		e.join(v, 2*side+v/2)
	}
	p := e.pattern()
	var m minimumDegree
	perm := m.order(graphOf(p), len(e), nil, &watch{})
	checkPermutation(t, perm, len(e))
	if actual := eliminateNaively(p, perm).Entries; m.size.entries != actual {
		t.Fatalf("predicted %d entries, and there are %d", m.size.entries, actual)
	}
}

func TestWorkOnHubsIsLinear(t *testing.T) {
	work := func(reach int) int {
		polls := 0
		w := &watch{team: team.New(1, func() bool { polls++; return false })}
		orderByDegree(graphOf(hubs(10, reach).pattern()), w)
		return polls*pollInterval + w.work
	}
	if small, large := work(2000), work(16_000); small == 0 || large > 10*small {
		t.Fatalf("%d entries read, and %d at eight times the size", small, large)
	}
}

func TestBandAndDissectionGivePermutations(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p, _ := drawGraph(t)
		g := graphOf(p)
		checkPermutation(t, orderBand(g, 0, &watch{}), g.size())
		checkPermutation(t, dissect(g, rapid.SampledFrom([]budget{1, 1e9}).Draw(t, "budget"), &watch{}), g.size())
	})
}

func TestBandIsTakenOnlyWhenThin(t *testing.T) {
	chain := findCore(graphOf(hangingChain(1000).pattern()), &watch{}).graph
	if orderBand(chain, defaultFactorizations, &watch{}) == nil {
		t.Error("a chain was refused")
	}
	if orderBand(graphOf(grid(30, 2).pattern()), defaultFactorizations, &watch{}) != nil {
		t.Error("a square mesh was taken for a band")
	}
}

func TestMultilevelCutSeparates(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p, _ := drawGraph(t)
		g := graphOf(p)
		c := new(refiner).multilevel(g, filled(nil, len(g.index), int32(1)), &watch{})
		var weights balance
		for v, side := range c.side {
			weights[side]++
			for _, u := range p.Line(v) {
				if side == left && c.side[u] == right {
					t.Fatalf("the edge from %d to %d crosses the cut", v, u)
				}
			}
		}
		if weights != c.balance {
			t.Fatalf("the sides weigh %v, and the cut says %v", weights, c.balance)
		}
	})
}

func TestRunsContractToTheGraphTheyRepeat(t *testing.T) {
	const copies = 4
	base := triangles(12).pattern()
	e := make(edges, copies*base.Lines())
	for v := range base.Lines() {
		if v%2 == 0 {
			e.clique(span(copies*v, copies*(v+1))...)
		}
		for _, u := range base.Line(v) {
			for k := range copies * copies {
				e.join(copies*v+k/copies, copies*int(u)+k%copies)
			}
		}
	}
	g, _ := mergeRuns(graphOf(e.pattern()), &watch{})
	if g == nil || !slices.Equal(g.start, base.Start) || !slices.Equal(g.index, base.Index) || int(g.totalWeight()) != len(e) {
		t.Fatalf("got %+v, want %+v", g, base)
	}
}

func dissect(g *graph, b budget, w *watch) []int32 { return cutUp(g, b, w).finish(w) }
