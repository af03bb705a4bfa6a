package deriv

import (
	"errors"
	"math"
	"slices"
	"testing"

	"malm/solver/internal/sparse"
)

// checked runs Check, and returns its findings with the number of calls.
func checked(t *testing.T, p sparse.Pattern, values []float64, symmetric bool, f Function, x []float64, box Box) ([]Mismatch, int) {
	t.Helper()
	calls := 0
	found, err := Check(p, values, symmetric, nil, watched(t, box, &calls, f), x, box)
	if err != nil {
		t.Fatal(err)
	}
	return found, calls
}

func sameMismatches(got, want []Mismatch) bool {
	return slices.EqualFunc(got, want, func(a, b Mismatch) bool {
		return a.Row == b.Row && a.Column == b.Column && a.Given == b.Given &&
			math.Abs(a.Estimated-b.Estimated) <= 0.05*math.Abs(b.Estimated-b.Given)
	})
}

func TestCheckOnHardCurves(t *testing.T) {
	for _, c := range curves() {
		r, missed := seeded(2), 0
		for range 100 {
			x := []float64{c.box().clip(0, c.x*(1+1e-3*r.Float64()))}
			slope := c.slope(x[0])
			if found, _ := checked(t, dense(1, 1), []float64{slope}, false, scalar(c.f), x, c.box()); found != nil {
				t.Fatalf("%s: false alarm %v", c.name, found)
			}
			wrong := 1.5*slope + 100*c.accuracy
			if found, _ := checked(t, dense(1, 1), []float64{wrong}, false, scalar(c.f), x, c.box()); !sameMismatches(found, []Mismatch{{0, 0, wrong, slope}}) {
				missed++
			}
		}
		if missed > 0 {
			t.Errorf("%s: %d wrong slopes of 100 were missed", c.name, missed)
		}
	}
}

func TestCheckFindsWrongAndOmittedEntries(t *testing.T) {
	for seed := range 300 {
		r := seeded(seed)
		m, n := 1+r.IntN(30), 1+r.IntN(30)
		w := newWaves(r, randomPattern(r, m, n, 5), n, 6)
		x, box := w.point(r), free(n)
		box.Upper[0] = x[0]
		exact := w.jacobian(x)
		if found, _ := checked(t, w.pattern, exact, false, w.values, x, box); found != nil {
			t.Fatalf("seed %d: false alarms %v", seed, found)
		}
		var want []Mismatch
		var given []float64
		kept := make([][]int, m)
		eachEntry(w.pattern, func(i, j, k int32) {
			value := exact[k] * []float64{0, -1, 1.01, 1, 1, 1}[r.IntN(6)]
			if value != exact[k] {
				want = append(want, Mismatch{int(i), int(j), value, exact[k]})
			}
			if value != 0 {
				kept[i], given = append(kept[i], int(j)), append(given, value)
			}
		})
		if found, _ := checked(t, patternOf(m, func(i int) []int { return kept[i] }), given, false, w.values, x, box); !sameMismatches(found, want) {
			t.Errorf("seed %d:\n got %v\nwant %v", seed, found, want)
		}
	}
}

func TestCheckSymmetric(t *testing.T) {
	gradient := func(out, x []float64) error {
		out[0], out[1], out[2] = 2*x[0]*x[1]+x[2], x[0]*x[0], x[0]+3*x[2]*x[2]
		return nil
	}
	lower := patternOf(3, func(i int) []int { return [][]int{{0}, {0}, {2}}[i] })
	found, _ := checked(t, lower, []float64{4, 7, 18}, true, gradient, []float64{1, 2, 3}, free(3))
	if !sameMismatches(found, []Mismatch{{1, 0, 7, 2}, {2, 0, 0, 1}}) {
		t.Error(found)
	}
}

func TestCheckLargeBand(t *testing.T) {
	const n = 100_000
	r := seeded(1)
	w := newWaves(r, patternOf(n, func(i int) []int { return []int{max(0, i-1), i, min(n-1, i+1)} }), n, 1)
	x := w.point(r)
	values := w.jacobian(x)
	k := w.pattern.Start[777] + 1
	want := []Mismatch{{777, 777, 2 * values[k], values[k]}, {5000, 90_000, 0, 3}}
	values[k] *= 2
	f := func(out, x []float64) error {
		err := w.values(out, x)
		out[5000] += 3 * x[90_000]
		return err
	}
	found, calls := checked(t, w.pattern, values, false, f, x, free(n))
	if t.Log(calls, "calls"); !sameMismatches(found, want) || calls > 1000 {
		t.Errorf("%v after %d calls", found, calls)
	}
}

func TestCheckLargeGradient(t *testing.T) {
	const n = 20_000
	r := seeded(1)
	x, values := make([]float64, n), make([]float64, n)
	for j := range x {
		x[j] = r.NormFloat64()
		values[j] = 3 * x[j] * x[j]
	}
	want := []Mismatch{{0, 12_345, values[12_345] + 0.1, values[12_345]}}
	values[12_345] += 0.1
	f := func(out, x []float64) error {
		sum := 0.0
		for _, v := range x {
			sum += v * v * v
		}
		out[0] = sum
		return nil
	}
	found, calls := checked(t, dense(1, n), values, false, f, x, free(n))
	if t.Log(calls, "calls"); !sameMismatches(found, want) || calls > n {
		t.Errorf("%v after %d calls", found, calls)
	}
}

func TestCheckSkipsAndFails(t *testing.T) {
	box, x := Box{Lower: []float64{-inf, 2}, Upper: []float64{inf, 2}}, []float64{1, 2}
	f := func(out, x []float64) error {
		if x[0] > 1 {
			return ErrUndefined
		}
		out[0], out[1] = math.NaN(), x[0]*x[1]
		return nil
	}
	found, err := Check(dense(2, 2), []float64{9, 9, 9, 9}, false, []bool{true, false}, f, x, box)
	if err != nil || !sameMismatches(found, []Mismatch{{1, 0, 9, 2}}) {
		t.Error(found, err)
	}
	if _, err = Check(dense(2, 2), filled(4, 9), false, nil, f, x, box); !errors.Is(err, ErrUndefined) {
		t.Errorf("a row without a value gave %v", err)
	}
	stop, calls := errors.New("stop"), 0
	_, err = Check(dense(1, 2), x, false, nil, func(_, _ []float64) error {
		if calls++; calls > 5 {
			return stop
		}
		return nil
	}, x, free(2))
	if !errors.Is(err, stop) || calls != 6 {
		t.Errorf("%v after %d calls", err, calls)
	}
}
