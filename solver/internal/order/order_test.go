package order

import (
	"errors"
	"flag"
	"math/big"
	"os"
	"slices"
	"testing"

	"malm/solver/internal/sparse"
	"malm/solver/internal/team"
	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	// A seed on the command line is parsed later and overrides this one.
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

func checkPermutation(t rapid.TB, perm []int32, n int) {
	t.Helper()
	if len(perm) != n {
		t.Fatalf("%d vertices ordered out of %d", len(perm), n)
	}
	for k, v := range slices.Sorted(slices.Values(perm)) {
		if int(v) != k {
			t.Fatalf("not a permutation: %v", perm)
		}
	}
}

// eliminateNaively forms every column of L as a set of bits.
func eliminateNaively(p sparse.Pattern, perm []int32) Ordering {
	n := len(perm)
	position, columns := make([]int, n), make([]big.Int, n)
	for k, v := range perm {
		position[v] = k
	}
	o := Ordering{Perm: perm, Parent: filled(nil, n, int32(-1)), Counts: make([]int32, n)}
	for k, v := range perm {
		column := &columns[k]
		for _, u := range p.Line(int(v)) {
			column.SetBit(column, position[u], 1)
		}
		for i := n - 1; i > k; i-- {
			if column.Bit(i) == 1 {
				columns[i].Or(&columns[i], column)
				o.Parent[k] = int32(i)
				o.Counts[k]++
			}
		}
		o.Entries += int64(o.Counts[k])
		o.Flops += float64(o.Counts[k] * (o.Counts[k] + 2))
	}
	return o
}

func checkOrdering(t rapid.TB, p sparse.Pattern, o Ordering) {
	t.Helper()
	checkPermutation(t, o.Perm, p.Lines())
	want := eliminateNaively(p, o.Perm)
	if !slices.Equal(o.Parent, want.Parent) || !slices.Equal(o.Counts, want.Counts) || o.Entries != want.Entries || o.Flops != want.Flops {
		t.Fatalf("got %+v\nelimination gives %+v", o, want)
	}
	for k, parent := range o.Parent {
		for j := int32(k) + 1; j < parent; j++ {
			if o.Parent[j] < 0 || o.Parent[j] > parent {
				t.Fatalf("not a postorder: %d lies between %d and its parent %d", j, k, parent)
			}
		}
	}
}

func best(t rapid.TB, p sparse.Pattern, factorizations int) Ordering {
	t.Helper()
	o, err := Best(p, Options{Factorizations: factorizations})
	if err != nil {
		t.Fatal(err)
	}
	return o
}

func TestEvaluateMatchesElimination(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p, random := drawGraph(t)
		var perm []int32
		for _, v := range random.Perm(p.Lines()) {
			perm = append(perm, int32(v))
		}
		o := Evaluate(p, perm, nil)
		checkOrdering(t, p, o)
		if want := eliminateNaively(p, perm); o.Entries != want.Entries {
			t.Fatalf("the postorder has %d entries, the given order %d", o.Entries, want.Entries)
		}
	})
}

func TestBestIsValidAndRepeatable(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p, _ := drawGraph(t)
		index := slices.Clone(p.Index)
		factorizations := rapid.SampledFrom([]int{0, 1, 1 << 30}).Draw(t, "factorizations")
		o := best(t, p, factorizations)
		checkOrdering(t, p, o)
		if !slices.Equal(o.Perm, best(t, p, factorizations).Perm) {
			t.Fatal("a second run gave another order")
		}
		if !slices.Equal(index, p.Index) {
			t.Fatal("the graph was changed")
		}
	})
}

func TestShapesThatNeedNoFillGetNone(t *testing.T) {
	const n = 20_000
	joined := func(other func(v int) int) edges {
		e := make(edges, n)
		for v := range n {
			e.join(v, other(v))
		}
		return e
	}
	cliques := func(count, size int) edges {
		e := make(edges, count*size)
		for k := range count {
			e.clique(span(k*size, (k+1)*size)...)
		}
		return e
	}
	for name, e := range map[string]edges{
		"no vertex": nil, "one vertex": make(edges, 1), "no edge": make(edges, n),
		"star":        joined(func(int) int { return 0 }),
		"binary tree": joined(func(v int) int { return v / 2 }),
		"path":        grid(n, 1),
		"one clique":  cliques(1, 400), "triangles": cliques(n/3, 3), "large cliques": cliques(8, 200),
	} {
		p := e.pattern()
		o := best(t, p, 0)
		checkPermutation(t, o.Perm, len(e))
		if want := int64(len(p.Index) / 2); o.Entries != want {
			t.Errorf("%s: %d entries in L for %d edges", name, o.Entries, want)
		}
	}
}

func TestDenseRowsDoNotFillTheFactor(t *testing.T) {
	for name, c := range map[string]struct {
		graph edges
		fill  int64
	}{
		"chain": {hangingChain(5000), 2 * 5001},
		"fit":   {fullJacobian(11, 5000), 11 * 10 / 2},
		"hubs":  {hubs(20, 500), 2 * 20},
	} {
		p := c.graph.pattern()
		if fill := best(t, p, 0).Entries - int64(len(p.Index)/2); fill > c.fill {
			t.Errorf("%s: %d entries of fill, want at most %d", name, fill, c.fill)
		}
	}
}

func TestDissectionIsUsedWhereItRepays(t *testing.T) {
	for name, e := range map[string]edges{"regular": gridControl(16, 3), "irregular": scattered(22)} {
		p := e.pattern()
		byDegree := Evaluate(p, orderByDegree(graphOf(p), &watch{}), nil)
		if o := best(t, p, 100); o.Flops > 0.6*byDegree.Flops {
			t.Errorf("%s: %g flops against %g by minimum degree", name, o.Flops, byDegree.Flops)
		}
	}
	p := triangles(100).pattern()
	if once, often := best(t, p, 1), best(t, p, 1000); once.Flops <= often.Flops {
		t.Errorf("%g flops for one factorisation, %g for a thousand", once.Flops, often.Flops)
	}
}

func TestSizeLimit(t *testing.T) {
	if err := checkSize(1000, maxSize-4000); err != nil {
		t.Error(err)
	}
	if checkSize(1001, maxSize-4000) == nil {
		t.Error("a graph above the limit was accepted")
	}
}

func TestEveryPollCanInterrupt(t *testing.T) {
	for _, e := range []edges{gridControl(70, 2), scattered(16), collocation(600), hangingChain(30_000)} {
		p, polls := e.pattern(), 0
		run := func(stopAt int) error {
			polls = 0
			_, err := Best(p, Options{Factorizations: 1000, Team: team.New(1, func() bool { polls++; return polls == stopAt })})
			return err
		}
		if err := run(0); err != nil || polls < 2 {
			t.Fatalf("%d polls and error %v without an interruption", polls, err)
		}
		for stopAt := polls; stopAt > 0; stopAt-- {
			if err := run(stopAt); !errors.Is(err, team.ErrInterrupted) || polls != stopAt {
				t.Fatalf("asked to stop at poll %d: %d polls, error %v", stopAt, polls, err)
			}
		}
	}
}

func TestThreadsDoNotChangeTheOrder(t *testing.T) {
	threads := team.New(3, nil)
	defer threads.Close()
	for _, e := range []edges{gridControl(70, 2), scattered(16), triangles(100), collocation(600)} {
		for _, factorizations := range []int{1, 1000} {
			p := e.pattern()
			o, err := Best(p, Options{Factorizations: factorizations, Team: threads})
			if err != nil || !slices.Equal(o.Perm, best(t, p, factorizations).Perm) {
				t.Errorf("%d vertices, %d factorisations: another order, or the error %v", len(e), factorizations, err)
			}
		}
	}
}
