package solver_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"malm/solver"
)

// blur spoils a value, which was computed at x. size is about the error that it leaves in a value near 1.
type blur struct {
	apply func(value float64, x vec) float64
	size  float64
}

func rounded(quantum float64) blur {
	return blur{func(value float64, _ vec) float64 { return quantum * math.Round(value/quantum) }, quantum}
}

func jittered(size float64) blur { return jitteredBy(size, 1) }

func jitteredBy(size float64, stream uint64) blur {
	return blur{func(value float64, x vec) float64 {
		seed := math.Float64bits(value)
		for _, entry := range x {
			seed = seed*0x9e3779b97f4a7c15 + math.Float64bits(entry)
		}
		return value + size*(2*rand.New(rand.NewPCG(seed, stream)).Float64()-1)
	}, size}
}

var singlePrecision = blur{func(value float64, _ vec) float64 { return float64(float32(value)) }, 1e-7}

var blurs = map[string]blur{
	"single": singlePrecision, "3 decimals": rounded(1e-3), "6 decimals": rounded(1e-6), "9 decimals": rounded(1e-9),
	"jitter 1e-4": jittered(1e-4), "jitter 1e-7": jittered(1e-7), "jitter 1e-10": jittered(1e-10),
	"ripple": {func(value float64, x vec) float64 { return value + 1e-6*math.Sin(1e8*x[0]+3e8*x[len(x)-1]) }, 1e-6},
}

// of blurs f, and the rows too if asked.
func (b blur) of(p *solver.Problem, rows bool) *solver.Problem {
	q := *p
	if p.Objective != nil {
		q.Objective = func(x vec) (float64, error) {
			value, err := p.Objective(x)
			return b.apply(value, x), err
		}
	}
	if rows {
		q.Constraints = func(c, x vec) error {
			err := p.Constraints(c, x)
			for i, value := range c {
				c[i] = b.apply(value, x)
			}
			return err
		}
	}
	return &q
}

var (
	noisyBowl   = example{f: "sq(a - 2) + 3*sq(b + 1) + sq(c - a) + exp(d) - d", x0: vec{0, 0, 0, 1}, x: vec{2, -1, 2, 0}}
	noisyValley = example{f: "10*sq(b - sq(a)) + sq(1 - a) + 1", x0: vec{-1.2, 1}, x: vec{1, 1}}
	noisyBox    = example{f: "sq(a - 2) + sq(b - 0.5) + a*b/10", x0: vec{0.5, 0.001}, lb: vec{0, 0}, ub: vec{1, 1}, x: vec{1, 0.45}}
)

// solveUnjudged leaves out the check of optimality, which assumes exact functions.
func solveUnjudged(t *testing.T, noisy *solver.Problem, l level, x0 vec) *solver.Result {
	t.Helper()
	r, err := solver.New().Solve(context.Background(), fenced(t, l.of(noisy)), solver.Start{X: x0})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func solveJittered(t *testing.T, e example, size float64, stream uint64) *solver.Result {
	t.Helper()
	return solveUnjudged(t, jitteredBy(size, stream).of(e.problem(), false), values, e.x0)
}

// solveNoisy expects the minimiser to within the given distance, and either a true success or a word on the noise.
func solveNoisy(t *testing.T, e example, noisy *solver.Problem, l level, within float64, calls int) *solver.Result {
	t.Helper()
	r := solveUnjudged(t, noisy, l, e.x0)
	t.Logf("%v after %d steps, %+v, at %.6g", r.Status, r.Steps, r.Calls, r.X)
	wantNear(t, "x", r.X, e.x, within)
	if r.Status != solver.Converged {
		wantStatus(t, r, solver.Stalled, "noise")
	} else if l == values && e.f != "" { // rounded rows can be met exactly
		wantNear(t, "a successful x", r.X, e.x, 1e-5)
	}
	if used := max(r.Calls.Objective, r.Calls.Constraints); used > calls {
		t.Errorf("%d calls, want at most %d", used, calls)
	}
	return r
}

func TestRoundedObjective(t *testing.T) {
	for _, start := range []float64{0, 1.003, -7} {
		for _, step := range []vec{nil, {0.01}} {
			e := example{f: "sq(a - 1)", x0: vec{start}, x: vec{1}}
			p := rounded(1e-4).of(e.problem(), false)
			p.AbsoluteStep = step
			wantStatus(t, solveNoisy(t, e, p, values, 0.01, 100), solver.Stalled, "objective", "noise")
		}
	}
}

func TestSinglePrecisionObjective(t *testing.T) {
	e := example{f: "sq(a - 2) + 3*sq(b + 1) + 1", x0: vec{0, 0}, x: vec{2, -1}}
	atEachLevel(t, func(t *testing.T, l level) { solveNoisy(t, e, singlePrecision.of(e.problem(), false), l, 1e-4, 99) })
}

func TestWideStairsAreNoSuccess(t *testing.T) {
	e := example{f: "sq(a - 1)", x0: vec{0}, x: vec{1}}
	wantStatus(t, solveNoisy(t, e, rounded(1).of(e.problem(), false), values, 1, 200), solver.Stalled)
}

// Such noise is too faint to show at the start. It still spoils forward differences near the end, and on a bound.
func TestFaintNoiseIsNeitherKinkNorForce(t *testing.T) {
	const streams = 300
	kinks := 0
	for stream := range uint64(streams) {
		if strings.Contains(solveJittered(t, noisyValley, 1e-10, stream).Message, "kink") {
			kinks++
		}
		if r := solveJittered(t, noisyBox, 1e-9, stream); r.Status == solver.Converged {
			wantNear(t, "a successful x", r.X, noisyBox.x, 1e-4)
		}
	}
	if kinks > streams/100 { // a table of differences can miss noise by chance
		t.Errorf("%d of %d solves ended on a kink", kinks, streams)
	}
}

func TestNoiseInASlopeOfZeroChoosesNoUnit(t *testing.T) {
	for stream := range uint64(400) {
		wantNear(t, "x", solveJittered(t, noisyBowl, 1e-4, stream).X, noisyBowl.x, 0.05)
	}
}

// No table of differences reports such noise, and a solve should hardly notice it.
func TestFaintNoiseInASlopeOfZeroCostsFewCalls(t *testing.T) {
	for stream := range uint64(50) {
		r := solveJittered(t, noisyBowl, 1e-13, stream)
		if wantStatus(t, r, solver.Converged); r.Calls.Objective > 150 {
			t.Errorf("stream %d took %d calls", stream, r.Calls.Objective)
		}
	}
}

// A value that errs by ν leaves x uncertain by about √ν.
func TestNoisyProblems(t *testing.T) {
	decay := example{x0: vec{1, 1}, x: vec{2, 0.5}, omega: repeat(1, 6)}
	for k := range 6 {
		decay.c = append(decay.c, fmt.Sprintf("a*exp(0 - %d*b) - %.17f", k, 2*math.Exp(-0.5*float64(k))))
	}
	each(t, map[string]example{
		"bowl":   noisyBowl,
		"valley": noisyValley,
		"box":    noisyBox,
		"disc":   {f: "sq(a - 2) + sq(b - 2)", c: []string{"sq(a) + sq(b)"}, cu: vec{2}, x0: vec{0.3, -0.5}, x: vec{1, 1}},
		"circle": {f: "0 - a - b", c: []string{"sq(a) + sq(b) - 2"}, x0: vec{2, 1}, x: vec{1, 1}},
		"root":   {c: []string{"sq(a) + b - 2", "exp(a - 1) - b"}, x0: vec{2, 0}, x: vec{1, 1}},
		"fit":    decay,
	}, func(t *testing.T, e example) {
		each(t, blurs, func(t *testing.T, b blur) {
			atEachLevel(t, func(t *testing.T, l level) {
				for _, rows := range []bool{false, true} {
					if rows && e.c != nil || !rows && e.f != "" {
						solveNoisy(t, e, b.of(e.problem(), rows), l, 5*math.Sqrt(b.size), 400)
					}
				}
			})
		})
	})
}
