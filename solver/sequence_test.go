package solver_test

import (
	"fmt"
	"testing"

	"malm/solver"
)

// A slightly changed problem needs few steps, also where the change moves the edge of the active set.
func TestASequenceTakesAtMostThreeStepsEach(t *testing.T) {
	for _, method := range []solver.Method{solver.MALM, solver.SQP} {
		atEachLevel(t, func(t *testing.T, l level) {
			s, stages := solver.New(), [...]int{values: 12, gradients: 25, hessians: 200}[l]
			s.Options.Method = method
			p, start := oscillator(stages, 1, 0.02)
			last := solveWith(t, s, p, hessians, start)
			for k := 1; k <= 8; k++ {
				p, _ = oscillator(stages, 1-0.005*float64(k), 0.02)
				last = solveWith(t, s, p, l, last.WarmStart())
				wantStatus(t, last, solver.Converged)
				wantSteps(t, last, 3)
			}
		})
	}
}

func BenchmarkWarmStart(b *testing.B) {
	for _, stages := range []int{20, 200} {
		b.Run(fmt.Sprint(stages, " stages"), func(b *testing.B) {
			s := solver.New()
			p, start := oscillator(stages, 1, 0.02)
			warm := solveWith(b, s, p, hessians, start).WarmStart()
			p, _ = oscillator(stages, 0.99, 0.02)
			var r *solver.Result
			for b.Loop() {
				r, _ = s.Solve(b.Context(), p, warm)
			}
			wantStatus(b, r, solver.Converged)
			b.ReportMetric(float64(r.Steps), "steps")
			b.ReportMetric(float64(r.Factorizations), "factorisations")
		})
	}
}
