package solver_test

import (
	"context"
	"errors"
	"runtime"
	"testing"

	"malm/solver"
)

// outline is the shape of a problem whose rows are sums of squares of neighbouring unknowns.
type outline struct {
	n, m int
	// width is the number of unknowns in a row, and band that of the Hessian's diagonals; 0 gives it no pattern.
	width, band int
	// hard is the number of hard rows.
	hard int
	// fit drops the objective, and limited gives each unknown and row two limits.
	fit, limited bool
}

func (o outline) column(i, k int) int { return i*(o.n-o.width+1)/o.m + k }

func (o outline) problem() *solver.Problem {
	weight := func(i, k int) float64 { return 1 + float64((i+1)*(k+3)%17)/17 }
	p := &solver.Problem{N: o.n, M: o.m, Omega: repeat(1e-3, o.m)}
	clear(p.Omega[:o.hard])
	if !o.fit {
		p.Objective = func(x vec) (f float64, _ error) {
			for _, value := range x {
				f += (value - 2) * (value - 2)
			}
			return f, nil
		}
		p.Gradient = func(gradient, x vec) error {
			for j, value := range x {
				gradient[j] = 2 * (value - 2)
			}
			return nil
		}
	}
	p.Constraints = func(c, x vec) error {
		for i := range c {
			c[i] = -float64(o.width)
			for k := range o.width {
				c[i] += weight(i, k) * x[o.column(i, k)] * x[o.column(i, k)]
			}
		}
		return nil
	}
	p.Jacobian = func(out, x vec) error {
		for slot := range out {
			i, k := slot/o.width, slot%o.width
			out[slot] = 2 * weight(i, k) * x[o.column(i, k)]
		}
		return nil
	}
	diagonal := o.addPatterns(p)
	p.Hessian = func(out, _ vec, sigma float64, weights vec) error {
		clear(out)
		for _, slot := range diagonal {
			if !o.fit {
				out[slot] = 2 * sigma
			}
		}
		for i, y := range weights {
			for k := range o.width {
				out[diagonal[o.column(i, k)]] += 2 * y * weight(i, k)
			}
		}
		return nil
	}
	if o.limited {
		p.XLower, p.XUpper, p.CLower, p.CUpper = repeat(0, o.n), repeat(3, o.n), repeat(-1, o.m), repeat(0, o.m)
	}
	return p
}

// addPatterns returns the places of the Hessian's diagonal.
func (o outline) addPatterns(p *solver.Problem) (diagonal []int) {
	if o.m > 0 && o.width < o.n {
		p.JacobianPattern = fullPattern(o.m, func(int) int { return o.width })
		for slot, i := range p.JacobianPattern.Rows {
			p.JacobianPattern.Columns[slot] += int32(o.column(int(i), 0))
		}
	}
	length := func(j int) int { return j + 1 }
	if o.band > 0 {
		length = func(j int) int { return min(j+1, o.band) }
		p.HessianPattern = fullPattern(o.n, length)
		for slot, j := range p.HessianPattern.Rows {
			p.HessianPattern.Columns[slot] += j + 1 - int32(length(int(j)))
		}
	}
	for j, end := 0, 0; j < o.n; j++ {
		end += length(j)
		diagonal = append(diagonal, end-1)
	}
	return diagonal
}

func allocatedBy(work func()) float64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return float64(after.TotalAlloc - before.TotalAlloc)
}

// packingBytes is what docs/limits.md allows each thread beside max_memory.
const packingBytes = 2.5 * (1 << 20)

// wantWithinLimit raises max_memory until the work is not refused, and counts all it allocates then, garbage included.
func wantWithinLimit(t *testing.T, work func(s *solver.Solver) error) {
	for limit := 1e5; limit < 1e8; limit *= 1.1 {
		s := solver.New()
		s.Options.MaxMemory, s.Options.Threads, s.Options.MaxIter = limit, 1, 8
		var err error
		allocated := allocatedBy(func() { err = work(s) })
		if errors.Is(err, solver.ErrTooLarge) {
			continue
		} else if err != nil {
			t.Fatal(err)
		}
		if allocated > limit+packingBytes {
			t.Errorf("%.0f bytes were allocated with a limit of %.0f", allocated, limit)
		}
		return
	}
	t.Error("every limit was refused")
}

var outlines = map[string]outline{
	"bounds":        {n: 4000, band: 1, limited: true},
	"band":          {n: 500, band: 70},
	"chain":         {n: 3000, m: 2500, width: 3, band: 1, limited: true},
	"no pattern":    {n: 600, m: 500, width: 3, limited: true},
	"wide rows":     {n: 800, m: 700, width: 50, band: 1},
	"dense":         {n: 300, m: 100, width: 300},
	"dense hessian": {n: 400},
	"few rows":      {n: 500, m: 40, width: 500, band: 1},
	"tall":          {n: 8, m: 10000, width: 8, fit: true},
	"tall limited":  {n: 8, m: 10000, width: 8, limited: true},
	"tall wide":     {n: 60, m: 2000, width: 60, fit: true},
	"sparse fit":    {n: 1000, m: 5000, width: 4, band: 1, fit: true},
}

func TestSolveStaysWithinMaxMemory(t *testing.T) {
	each(t, outlines, func(t *testing.T, o outline) {
		atEachLevel(t, func(t *testing.T, l level) {
			p, start := l.of(o.problem()), solver.Start{X: repeat(1, o.n)}
			wantWithinLimit(t, func(s *solver.Solver) error {
				_, err := s.Solve(context.Background(), p, start)
				return err
			})
		})
	})
}

func TestCheckOfDerivativesStaysWithinMaxMemory(t *testing.T) {
	each(t, outlines, func(t *testing.T, o outline) {
		p, start := o.problem(), solver.Start{X: repeat(1, o.n)}
		wantWithinLimit(t, func(s *solver.Solver) error {
			s.Options.CheckDerivatives = true
			_, err := s.Solve(context.Background(), p, start)
			return err
		})
	})
}

func TestCovarianceStaysWithinMaxMemory(t *testing.T) {
	each(t, map[string]outline{
		"tall":          {n: 8, m: 10000, width: 8},
		"square":        {n: 200, m: 300, width: 4},
		"undetermined":  {n: 200, m: 150, width: 4},
		"one equation":  {n: 200, m: 150, width: 4, hard: 1},
		"equations":     {n: 200, m: 1000, width: 4, hard: 500},
		"all equations": {n: 200, m: 1000, width: 4, hard: 950},
	}, func(t *testing.T, o outline) {
		o.fit = true
		atEachLevel(t, func(t *testing.T, l level) {
			p, start := l.of(o.problem()), solver.Start{X: repeat(1, o.n)}
			wantWithinLimit(t, func(s *solver.Solver) error {
				_, err := s.Covariance(context.Background(), p, start, solver.KnownVariance)
				return err
			})
		})
	})
}
