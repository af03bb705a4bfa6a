package deriv

import (
	"math"
	"testing"
)

func TestAStartMovedOffABoundIsNoUnit(t *testing.T) {
	f := func(out, x []float64) error {
		out[0] = 2*x[0] - x[1]
		return nil
	}
	for upper, accuracy := range map[float64]float64{inf: 2e-9, 1: 2e-9, 1e-2: 2e-7} {
		box, x := Box{Lower: []float64{0, -inf}, Upper: []float64{upper, inf}}, []float64{5e-16, 1}
		d := NewJacobian(dense(1, 2), 2, nil, box, []float64{min(1, upper) / 100, 1})
		for range 3 {
			if values, errs := estimate(t, d, f, x, valuesOf(t, f, 1, x), 2, Central); math.Abs(values[0]-2) > errs[0] || errs[0] > accuracy {
				t.Errorf("below %g: %v ± %g", upper, values[0], errs[0])
			}
		}
	}
}

// The rows in the tails hardly depend on the centre, and must not decide its step.
func TestCentralFindsTheStepForANarrowPeak(t *testing.T) {
	const rows = 35
	distance := func(i int, centre float64) float64 { return (400 + 3*float64(i) - centre) / 4 }
	f := func(out, x []float64) error {
		for i := range out {
			u := distance(i, x[0])
			out[i] = 0.4*math.Exp(-u*u/2) - 1e-3
		}
		return nil
	}
	d := NewJacobian(dense(rows, 1), 1, nil, free(1), []float64{450})
	for round := range 8 {
		x := []float64{451.5 + math.Pow(0.1, float64(round))}
		values, errs := estimate(t, d, f, x, valuesOf(t, f, rows, x), rows, Scheme(min(1, round/3)))
		for i := 0; i < rows && round >= 3; i++ {
			u := distance(i, x[0])
			if wrong := math.Abs(values[i] - 0.1*u*math.Exp(-u*u/2)); wrong > 1e-9 {
				t.Fatalf("round %d, row %d: error %g, said to be %g, with step %g", round, i, wrong, errs[i], d.taken(0))
			}
		}
	}
}
