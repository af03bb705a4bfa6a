package deriv

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
)

// shape is a function with features of width 1, and its first two derivatives.
type shape struct {
	name           string
	f, slope, bend func(u float64) float64
}

func bell(u float64) float64 { return math.Exp(-u * u / 2) }

func shapes() []shape {
	type number = float64
	bellSlope, bellBend := func(u number) number { return -u * bell(u) }, func(u number) number { return (u*u - 1) * bell(u) }
	sech2 := func(u number) number { return 1 - math.Tanh(u)*math.Tanh(u) }
	return []shape{
		{"bell", bell, bellSlope, bellBend},
		{"raised bell", func(u number) number { return 100 + bell(u) }, bellSlope, bellBend},
		{"wavelet", bellSlope, bellBend, func(u number) number { return u * (3 - u*u) * bell(u) }},
		{"edge", math.Tanh, sech2, func(u number) number { return -2 * math.Tanh(u) * sech2(u) }},
		{"wave", math.Sin, math.Cos, func(u number) number { return -math.Sin(u) }},
		{"exponential", math.Exp, math.Exp, math.Exp},
		{"parabola", func(u number) number { return 1 + u*u }, func(u number) number { return 2 * u }, func(number) number { return 2 }},
		{"quartic", func(u number) number { return u * u * (1 + u*u) }, func(u number) number { return 2*u + 4*u*u*u },
			func(u number) number { return 2 + 12*u*u }},
		{"hyperbola", func(u number) number { return math.Hypot(1, u) }, func(u number) number { return u / math.Hypot(1, u) },
			func(u number) number { return math.Pow(1+u*u, -1.5) }},
		{"bell in a bowl", func(u number) number { return u*u/100 + bell(u) }, func(u number) number { return u/50 + bellSlope(u) },
			func(u number) number { return 0.02 + bellBend(u) }},
	}
}

// placing puts a shape at centre, with a width. If rounded, u is computed in a way that feels the rounding of x.
type placing struct {
	centre, width float64
	rounded       bool
}

func (p placing) exact(x float64) float64 { return (x - p.centre) / p.width }

func (p placing) u(x float64) float64 {
	if p.rounded {
		return x/p.width - p.centre/p.width
	}
	return p.exact(x)
}

// draw returns a placing that lies about so many widths from 0, and a point in it. With 0 widths, that point is 0.
func draw(r *rand.Rand, widths float64) (placing, float64) {
	width, u := math.Pow(10, 24*r.Float64()-12), 4*r.Float64()-2
	if widths == 0 {
		width = math.Pow(width, 0.8)
		return placing{centre: -u * width, width: width}, 0
	}
	if r.IntN(8) == 0 {
		u = 0
	}
	centre := widths * width * (0.5 + r.Float64()) * float64(1-2*r.IntN(2))
	return placing{centre: centre, width: width}, centre + u*width
}

var origins = []float64{0, 1, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9}

// limit is the error that a scheme may leave in a slope of size 1, so many widths from 0.
func limit(scheme Scheme, widths float64, rounded bool) float64 {
	resolution := epsilon * widths
	switch {
	case scheme == Forward && widths == 0:
		return 1e-2
	case scheme == Forward:
		return 1e-4 + 100*math.Sqrt(resolution)
	case rounded:
		return 1e-6 + 100*math.Pow(resolution, 2.0/3)
	case scheme == Central:
		return 1e-6 + 5*resolution
	}
	return 1e-8 + resolution
}

// honest lets pass the small errors that come from inferring a higher derivative.
func honest(scheme Scheme, wrong, said float64) bool {
	return wrong <= 3*said || wrong < 1e-6 || scheme == Forward && wrong < 1e-5
}

func TestSlopesInAnyUnitAndOrigin(t *testing.T) {
	for _, s := range shapes() {
		for _, widths := range origins {
			r := seeded(1)
			for trial := range 200 {
				p, x := draw(r, widths)
				p.rounded = trial%2 == 0
				f := scalar(func(x float64) float64 { return s.f(p.u(x)) })
				d := NewJacobian(dense(1, 1), 1, nil, free(1), []float64{x})
				d.Audit()
				for scheme := Forward; scheme <= Extrapolated; scheme++ {
					values, errs := estimate(t, d, f, []float64{x}, []float64{s.f(p.u(x))}, 1, scheme)
					want := s.slope(p.exact(x))
					wrong, said := math.Abs(values[0]*p.width-want), errs[0]*p.width
					size := 1 + math.Abs(want) + math.Abs(s.bend(p.exact(x)))
					most := limit(scheme, widths, p.rounded) * size
					if !honest(scheme, wrong/size, said/size) || wrong > most || said > 10*most {
						t.Errorf("%s at %g, %+v, scheme %d: error %.1e, said to be %.1e", s.name, p.exact(x), p, scheme, wrong, said)
					}
				}
			}
		}
	}
}

// Each row sums shapes of a few variables, which have all kinds of units and origins, and some of them bounds.
func TestColouredSlopesOfMixedVariables(t *testing.T) {
	all := shapes()
	var entries, optimistic, inaccurate int
	for seed := range 300 {
		r := seeded(seed)
		m, n := 1+r.IntN(20), 1+r.IntN(20)
		pattern, placings, x, box, calls := randomPattern(r, m, n, 4), make([]placing, n), make([]float64, n), free(n), 0
		for j := range x {
			if placings[j], x[j] = draw(r, origins[r.IntN(len(origins))]); r.IntN(4) == 0 {
				box.Lower[j] = x[j] - float64(r.IntN(3))*placings[j].width
			}
		}
		f := watched(t, box, &calls, func(out, x []float64) error {
			clear(out)
			eachEntry(pattern, func(i, j, k int32) { out[i] += all[(seed+int(k))%len(all)].f(placings[j].u(x[j])) })
			return nil
		})
		d := NewJacobian(pattern, n, nil, box, x)
		d.Audit()
		for round, scheme := range []Scheme{Forward, Forward, Forward, Central, Central, Extrapolated} {
			for j := 0; j < n && round > 0 && round != 3; j++ {
				x[j] = box.clip(j, x[j]+placings[j].width*r.NormFloat64()*math.Pow(0.2, float64(round)))
			}
			values, errs := estimate(t, d, f, x, valuesOf(t, f, m, x), len(pattern.Index), scheme)
			eachEntry(pattern, func(_, j, k int32) {
				p := placings[j]
				wrong, said := math.Abs(values[k]*p.width-all[(seed+int(k))%len(all)].slope(p.exact(x[j]))), errs[k]*p.width
				if scheme == Forward {
					return
				}
				if entries++; !honest(scheme, wrong, said) {
					optimistic++
				}
				if wrong > 1e-5 || said > 1e-4 {
					inaccurate++
				}
			})
		}
	}
	if optimistic > 0 || inaccurate > entries/200 {
		t.Errorf("of %d entries, %d are optimistic and %d inaccurate", entries, optimistic, inaccurate)
	}
}

func TestAFeatureThatComesIntoReach(t *testing.T) {
	all := shapes()
	s := all[len(all)-1]
	for _, widths := range origins[2:] {
		r := seeded(4)
		for range 100 {
			p, end := draw(r, widths)
			f, start := scalar(func(x float64) float64 { return s.f(p.u(x)) }), p.centre*1.5
			d := NewJacobian(dense(1, 1), 1, nil, free(1), []float64{start})
			d.Audit()
			var values, errs []float64
			for k, x := range []float64{start, end, end} {
				values, errs = estimate(t, d, f, []float64{x}, []float64{s.f(p.u(x))}, 1, Scheme(k/2))
			}
			if wrong := math.Abs(values[0]*p.width - s.slope(p.u(end))); !honest(Central, wrong, errs[0]*p.width) || wrong > 1e-4 {
				t.Errorf("at %g, %+v: error %.1e, said to be %.1e", p.u(end), p, wrong, errs[0]*p.width)
			}
		}
	}
}

func TestSlopesOfSmallUnits(t *testing.T) {
	const s = 1e-8
	for name, c := range map[string]struct {
		f        func(x []float64) float64
		x, slope []float64
		box      Box
	}{
		"pulse": {func(x []float64) float64 { return 1e-6 * (math.Exp(x[0]/1e-9) - math.E*math.E) },
			[]float64{1e-9}, []float64{1e3 * math.E}, Box{Lower: []float64{0}, Upper: []float64{inf}}},
		"small f": {func(x []float64) float64 { return (x[0]-s)*(x[0]-s) + s*s*(x[1]-1)*(x[1]-1) },
			[]float64{2 * s, 2}, []float64{2 * s, 2 * s * s}, free(2)},
	} {
		f := func(out, x []float64) error {
			out[0] = c.f(x)
			return nil
		}
		n := len(c.x)
		d := NewJacobian(dense(1, n), n, nil, c.box, c.x)
		d.Audit()
		for scheme, most := range []float64{1e-6, 1e-9, 1e-11} {
			values, errs := estimate(t, d, f, c.x, []float64{c.f(c.x)}, n, Scheme(scheme))
			for j, want := range c.slope {
				if !(math.Abs(values[j]-want) <= errs[j] && errs[j] <= most*want) {
					t.Errorf("%s, scheme %d: %v ± %v", name, scheme, values, errs)
				}
			}
		}
	}
}

func TestAnAuditOfGoodStepsCostsOneCall(t *testing.T) {
	r, calls := seeded(1), 0
	w := newWaves(r, dense(5, 5), 5, 6)
	x := w.point(r)
	d := NewJacobian(w.pattern, 5, nil, free(5), x)
	d.Audit()
	for range 2 {
		estimate(t, d, watched(t, free(5), &calls, w.values), x, valuesOf(t, w.values, 5, x), 25, Forward)
	}
	if calls != 11 {
		t.Errorf("%d calls", calls)
	}
}

func TestAGivenScaleSetsTheSteps(t *testing.T) {
	for _, p := range []placing{{centre: 1e9, width: 1}, {centre: -5e19, width: 1e20}, {centre: -5e-21, width: 1e-20}} {
		x, box, values := []float64{p.centre + p.width/2}, free(1), []float64{0}
		box.Scale = []float64{p.width}
		f := scalar(func(x float64) float64 {
			if math.Abs(p.u(x)) > 1 {
				t.Fatalf("%+v: a call at %g widths", p, p.u(x))
			}
			return bell(p.u(x))
		})
		fx, want := valuesOf(t, f, 1, x), -bell(0.5)/2/p.width
		d := NewJacobian(dense(1, 1), 1, nil, box, x)
		for scheme, most := range []float64{2e-2, 1e-7} {
			if values, _ = estimate(t, d, f, x, fx, 1, Scheme(scheme)); !(math.Abs(values[0]/want-1) < most) {
				t.Errorf("%+v, scheme %d: %g, want %g", p, scheme, values[0], want)
			}
		}
		if err := NewHessian(dense(1, 1), box, x).Estimate(values, f, x, fx, 0); err != nil || !(math.Abs(values[0]/want-1) < 1e-2) {
			t.Errorf("%+v: the Hessian is %g, want %g (%v)", p, values[0], want, err)
		}
		if found, _ := checked(t, dense(1, 1), []float64{2 * want}, false, f, x, box); len(found) != 1 {
			t.Errorf("%+v: the check found %v", p, found)
		}
	}
}

func TestAFaintRippleIsNoFeature(t *testing.T) {
	f := func(x float64) float64 { return math.Exp(x) + 1e-9*math.Sin(1e9*x) }
	r, followed := seeded(1), 0
	for range 100 {
		x := []float64{0.5 + r.Float64()}
		d := NewJacobian(dense(1, 1), 1, nil, free(1), x)
		d.Audit()
		estimate(t, d, scalar(f), x, []float64{f(x[0])}, 1, Forward)
		if values, _ := estimate(t, d, scalar(f), x, []float64{f(x[0])}, 1, Central); math.Abs(values[0]-math.Exp(x[0])) > 1e-2 {
			followed++
		}
	}
	if followed > 5 {
		t.Errorf("%d slopes of 100 follow the ripple", followed)
	}
}

func TestMeasuringAllocatesNothing(t *testing.T) {
	const runs = 3
	f, x := scalar(func(x float64) float64 { return bell(x - 1e9) }), []float64{1e9 + 0.5}
	fx, values, errs := []float64{bell(0.5)}, []float64{0}, []float64{0}
	var jacobians []*Jacobian
	var hessians []*Hessian
	for range runs + 1 {
		jacobians, hessians = append(jacobians, NewJacobian(dense(1, 1), 1, nil, free(1), x)), append(hessians, NewHessian(dense(1, 1), free(1), x))
	}
	if count := testing.AllocsPerRun(runs, func() {
		d, h := jacobians[0], hessians[0]
		jacobians, hessians = jacobians[1:], hessians[1:]
		d.Audit()
		if err := errors.Join(d.Estimate(values, errs, f, x, fx, Forward), d.Estimate(values, errs, f, x, fx, Central),
			h.Estimate(values, f, x, fx, 0)); err != nil {
			t.Fatal(err)
		}
	}); count != 0 {
		t.Errorf("%g allocations", count)
	}
}

func TestHessianInAnyUnitAndOrigin(t *testing.T) {
	for _, s := range shapes() {
		for _, widths := range origins {
			r, bad, example := seeded(2), 0, ""
			for trial := range 100 {
				p, x := draw(r, widths)
				p.rounded = trial%2 == 0
				gradient, values := func(x float64) float64 { return s.slope(p.u(x)) }, []float64{0}
				err := NewHessian(dense(1, 1), free(1), []float64{x}).Estimate(values, scalar(gradient), []float64{x}, []float64{gradient(x)}, 0)
				if want := s.bend(p.exact(x)); err != nil || !(math.Abs(values[0]*p.width-want) < 0.01*(1+math.Abs(want))) {
					bad++
					example = fmt.Sprintf("%g, want %g, at u = %g with width %g", values[0]*p.width, want, p.exact(x), p.width)
				}
			}
			if bad > 0 {
				t.Errorf("%s, %g widths from 0: %d are wrong, such as %s", s.name, widths, bad, example)
			}
		}
	}
}

func TestCheckInAnyUnitAndOrigin(t *testing.T) {
	for _, s := range shapes() {
		for _, widths := range origins {
			r, alarms, missed, example := seeded(3), 0, 0, ""
			for trial := range 100 {
				p, x := draw(r, widths)
				p.rounded = trial%2 == 0
				f, slope := scalar(func(x float64) float64 { return s.f(p.u(x)) }), s.slope(p.exact(x))/p.width
				if found, _ := checked(t, dense(1, 1), []float64{slope}, false, f, []float64{x}, free(1)); found != nil {
					alarms++
					example = fmt.Sprintf("u = %g with width %g", p.exact(x), p.width)
				}
				wrong := 1.5*slope + math.Copysign(0.1, slope)/p.width
				if found, _ := checked(t, dense(1, 1), []float64{wrong}, false, f, []float64{x}, free(1)); !sameMismatches(found, []Mismatch{{0, 0, wrong, slope}}) {
					missed++
					example = fmt.Sprintf("u = %g with width %g", p.exact(x), p.width)
				}
			}
			// At the edge of what x resolves, a check may be unable to decide.
			if alarms > 0 || missed > 5 {
				t.Errorf("%s, %g widths from 0: %d false alarms and %d misses, as at %s", s.name, widths, alarms, missed, example)
			}
		}
	}
}

func TestAHessianFollowsTheLengthsOfItsGradient(t *testing.T) {
	const centre, unit = 1e9, 0x1p29
	f, x := scalar(func(x float64) float64 { return bell(x - centre) }), []float64{centre + 0.5}
	d := NewJacobian(dense(1, 1), 1, nil, free(1), x)
	d.Audit()
	estimate(t, d, f, x, valuesOf(t, f, 1, x), 1, Forward)
	calls, scaled, values := 0, []float64{x[0] / unit}, []float64{0}
	gradient := scalar(func(v float64) float64 {
		at := []float64{v * unit}
		slopes, _ := estimate(t, d, f, at, valuesOf(t, f, 1, at), 1, Central)
		return slopes[0]
	})
	h := NewHessian(dense(1, 1), free(1), scaled)
	h.Follow(d, []float64{unit})
	err := h.Estimate(values, watched(t, free(1), &calls, gradient), scaled, valuesOf(t, gradient, 1, scaled), 1e-10)
	if want := -0.75 * bell(0.5) * unit; err != nil || !(math.Abs(values[0]/want-1) < 0.01) || calls != 1 {
		t.Errorf("%g after %d calls, want %g (%v)", values[0], calls, want, err)
	}
}
