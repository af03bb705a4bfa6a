package kernel

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"

	"malm/solver/internal/team"
)

// checkProduct compares a product with gonum's, under options drawn at random.
func checkProduct(t *testing.T, rng *rand.Rand, w *Workspace, m, n, k int, lower bool) {
	t.Helper()
	a, b, c := randomMatrix(rng, m, k), randomMatrix(rng, n, k), randomMatrix(rng, m, n)
	p := Product{
		M: m, N: n, K: k, Alpha: -0.75, Lower: lower, Overwrite: rng.IntN(2) == 0,
		A: a.data, LDA: a.ld, B: b.data, LDB: b.ld, C: c.data, LDC: c.ld,
	}
	diag, sub := slices.Repeat([]float64{1}, k), make([]float64, k)
	if rng.IntN(3) > 0 {
		diag = randomVector(rng, k)
		p.Diag = diag
	}
	if rng.IntN(3) == 0 {
		sub = randomVector(rng, k)
		p.Sub = sub
	}
	d := mat.NewTridiag(k, sub[:k-1], diag, sub[:k-1])
	want := plus(onEntry(c, p.Overwrite), p.Alpha, product(a, product(d, b.T())))
	w.Multiply(&p)
	expect(t, c, want, lower)
}

func TestProductOfEveryTileShape(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, rng *rand.Rand) {
		var w Workspace
		for m := 1; m <= 50; m++ {
			for n := 1; n <= 17; n++ {
				checkProduct(t, rng, &w, m, n, 1+rng.IntN(9), false)
				checkProduct(t, rng, &w, m, n, 1+rng.IntN(9), true)
			}
		}
	})
}

func TestProductAcrossBlocks(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, rng *rand.Rand) {
		var w Workspace
		for _, shape := range [][3]int{
			{blockRows + 13, 70, Depth + 5}, {2*blockRows + 1, blockRows + 9, 60},
			{blockColumns + 30, blockColumns + 11, 2}, {11, 11, 2*Depth + 1},
		} {
			checkProduct(t, rng, &w, shape[0], shape[1], shape[2], false)
			checkProduct(t, rng, &w, shape[0], shape[1], shape[2], true)
		}
		for m := blockRows; m <= blockRows+24; m++ { // every height of the last packed sliver
			checkProduct(t, rng, &w, m, packColumns+1, packSpan/blockRows+1, m%2 == 0)
		}
	})
}

func TestProductWithoutTerms(t *testing.T) {
	c := []float64{1, 2, 3}
	p := Product{M: 1, N: 2, C: c, LDC: 2}
	new(Workspace).Multiply(&p)
	expect(t, column(c), column([]float64{1, 2, 3}), false)
	p.Overwrite = true
	new(Workspace).Multiply(&p)
	expect(t, column(c), column([]float64{0, 2, 0}), false)
}

func TestProductBitsDoNotDependOnTheCut(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, rng *rand.Rand) {
		const m, n, k = 131, 75, 300
		a, b, c := randomMatrix(rng, m, k), randomMatrix(rng, n, k), randomMatrix(rng, m, n)
		diag, sub, pieces := randomVector(rng, k), randomVector(rng, k), slices.Clone(c.data)
		var w Workspace
		multiply := func(target []float64, rows, columns span) {
			w.Multiply(&Product{
				M: rows.size(), N: columns.size(), K: k, Alpha: 0.3, Diag: diag, Sub: sub,
				A: a.data[rows.begin:], LDA: a.ld, B: b.data[columns.begin:], LDB: b.ld,
				C: target[rows.begin+columns.begin*c.ld:], LDC: c.ld,
			})
		}
		multiply(c.data, span{0, m}, span{0, n})
		for _, rows := range []span{{0, 5}, {5, 70}, {70, m}} {
			for _, columns := range []span{{0, 3}, {3, 14}, {14, n}} {
				multiply(pieces, rows, columns)
			}
		}
		if !slices.Equal(pieces, c.data) {
			t.Error("the pieces differ from the whole")
		}
	})
}

func TestGram(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, rng *rand.Rand) {
		workers := team.New(3, nil)
		defer workers.Close()
		var gram Gram
		for _, shape := range [][2]int{{1, 1}, {700, 11}, {50, 2*gramColumns + 7}} {
			m, n := shape[0], shape[1]
			for _, weights := range [][]float64{nil, randomVector(rng, m)} {
				jt, g := randomMatrix(rng, n, m), randomMatrix(rng, n, n)
				weighted := product(jt)
				if weights != nil {
					weighted = product(jt, mat.NewDiagDense(m, weights))
				}
				want, shared := plus(g, 1, product(weighted, jt.T())), slices.Clone(g.data)
				if err := errors.Join(
					gram.Add(nil, m, n, jt.data, jt.ld, weights, g.data, g.ld),
					gram.Add(workers, m, n, jt.data, jt.ld, weights, shared, g.ld),
				); err != nil {
					t.Fatal(err)
				}
				expect(t, g, want, true)
				if !slices.Equal(shared, g.data) {
					t.Errorf("%d×%d: three threads differ from one", m, n)
				}
			}
		}
	})
}

func TestGramStopsInsideATask(t *testing.T) {
	const n = 100
	const m = 3 * pollWork / (n * n)
	j, g := slices.Repeat([]float64{1}, m*n), make([]float64, n*n)
	polls := 0
	stopping := team.New(1, func() bool { polls++; return polls == 2 })
	err := new(Gram).Add(stopping, m, n, j, n, nil, g, n)
	if !errors.Is(err, team.ErrInterrupted) || g[0] == 0 || g[0] > m/2 {
		t.Errorf("error %v after %g of %d rows", err, g[0], m)
	}
}

func TestGramAllocatesOnlyOnce(t *testing.T) {
	const m, n = 100, 300
	j, g := make([]float64, m*n), make([]float64, n*n)
	workers := team.New(2, nil)
	defer workers.Close()
	var gram Gram
	if count := testing.AllocsPerRun(5, func() {
		if err := gram.Add(workers, m, n, j, n, nil, g, n); err != nil {
			t.Fatal(err)
		}
	}); count != 0 {
		t.Errorf("%g allocations a call", count)
	}
}
