package deriv

import (
	"math"
	"testing"

	"malm/solver/internal/sparse"
)

func TestColouringIsGreedyAndValid(t *testing.T) {
	for seed := range 100 {
		r := seeded(seed)
		m, n := 1+r.IntN(40), 1+r.IntN(300)
		p := randomPattern(r, m, n, 1+r.IntN(n))
		d := NewJacobian(p, n, nil, free(n), filled(n, 1))
		used, placed := map[[2]int32]bool{}, 0
		eachEntry(d.groups, func(g, j, _ int32) {
			for _, i := range d.Line(int(j)) {
				if used[[2]int32{i, g}] {
					t.Fatalf("seed %d: row %d is twice in group %d", seed, i, g)
				}
				used[[2]int32{i, g}] = true
				placed++
			}
			for lower := range g {
				taken := false
				for _, i := range d.Line(int(j)) {
					taken = taken || used[[2]int32{i, lower}]
				}
				if !taken {
					t.Fatalf("seed %d: column %d would fit in group %d", seed, j, lower)
				}
			}
		})
		if placed != len(p.Index) {
			t.Fatalf("seed %d: %d of %d entries are in groups", seed, placed, len(p.Index))
		}
	}
}

func arrow(n int) sparse.Pattern { return patternOf(n, func(i int) []int { return []int{0, i} }) }

func TestHessianGroups(t *testing.T) {
	for name, c := range map[string]struct {
		lower  sparse.Pattern
		groups int
	}{
		"empty":       {patternOf(9, func(int) []int { return nil }), 0},
		"diagonal":    {patternOf(999, func(i int) []int { return []int{i} }), 1},
		"tridiagonal": {patternOf(999, func(i int) []int { return []int{max(0, i-1), i} }), 3},
		"arrow":       {arrow(100_000), 2},
		"many arrows": {patternOf(5000, func(i int) []int { return []int{i / 50 * 50, i} }), 2},
		"dense":       {patternOf(50, func(i int) []int { return upTo(i + 1) }), 50},
	} {
		n := c.lower.Lines()
		if got := NewHessian(c.lower, free(n), filled(n, 1)).Groups(); got != c.groups {
			t.Errorf("%s: %d groups, want %d", name, got, c.groups)
		}
	}
}

func TestHessianOfScaledSums(t *testing.T) {
	for seed := range 200 {
		r := seeded(seed)
		n := 2 + r.IntN(40)
		lower := patternOf(n, func(i int) []int { return []int{i, r.IntN(i + 1), r.IntN(min(i+1, 2))} })
		w := newWaves(r, lower, n, 6)
		// The function is Σ aₖ·sin(uᵢ + uⱼ) over the entries, with u = x/unit.
		gradient := func(out, x []float64) error {
			clear(out)
			eachEntry(lower, func(i, j, k int32) {
				slope := w.a[k] * math.Cos(x[i]/w.unit[i]+x[j]/w.unit[j])
				out[i] += slope / w.unit[i]
				out[j] += slope / w.unit[j]
			})
			return nil
		}
		x, box, calls := w.point(r), free(n), 0
		box.Lower[n-1], box.Upper[n-1] = x[n-1], x[n-1]
		box.Upper[0] = x[0]
		h, twin := NewHessian(lower, box, x), NewHessian(lower, box, x)
		x[n/2] = box.clip(n/2, 0)
		values, exact, gx := filled(len(w.a), math.NaN()), make([]float64, len(w.a)), valuesOf(t, gradient, n, x)
		eachEntry(lower, func(i, j, k int32) {
			bend := -w.a[k] * math.Sin(x[i]/w.unit[i]+x[j]/w.unit[j])
			exact[lower.Start[i+1]-1] += bend
			exact[lower.Start[j+1]-1] += bend
			if exact[k] += bend; i == j {
				exact[k] += bend
			}
		})
		f := watched(t, box, &calls, gradient)
		allocations := func(h *Hessian) float64 {
			return testing.AllocsPerRun(1, func() {
				calls = 0
				if err := h.Estimate(values, f, x, gx, 0); err != nil {
					t.Fatal(err)
				}
			})
		}
		// The count takes in the runtime's own goroutines. What an estimate allocates recurs on its twin.
		if count := min(allocations(h), allocations(twin)); count != 0 || calls != h.Groups() {
			t.Errorf("seed %d: %g allocations, and %d calls for %d groups", seed, count, calls, h.Groups())
		}
		eachEntry(lower, func(i, j, k int32) {
			if int(i) == n-1 {
				exact[k] = 0
			}
			if got := values[k] * w.unit[i] * w.unit[j]; !(math.Abs(got-exact[k]) < 1e-3) {
				t.Errorf("seed %d: entry (%d, %d) is %g, want %g", seed, i, j, got, exact[k])
			}
		})
	}
}

func TestHessianOfHardGradients(t *testing.T) {
	noisy := func(x float64) float64 { return math.Exp(x) * (1 + 1e-8*jitter(x)) }
	for name, c := range map[string]struct {
		gradient              func(float64) float64
		start, x, noise, want float64
	}{
		"logarithm by its bound": {math.Log, 2, 1e-9, 0, 1e9},
		"start near 0 by chance": {math.Exp, 1e-13, 1e-13, 0, 1},
		"far start":              {math.Exp, 1e6, 1, 0, math.E},
		"large constant":         {func(x float64) float64 { return 1e9 + x*x }, 1, 1, 0, 2},
		"noise":                  {noisy, 1, 1, 1e-8, math.E},
	} {
		box, calls, values := Box{Lower: []float64{0}, Upper: []float64{inf}}, 0, []float64{0}
		err := NewHessian(dense(1, 1), box, []float64{c.start}).Estimate(values,
			watched(t, box, &calls, scalar(c.gradient)), []float64{c.x}, []float64{c.gradient(c.x)}, c.noise)
		if err != nil || !(math.Abs(values[0]/c.want-1) < 0.01) {
			t.Errorf("%s: %g, want %g (%v)", name, values[0], c.want, err)
		}
	}
}

func BenchmarkColourWithLongRow(b *testing.B) {
	const n = 1_000_000
	p := patternOf(n, func(i int) []int {
		if i == 0 {
			return upTo(n - 10)
		}
		return []int{i - 1, i}
	})
	c := gather(n, func(add func(row, column, slot int32)) { eachEntry(p, add) })
	members := c.occupied(func(int32) bool { return true })
	for b.Loop() {
		colour(c.Pattern, n, members)
	}
}
