package front

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"malm/solver/internal/team"
)

var usual = Pivoting{Threshold: 0.01, MayDelay: true}

// shapes are the orders and pivots of fronts from small problems and from grids.
var shapes = [][2]int{
	{3, 1}, {3, 3}, {6, 2}, {8, 8}, {12, 3}, {20, 1}, {20, 6}, {20, 20}, {30, 8}, {50, 2}, {50, 6}, {50, 16}, {50, 50},
	{100, 4}, {100, 30}, {100, 100}, {300, 2}, {300, 8}, {300, 100}, {300, 300},
}

// flops counts the operations that eliminate p of n variables.
func flops(n, p int) float64 {
	count := 0.0
	for k := range p {
		count += float64(n-k) * float64(n-k)
	}
	return count
}

// BenchmarkDense reports the mean rate and, for a busy machine, that of the best run.
func BenchmarkDense(b *testing.B) {
	for _, name := range []string{"definite", "convexKKT", "nonconvexKKT", "rowsFirstKKT"} {
		for _, threshold := range []float64{0.01, 0.1} {
			for _, threads := range []int{1, 2} {
				b.Run(fmt.Sprintf("%s/threshold=%g/threads=%d", name, threshold, threads), func(b *testing.B) {
					benchmarkDense(b, name, Pivoting{Threshold: threshold}, threads)
				})
			}
		}
	}
}

func benchmarkDense(b *testing.B, family string, pivoting Pivoting, threads int) {
	const n = 2000
	workers := team.New(threads, nil)
	defer workers.Close()
	f := newFront(families[family](seeded(1), n), n, 0)
	panel, best := slices.Clone(f.Panel), math.Inf(1)
	var w Workspace
	factor(b, &w, f, pivoting, workers)
	for b.Loop() {
		b.StopTimer()
		copy(f.Panel, panel)
		b.StartTimer()
		begin := time.Now()
		factor(b, &w, f, pivoting, workers)
		best = min(best, time.Since(begin).Seconds())
	}
	b.ReportMetric(flops(n, n)*float64(b.N)/b.Elapsed().Seconds()/1e9, "GFLOP/s")
	b.ReportMetric(flops(n, n)/best/1e9, "best-GFLOP/s")
}

// BenchmarkFront includes copying the panel in, as an assembly would.
func BenchmarkFront(b *testing.B) {
	for _, shape := range shapes {
		n, p := shape[0], shape[1]
		b.Run(fmt.Sprintf("order=%d/pivots=%d", n, p), func(b *testing.B) {
			f := newFront(definite(seeded(1), n), p, 0)
			f.FreshSchur = true
			panel := slices.Clone(f.Panel)
			var w Workspace
			for b.Loop() {
				copy(f.Panel, panel)
				if _, err := w.Factor(f, usual, nil); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(flops(n, p)*float64(b.N)/b.Elapsed().Seconds()/1e9, "GFLOP/s")
		})
	}
}

func BenchmarkSolve(b *testing.B) {
	for _, shape := range [][2]int{{3, 1}, {3, 3}, {12, 3}, {20, 20}, {50, 16}, {300, 8}, {300, 300}, {2000, 2000}} {
		n, p := shape[0], shape[1]
		b.Run(fmt.Sprintf("order=%d/pivots=%d", n, p), func(b *testing.B) {
			f := newFront(definite(seeded(1), n), p, 0)
			q := factor(b, new(Workspace), f, usual, nil).Eliminated
			ones, x := slices.Repeat([]float64{1}, n), make([]float64, n)
			for b.Loop() {
				copy(x, ones)
				solve(f, q, x)
			}
		})
	}
}
