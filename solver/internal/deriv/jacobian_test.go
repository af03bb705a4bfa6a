package deriv

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"
)

func estimate(t *testing.T, d *Jacobian, f Function, x, fx []float64, entries int, scheme Scheme) (values, errs []float64) {
	t.Helper()
	values, errs = filled(entries, math.NaN()), filled(entries, math.NaN())
	before := slices.Clone(x)
	if err := d.Estimate(values, errs, f, x, fx, scheme); err != nil {
		t.Fatal(err)
	}
	if !slices.Equal(x, before) {
		t.Fatal("x was changed")
	}
	return values, errs
}

func TestHardCurves(t *testing.T) {
	for _, c := range curves() {
		t.Run(c.name, func(t *testing.T) {
			const trials = 200
			noisy := strings.HasSuffix(c.name, "noise")
			r, optimistic, inaccurate, total := seeded(1), 0, 0, 0
			for range trials {
				calls := 0
				f := watched(t, c.box(), &calls, scalar(c.f))
				x := []float64{c.box().clip(0, c.x*(1+1e-7*r.Float64()))}
				d := NewJacobian(dense(1, 1), 1, nil, c.box(), []float64{c.start})
				fx := []float64{c.f(x[0])}
				estimate(t, d, f, x, fx, 1, Forward)
				for range 3 {
					calls = 0
					values, errs := estimate(t, d, f, x, fx, 1, Central)
					total += calls
					wrong := math.Abs(values[0] - c.slope(x[0]))
					if !(wrong <= errs[0]) {
						optimistic++
					}
					if !(wrong <= c.accuracy && errs[0] <= 10*c.accuracy) {
						inaccurate++
					}
				}
				if calls > 2 && !noisy {
					t.Fatalf("the third central estimate still takes %d calls", calls)
				}
			}
			t.Logf("%d optimistic, %d inaccurate, %.1f calls for three estimates", optimistic, inaccurate, float64(total)/trials)
			// Noise is judged from a few samples, so it is sometimes misjudged.
			allowed := 0
			if noisy {
				allowed = 3 * trials / 20
			}
			if optimistic > allowed || inaccurate > allowed {
				t.Errorf("of %d estimates, %d are optimistic and %d inaccurate", 3*trials, optimistic, inaccurate)
			}
		})
	}
}

func TestSparseAndScaled(t *testing.T) {
	var entries, optimistic, calls, least [2]int
	var ratios []float64
	for seed := range 200 {
		r := seeded(seed)
		m, n := 1+r.IntN(20), 1+r.IntN(20)
		w := newWaves(r, randomPattern(r, m, n, 4), n, 6)
		x, box := w.point(r), free(n)
		for j := range n {
			if r.IntN(4) == 0 {
				box.Lower[j] = x[j]
			}
		}
		d := NewJacobian(w.pattern, n, nil, box, x)
		for round := range 12 {
			scheme := Scheme(round / 6)
			values, errs := estimate(t, d, watched(t, box, &calls[scheme], w.values), x, valuesOf(t, w.values, m, x), len(w.a), scheme)
			least[scheme] += (1 + int(scheme)) * d.groups.Lines()
			exact := w.jacobian(x)
			eachEntry(w.pattern, func(i, j, k int32) {
				wrong, size := math.Abs(values[k]-exact[k]), w.scale[i]/w.unit[j]
				if limit := [...]float64{1e-4, 1e-7}[scheme] * size; !(wrong < limit && errs[k] < 10*limit) {
					t.Errorf("seed %d, round %d: relative error %g, said to be %g", seed, round, wrong/size, errs[k]/size)
				}
				entries[scheme]++
				if wrong > errs[k] {
					optimistic[scheme]++
				}
				if scheme == Central {
					ratios = append(ratios, errs[k]/wrong)
				}
			})
			for j := range x {
				x[j] = box.clip(j, x[j]+w.unit[j]*r.NormFloat64()*math.Pow(0.4, float64(round)))
			}
		}
	}
	slices.Sort(ratios)
	median := ratios[len(ratios)/2]
	t.Logf("entries %v, optimistic %v, calls %v of at least %v, median pessimism %.0f", entries, optimistic, calls, least, median)
	if optimistic[Forward] > entries[Forward]/100 || optimistic[Central] > entries[Central]/1000 || median > 100 {
		t.Error("the errors are not honest")
	}
	if calls[Forward] > least[Forward]*101/100 || calls[Central] > least[Central]*110/100 {
		t.Error("too many extra calls")
	}
}

func TestGoodStepsCostNothingExtra(t *testing.T) {
	f := func(out, x []float64) error {
		out[0] = 5 + math.Exp(x[0]) + x[1]*x[1] + x[0]*x[2]
		return nil
	}
	x, calls := []float64{1, 2, -1}, 0
	d := NewJacobian(dense(1, 3), 3, nil, free(3), x)
	for _, scheme := range []Scheme{Forward, Central} {
		calls = 0
		for _, x[1] = range []float64{2, 1, 1e-9, 0, -1} {
			estimate(t, d, watched(t, free(3), &calls, f), x, valuesOf(t, f, 1, x), 3, scheme)
		}
		if most := 5 * 3 * (1 + int(scheme)); calls > most {
			t.Errorf("scheme %d: %d calls, want at most %d", scheme, calls, most)
		}
	}
}

func TestForwardStepsAdapt(t *testing.T) {
	for _, c := range curves() {
		if !slices.Contains([]string{"large constant", "far start", "root at 1e-12", "single precision"}, c.name) {
			continue
		}
		d := NewJacobian(dense(1, 1), 1, nil, c.box(), []float64{c.start})
		var values []float64
		for x := c.start; x > c.x; x = max(x/3, c.x+(x-c.x)/3-c.x/10) {
			values, _ = estimate(t, d, scalar(c.f), []float64{x}, []float64{c.f(x)}, 1, Forward)
			if wrong := math.Abs(values[0]/c.slope(x) - 1); !(wrong < 3e-3) {
				t.Errorf("%s at %g: relative error %g", c.name, x, wrong)
			}
		}
	}
}

func TestFixedVariablesAndSkippedRows(t *testing.T) {
	box, x, calls := Box{Lower: []float64{-inf, 2}, Upper: []float64{inf, 2}}, []float64{3, 2}, 0
	f := func(out, x []float64) error {
		out[0], out[1] = math.NaN(), x[0]*x[1]
		return nil
	}
	d := NewJacobian(dense(2, 2), 2, []bool{true, false}, box, x)
	values, errs := estimate(t, d, watched(t, box, &calls, f), x, valuesOf(t, f, 2, x), 4, Central)
	if !math.IsNaN(values[0]) || !math.IsNaN(errs[1]) || math.Abs(values[2]-2) > 1e-9 || values[3] != 0 || errs[3] != 0 || calls != 2 {
		t.Errorf("values %v, errors %v, %d calls", values, errs, calls)
	}
}

func TestBoxOfAFewRoundings(t *testing.T) {
	for width := 1.0; width < 9; width++ {
		box, calls := Box{Lower: []float64{1}, Upper: []float64{1 + width*epsilon}}, 0
		for x := 1.0; x <= box.Upper[0]; x += epsilon {
			d := NewJacobian(dense(1, 1), 1, nil, box, []float64{x})
			for _, scheme := range []Scheme{Forward, Central, Extrapolated} {
				values, errs := estimate(t, d, watched(t, box, &calls, scalar(math.Exp)), []float64{x}, []float64{math.Exp(x)}, 1, scheme)
				if !(math.Abs(values[0]-math.E) <= errs[0]) {
					t.Errorf("width %g: %g ± %g", width, values[0], errs[0])
				}
			}
		}
	}
}

func TestUndefinedOnOppositeSides(t *testing.T) {
	f := func(out, x []float64) error {
		if x[0] > 1 || x[1] < 1 {
			return ErrUndefined
		}
		out[0], out[1] = x[0]*x[0], x[1]*x[1]*x[1]
		return nil
	}
	x := []float64{1, 1}
	d := NewJacobian(patternOf(2, func(i int) []int { return []int{i} }), 2, nil, free(2), x)
	for scheme, limit := range []float64{1e-6, 1e-9} {
		if values, _ := estimate(t, d, f, x, x, 2, Scheme(scheme)); math.Hypot(values[0]-2, values[1]-3) > limit {
			t.Errorf("scheme %d: %v", scheme, values)
		}
	}
}

func TestErrorsReachTheCaller(t *testing.T) {
	x, out := []float64{1, 1}, make([]float64, 2)
	for failure, most := range map[error]int{errors.New("stop"): 1, ErrUndefined: 3 * maxRetreats} {
		calls := 0
		f := watched(t, free(2), &calls, func(_, _ []float64) error { return failure })
		err := NewJacobian(dense(1, 2), 2, nil, free(2), x).Estimate(out, out, f, x, x[:1], Central)
		if !errors.Is(err, failure) || calls > most {
			t.Errorf("got %v after %d calls, want %v", err, calls, failure)
		}
	}
}

func TestJacobianAllocatesNothing(t *testing.T) {
	r := seeded(1)
	w := newWaves(r, randomPattern(r, 20, 20, 4), 20, 6)
	d := NewJacobian(w.pattern, 20, nil, free(20), filled(20, 0))
	points, fx := [][]float64{w.point(r), w.point(r), w.point(r)}, make([]float64, 20)
	values, errs, f := make([]float64, len(w.a)), make([]float64, len(w.a)), Function(w.values)
	if count := testing.AllocsPerRun(3, func() {
		for k, x := range points {
			if err := errors.Join(f(fx, x), d.Estimate(values, errs, f, x, fx, Scheme(k))); err != nil {
				t.Fatal(err)
			}
		}
	}); count != 0 {
		t.Errorf("%g allocations", count)
	}
}

func TestOldNoiseIsForgotten(t *testing.T) {
	f := scalar(func(x float64) float64 { return math.Pow(max(0, x), 3) })
	d := NewJacobian(dense(1, 1), 1, nil, free(1), []float64{1})
	estimate(t, d, f, []float64{1e4}, []float64{1e12}, 1, Forward)
	if values, errs := estimate(t, d, f, []float64{-1}, []float64{0}, 1, Central); values[0] != 0 || errs[0] > 1e-12 {
		t.Errorf("a flat function has the slope %g ± %g", values[0], errs[0])
	}
}

// Whatever a function returns, every call is inside the bounds and every result is a number.
func TestWildFunctions(t *testing.T) {
	for seed := range 2000 {
		r := seeded(seed)
		pick := func(v ...float64) float64 { return v[r.IntN(len(v))] }
		size := func() float64 { return pick(0, 1e-300, 1e-30, 1e-9, 1, 1, 1e9, 1e30, 1e200) * r.Float64() }
		x, box, calls := make([]float64, 3), free(3), 0
		for j := range x {
			x[j] = pick(-1, 1) * size()
			box.Lower[j], box.Upper[j] = x[j]-pick(inf, size()), x[j]+pick(inf, size())
		}
		f := watched(t, box, &calls, func(out, _ []float64) error {
			for i := range out {
				out[i] = pick(1, 1, 1, 1, 1, 1, 1, -1, 0, math.NaN()) * size()
			}
			return nil
		})
		d, h := NewJacobian(dense(3, 3), 3, nil, box, x), NewHessian(arrow(3), box, x)
		values, errs := make([]float64, 9), make([]float64, 9)
		for round := range 6 {
			fx := []float64{size(), size(), size()}
			err := d.Estimate(values, errs, f, x, fx, Scheme(r.IntN(3)))
			if err == nil && slices.ContainsFunc(slices.Concat(values, errs), func(v float64) bool { return !finite(v) }) {
				t.Fatalf("seed %d, round %d: %v ± %v", seed, round, values, errs)
			}
			if err = h.Estimate(values[:5], f, x, fx, 0); err == nil && slices.ContainsFunc(values[:5], math.IsNaN) {
				t.Fatalf("seed %d, round %d: Hessian %v", seed, round, values[:5])
			}
			x[0] = box.clip(0, size())
		}
		if _, err := Check(dense(3, 3), filled(9, 1), false, nil, f, x, box); err != nil && !errors.Is(err, ErrUndefined) {
			t.Fatal(err)
		}
	}
}
