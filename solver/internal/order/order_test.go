package order

import (
	"flag"
	"math/big"
	"os"
	"slices"
	"testing"

	"malm/solver/internal/sparse"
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
		o := Evaluate(p, perm)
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
