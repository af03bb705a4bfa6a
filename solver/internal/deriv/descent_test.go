package deriv

import (
	"math"
	"math/cmplx"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// valley is a sum of squares, written for complex x so that a complex step gives its exact gradient.
type valley struct {
	name      string
	start     []float64
	residuals func(x []complex128) []complex128
}

func valleys() []valley {
	type vector = []complex128
	each := func(m int, residual func(i int, t complex128, x vector) complex128) func(vector) vector {
		return func(x vector) vector {
			r := make(vector, m)
			for i := range r {
				r[i] = residual(i, complex(float64(i+1), 0), x)
			}
			return r
		}
	}
	return []valley{
		{"Rosenbrock", []float64{-1.2, 1}, func(x vector) vector { return vector{10 * (x[1] - x[0]*x[0]), 1 - x[0]} }},
		{"chain", filled(12, -1), each(22, func(i int, _ complex128, x vector) complex128 {
			return vector{10 * (x[i/2+1] - x[i/2]*x[i/2]), 1 - x[i/2]}[i%2]
		})},
		{"singular", []float64{3, -1, 0, 1}, func(x vector) vector {
			return vector{x[0] + 10*x[1], 2 * (x[2] - x[3]), (x[1] - 2*x[2]) * (x[1] - 2*x[2]), 3 * (x[0] - x[3]) * (x[0] - x[3])}
		}},
		{"badly scaled", []float64{1, 1}, func(x vector) vector { return vector{x[0] - 1e6, x[1] - 2e-6, x[0]*x[1] - 2} }},
		{"ill-conditioned", filled(15, 0), each(15, func(i int, t complex128, x vector) complex128 { return t * t * (x[i] - 1) })},
		{"quartic from afar", filled(10, 30), each(20, func(i int, t complex128, x vector) complex128 {
			return vector{x[i/2] - 1, t * x[i/2] * x[(i/2+1)%10]}[i%2]
		})},
		{"decay fit", []float64{500, 0.01, 0}, each(30, func(_ int, t complex128, x vector) complex128 {
			return x[0]*cmplx.Exp(-10*x[1]*t) + x[2] - 800*cmplx.Exp(-0.05*t) - 20 - cmplx.Sin(7*t)
		})},
		{"large residual", []float64{0.3, 0.4}, each(10, func(_ int, t complex128, x vector) complex128 {
			return 2 + 2*t - cmplx.Exp(t*x[0]) - cmplx.Exp(t*x[1])
		})},
	}
}

// at returns the value at x, and the slope along variable j.
func (v valley) at(x []float64, j int) (value, slope float64) {
	const step = 1e-100
	z := make([]complex128, len(x))
	for k := range z {
		z[k] = complex(x[k], 0)
	}
	z[j] += complex(0, step)
	var sum complex128
	for _, r := range v.residuals(z) {
		sum += r * r
	}
	return real(sum), imag(sum) / step
}

func (v valley) value(out, x []float64) error {
	out[0], _ = v.at(x, 0)
	return nil
}

func (v valley) gradient(x []float64) []float64 {
	g := make([]float64, len(x))
	for j := range g {
		_, g[j] = v.at(x, j)
	}
	return g
}

// descend runs a quasi-Newton method with backtracking on the exact gradient, and returns its points.
func (v valley) descend(t *testing.T, b quasiNewton) (path [][]float64) {
	x, n := v.start, len(v.start)
	for range 1000 {
		path = append(path, x)
		f, _ := v.at(x, 0)
		g := v.gradient(x)
		if floats.Norm(g, inf) < 1e-6*max(1, f) {
			return path
		}
		var factor mat.Cholesky
		step := make([]float64, n)
		if !factor.Factorize(matrixOf(b, n)) || factor.SolveVecTo(mat.NewVecDense(n, step), mat.NewVecDense(n, g)) != nil {
			t.Fatalf("%s: the estimate is singular", v.name)
		}
		floats.Scale(-min(1, (1+floats.Norm(x, 2))/floats.Norm(step, 2)), step)
		next := slices.Clone(x)
		for range 60 {
			if trial, _ := v.at(floats.AddTo(next, x, step), 0); trial <= f+1e-4*floats.Dot(g, step)+1e-13*f {
				break
			}
			floats.Scale(0.3, step)
		}
		b.Update(floats.SubTo(step, next, x), floats.SubTo(g, v.gradient(next), g))
		x = next
	}
	t.Errorf("%s: no convergence", v.name)
	return path
}

func TestQuasiNewtonDescends(t *testing.T) {
	var dense, limited []int
	for _, v := range valleys() {
		dense = append(dense, len(v.descend(t, NewSecant(len(v.start)))))
		limited = append(limited, len(v.descend(t, NewLimited(len(v.start), 8))))
	}
	t.Log("steps", dense, limited)
}

// The differences follow a solver's path, and turn central for its last quarter.
func TestErrorsAlongADescent(t *testing.T) {
	for _, v := range valleys() {
		n, calls, least := len(v.start), 0, 0
		path := v.descend(t, NewSecant(n))
		d := NewJacobian(dense(1, n), n, nil, free(n), v.start)
		var optimism, wrong, said [2]float64
		for k, x := range path {
			scheme := Scheme(min(1, 4*k/(3*len(path))))
			fx := valuesOf(t, v.value, 1, x)
			values, errs := estimate(t, d, watched(t, free(n), &calls, v.value), x, fx, n, scheme)
			least += n * (1 + int(scheme))
			exact := v.gradient(x)
			size := max(1, floats.Norm(exact, inf), fx[0])
			for j := range values {
				unit := min(1, free(n).unit(j, v.start[j]))
				optimism[scheme] = max(optimism[scheme], math.Abs(values[j]-exact[j])/errs[j])
				wrong[scheme] = max(wrong[scheme], math.Abs(values[j]-exact[j])*unit/size)
				said[scheme] = max(said[scheme], errs[j]*unit/size)
			}
		}
		t.Logf("%s: %d calls of at least %d; error %.1e, said %.1e, optimism %.2g", v.name, calls, least, wrong, said, optimism)
		if !(optimism[Central] <= 1 && wrong[Central] < 1e-6 && said[Central] < 1e-5) || calls > least*5/4 {
			t.Errorf("%s: inaccurate, optimistic or costly", v.name)
		}
		x := path[len(path)-1]
		if found, _ := checked(t, dense(1, n), v.gradient(x), false, v.value, x, free(n)); found != nil {
			t.Errorf("%s: false alarms at the minimum: %v", v.name, found)
		}
	}
}
