package nlp_test

import (
	"errors"
	"math"
	"slices"
	"testing"

	"malm/solver/internal/deriv"
	"malm/solver/internal/nlp"
	"malm/solver/internal/sparse"
	vectors "malm/solver/internal/vec"
)

type vec = []float64

// newModel has f = size·x₀²x₁ and c = x₀x₁/size. The Jacobian is listed backwards, with a repeat.
func newModel(size float64) *nlp.Model {
	jacobian, hessian := sparse.Compress(1, []int32{0, 0, 0}, []int32{1, 0, 0}, false), sparse.DenseLower(2)
	m := &nlp.Model{N: 2, M: 1, JacobianLayout: &jacobian, HessianLayout: &hessian,
		Box:       deriv.Box{Lower: vec{math.Inf(-1), math.Inf(-1)}, Upper: vec{math.Inf(1), math.Inf(1)}},
		Interrupt: func() error { return nil },
		Functions: nlp.Functions{
			Objective:   func(x vec) (float64, error) { return size * x[0] * x[0] * x[1], nil },
			Gradient:    func(g, x vec) error { g[0], g[1] = 2*size*x[0]*x[1], size*x[0]*x[0]; return nil },
			Constraints: func(c, x vec) error { c[0] = x[0] * x[1] / size; return nil },
			Jacobian:    func(v, x vec) error { copy(v, vec{x[0] / size, x[1] / size / 2, x[1] / size / 2}); return nil },
			Hessian: func(v, x vec, sigma float64, w vec) error {
				copy(v, vec{2 * sigma * size * x[1], 2*sigma*size*x[0] + w[0]/size, 0})
				return nil
			},
		}}
	m.Reserve(&vectors.Pool{Storage: make(vec, 3*m.N+2*m.M)})
	return m
}

func newPoint(x ...float64) *nlp.Point {
	return &nlp.Point{X: x, C: make(vec, 1), G: make(vec, 2), J: make(vec, 2)}
}

func evaluate(m *nlp.Model, p *nlp.Point) error {
	if err := m.Values(p); err != nil {
		return err
	}
	return m.Derivatives(p)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func begin(t *testing.T, m *nlp.Model, x ...float64) *nlp.Point {
	t.Helper()
	p := newPoint(x...)
	m.Prepare(x)
	must(t, evaluate(m, p))
	return p
}

func flatten(p *nlp.Point) vec { return slices.Concat(vec{p.F}, p.C, p.G, p.J) }

func wantNear(t *testing.T, got, want vec, tol float64) {
	t.Helper()
	if !slices.EqualFunc(got, want, func(a, b float64) bool { return math.Abs(a-b) <= tol*math.Abs(b) }) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestValuesAreGatheredAndCallsCounted(t *testing.T) {
	m := newModel(1)
	wantNear(t, flatten(begin(t, m, 2, 3)), vec{12, 6, 12, 4, 3, 2}, 0)
	if m.Calls != (nlp.Calls{Objective: 1, Gradient: 1, Constraints: 1, Jacobian: 1}) || m.Estimates() {
		t.Errorf("the calls are %+v", m.Calls)
	}
}

func TestDifferencesReplaceMissingDerivatives(t *testing.T) {
	m := newModel(1)
	m.Gradient, m.Jacobian = nil, nil
	p := begin(t, m, 2, 3)
	wantNear(t, flatten(p), vec{12, 6, 12, 4, 3, 2}, 1e-6)
	m.Sharpen()
	must(t, m.Derivatives(p))
	wantNear(t, flatten(p), vec{12, 6, 12, 4, 3, 2}, 1e-9)
	stop := errors.New("stop")
	m.Interrupt = func() error { return stop }
	if err := m.Derivatives(p); !errors.Is(err, stop) {
		t.Errorf("interrupted differences give %v", err)
	}
}

func TestScalingIsExactAndEvensOutTheSlopes(t *testing.T) {
	for _, size := range (vec{1e-9, 1e9}) {
		m := newModel(size)
		p := begin(t, m, 3e5, 3)
		user, unit, spare := flatten(p), vec{0x1p18, 1}, newPoint(0, 0)
		must(t, m.ChooseScale(p, spare, unit, vec{0}, vec{0}, vec{0}))
		f, row, a, b := m.Scale.F, m.Scale.Row[0], m.Scale.Variable[0], m.Scale.Variable[1]
		want := vec{user[0] * f, user[1] * row, user[2] * f * a, user[3] * f * b, user[4] * row * a, user[5] * row * b}
		wantNear(t, flatten(p), want, 0)
		wantNear(t, m.UserX(p.X), vec{3e5, 3}, 0)
		must(t, evaluate(m, p))
		wantNear(t, flatten(p), want, 0)
		for _, value := range (vec{p.X[0], slices.Max(p.G), slices.Max(p.J)}) {
			if value < 1e-3 || value > 1e3 {
				t.Errorf("size %g: the method sees %+v", size, p)
			}
		}
		hessian := make(vec, 3)
		must(t, m.GivenHessian(hessian, p.X, 2, vec{5}))
		wantNear(t, hessian, vec{12 * size * f * a * a, (12e5*size*f - 5*row/size) * a * b, 0}, 1e-14)
	}
}

func TestFixedVariableIsHiddenUntilAskedFor(t *testing.T) {
	m := newModel(1)
	m.Box.Lower[1], m.Box.Upper[1] = 3, 3
	p, hessian := begin(t, m, 2, 3), make(vec, 3)
	wantNear(t, flatten(p), vec{12, 6, 12, 0, 3, 0}, 0)
	must(t, m.GivenHessian(hessian, p.X, 1, vec{1}))
	wantNear(t, hessian, vec{6, 0, 0}, 0)
	gradient, z := make(vec, 2), make(vec, 2)
	must(t, m.FixedDerivatives(newPoint(0, 0), p.X, vec{5}, gradient, z))
	wantNear(t, vec{gradient[1], z[1]}, vec{4, -6}, 0)
}

func TestUndefinedValuesAreNamed(t *testing.T) {
	for want, spoil := range map[string]func(m *nlp.Model){
		"the objective is +Inf":          func(m *nlp.Model) { m.Objective = func(vec) (float64, error) { return math.Inf(1), nil } },
		"the constraint function is NaN": func(m *nlp.Model) { m.Constraints = func(_, _ vec) error { return nlp.ErrUndefined } },
		"the Jacobian is NaN at index (0, 1)": func(m *nlp.Model) {
			m.Jacobian = func(v, _ vec) error { v[0] = math.NaN(); return nil }
		},
	} {
		m, p := newModel(1), newPoint(2, 3)
		spoil(m)
		m.Prepare(p.X)
		if err := evaluate(m, p); !errors.Is(err, nlp.ErrUndefined) || m.Undefined() != want {
			t.Errorf("got %v and %q, want %q", err, m.Undefined(), want)
		}
	}
}
