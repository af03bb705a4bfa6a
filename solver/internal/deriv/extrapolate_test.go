package deriv

import (
	"errors"
	"math"
	"slices"
	"testing"
)

func TestExtrapolatedAccuracy(t *testing.T) {
	line, one := func(x float64) float64 { return 0.3*x + 1.7 }, func(float64) float64 { return 0.3 }
	square, twice := func(x float64) float64 { return x*x - 2 }, func(x float64) float64 { return 2 * x }
	fenced := func(x float64) float64 { return square(x) + 0*math.Sqrt(x-1.29) }
	for _, c := range []struct {
		curve
		calls int
	}{
		{curve{"line", line, one, 1, 1.3, -inf, inf, 5e-16}, 10},
		{curve{"line on a bound", line, one, 1, 0, 0, inf, 2e-15}, 12},
		{curve{"parabola", square, twice, 1, 1.3, -inf, inf, 5e-15}, 10},
		{curve{"parabola by a bound", square, twice, 1, 1.3, -inf, 1.30001, 5e-14}, 12},
		{curve{"parabola by undefined values", fenced, twice, 1, 1.3, -inf, inf, 5e-13}, 14},
		{curve{"exponential", math.Exp, math.Exp, 1, 0.7, -inf, inf, 2e-13}, 12},
		{curve{"sine", math.Sin, math.Cos, 1, 0.7, -inf, inf, 1e-13}, 12},
		{curve{"logarithm", math.Log, func(x float64) float64 { return 1 / x }, 1, 1.3, 0, inf, 2e-12}, 12},
	} {
		r, worst, said, most := seeded(1), 0.0, 0.0, 0
		for range 200 {
			x, calls := []float64{c.x * (1 + 1e-6*r.Float64())}, 0
			d := NewJacobian(dense(1, 1), 1, nil, c.box(), []float64{c.start})
			values, errs := estimate(t, d, watched(t, c.box(), &calls, scalar(c.f)), x, []float64{c.f(x[0])}, 1, Extrapolated)
			wrong := math.Abs(values[0] - c.slope(x[0]))
			if !(wrong <= errs[0]) {
				t.Fatalf("%s: error %g, said to be %g", c.name, wrong, errs[0])
			}
			worst, said, most = max(worst, wrong), max(said, errs[0]), max(most, calls)
		}
		t.Logf("%s: error %.1e, said to be %.1e, in %d calls", c.name, worst, said, most)
		if said > c.accuracy || most > c.calls {
			t.Errorf("%s: want an error of %g in %d calls", c.name, c.accuracy, c.calls)
		}
	}
}

func TestExtrapolatedOnHardCurves(t *testing.T) {
	for _, c := range curves() {
		const trials = 100
		r, bad, calls := seeded(1), 0, 0
		for range trials {
			f := watched(t, c.box(), &calls, scalar(c.f))
			x := []float64{c.box().clip(0, c.x*(1+1e-7*r.Float64()))}
			d := NewJacobian(dense(1, 1), 1, nil, c.box(), []float64{c.start})
			var values, errs []float64
			for _, scheme := range []Scheme{Forward, Central, Extrapolated} {
				values, errs = estimate(t, d, f, x, []float64{c.f(x[0])}, 1, scheme)
			}
			if wrong := math.Abs(values[0] - c.slope(x[0])); !(wrong <= min(errs[0], c.accuracy)) {
				bad++
			}
		}
		// Noise is judged from a few samples, so it is sometimes misjudged.
		if noisy := c.name == "noise" || c.name == "faint noise"; bad > trials/20 || bad > 0 && !noisy {
			t.Errorf("%s: %d of %d estimates are optimistic or inaccurate", c.name, bad, trials)
		}
	}
}

func TestExtrapolatedSparseAndScaled(t *testing.T) {
	var optimistic, calls, groups int
	var wrongs, ratios []float64
	for seed := range 300 {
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
		values, errs := estimate(t, d, watched(t, box, &calls, w.values), x, valuesOf(t, w.values, m, x), len(w.a), Extrapolated)
		groups += d.groups.Lines()
		exact := w.jacobian(x)
		eachEntry(w.pattern, func(i, j, k int32) {
			wrong := math.Abs(values[k] - exact[k])
			if !(wrong <= errs[k]) {
				optimistic++
			}
			wrongs, ratios = append(wrongs, wrong*w.unit[j]/w.scale[i]), append(ratios, errs[k]/wrong)
		})
	}
	slices.Sort(wrongs)
	slices.Sort(ratios)
	count := len(wrongs)
	t.Logf("%d of %d optimistic, median error %.1e, worst %.1e, median pessimism %.0f, %.1f calls a group",
		optimistic, count, wrongs[count/2], wrongs[count-1], ratios[count/2], float64(calls)/float64(groups))
	if optimistic > count/1000 || wrongs[count/2] > 2e-14 || wrongs[count-1] > 1e-10 || ratios[count/2] > 30 || calls > 13*groups {
		t.Fail()
	}
}

func TestLongStepsDoNotHideANarrowFeature(t *testing.T) {
	f := func(x float64) float64 { return x + 1e-6*math.Exp(-1e6*(x-1)*(x-1)) }
	x := []float64{1.001}
	values, errs := estimate(t, NewJacobian(dense(1, 1), 1, nil, free(1), x), scalar(f), x, []float64{f(x[0])}, 1, Extrapolated)
	if want := 1 - 2e-3/math.E; math.Abs(values[0]-want) > 1e-7 {
		t.Errorf("got %v ± %g, want %v", values[0], errs[0], want)
	}
}

func TestLongStepsMayFail(t *testing.T) {
	stop := errors.New("stop")
	for failure, want := range map[error]error{stop: stop, ErrUndefined: nil} {
		f := func(out, x []float64) error {
			if out[0] = x[0] * x[0]; math.Abs(x[0]-1) > 1e-4 {
				return failure
			}
			return nil
		}
		x, values, errs := []float64{1}, []float64{0}, []float64{0}
		err := NewJacobian(dense(1, 1), 1, nil, free(1), x).Estimate(values, errs, f, x, x, Extrapolated)
		if !errors.Is(err, want) || math.Abs(values[0]-2) > 1e-9 {
			t.Errorf("after %v: slope %v, error %v", failure, values[0], err)
		}
	}
}
