package nl_test

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	hd "gonum.org/v1/gonum/num/hyperdual"

	"malm/nl"
	"malm/solver"
)

// reference evaluates the text of an expression by recursion, in gonum's hyperdual numbers.
type reference struct {
	variables []hd.Number
	tokens    []string
}

// lift applies a function whose value and derivatives at a are known.
func lift(a hd.Number, value, slope, curvature float64) hd.Number {
	return hd.Number{Real: value, E1mag: slope * a.E1mag, E2mag: slope * a.E2mag, E1E2mag: slope*a.E1E2mag + curvature*a.E1mag*a.E2mag}
}

func constant(value float64) hd.Number { return hd.Number{Real: value} }

func quotient(a, b hd.Number) hd.Number { return hd.Mul(a, hd.Inv(b)) }

var unaryReferences = map[int]func(hd.Number) hd.Number{
	15: hd.Abs, 37: hd.Tanh, 38: hd.Tan, 39: hd.Sqrt, 40: hd.Sinh, 41: hd.Sin, 43: hd.Log, 44: hd.Exp, 45: hd.Cosh, 46: hd.Cos,
	47: hd.Atanh, 49: hd.Atan, 50: hd.Asinh, 51: hd.Asin, 52: hd.Acosh, 53: hd.Acos,
	16: func(a hd.Number) hd.Number { return hd.Scale(-1, a) },
	42: func(a hd.Number) hd.Number { return hd.Scale(1/math.Ln10, hd.Log(a)) },
	77: func(a hd.Number) hd.Number { return hd.Mul(a, a) },
}

var binaryReferences = map[int]func(a, b hd.Number) hd.Number{
	0: hd.Add, 1: hd.Sub, 2: hd.Mul, 3: quotient,
	4: func(a, b hd.Number) hd.Number { return hd.Sub(a, hd.Scale(math.Trunc(a.Real/b.Real), b)) },
	5: func(a, b hd.Number) hd.Number {
		if x, p := a.Real, b.Real; b == constant(p) {
			return lift(a, math.Pow(x, p), p*math.Pow(x, p-1), p*(p-1)*math.Pow(x, p-2))
		}
		return hd.Exp(hd.Mul(b, hd.Log(a)))
	},
	6:  func(a, b hd.Number) hd.Number { return map[bool]hd.Number{true: hd.Sub(a, b)}[a.Real >= b.Real] },
	22: func(a, b hd.Number) hd.Number { return map[bool]hd.Number{true: constant(1)}[a.Real < b.Real] },
	48: func(a, b hd.Number) hd.Number {
		angle := hd.Atan(quotient(a, b))
		angle.Real = math.Atan2(a.Real, b.Real)
		return angle
	},
}

func (r *reference) token() string {
	token := r.tokens[0]
	r.tokens = r.tokens[1:]
	return token
}

func (r *reference) next() hd.Number {
	token := r.token()
	code := int(number(token[1:]))
	switch {
	case token[0] == 'v':
		return r.variables[code]
	case token[0] != 'o':
		return constant(number(token[1:]))
	case unaryReferences[code] != nil:
		return unaryReferences[code](r.next())
	case binaryReferences[code] != nil:
		return binaryReferences[code](r.next(), r.next())
	case code == 35:
		condition, a, b := r.next(), r.next(), r.next()
		return map[bool]hd.Number{true: a, false: b}[condition.Real != 0]
	}
	count, result := int(number(r.token())), r.next()
	for range count - 1 {
		if next := r.next(); code == 54 {
			result = hd.Add(result, next)
		} else if code == 11 && next.Real < result.Real || code == 12 && next.Real > result.Real {
			result = next
		}
	}
	return result
}

func (r *reference) function(f function) hd.Number {
	r.tokens = strings.Fields(f.expression + " n0")
	sum := r.next()
	for _, e := range f.linear {
		sum = hd.Add(sum, hd.Scale(e.value, r.variables[e.index]))
	}
	return sum
}

// expected returns the values with dense matrices.
func (s spec) expected(x []float64, sigma float64, weights []float64) values {
	n, m := s.n, len(s.rows)
	v := values{make([]float64, 1), make([]float64, n), make([]float64, m), make([]float64, m*n), make([]float64, n*n)}
	for i := range n {
		for j := range i + 1 {
			r := reference{}
			for _, value := range x {
				r.variables = append(r.variables, constant(value))
			}
			r.variables[i].E1mag, r.variables[j].E2mag = 1, 1
			for _, f := range s.defined {
				r.variables = append(r.variables, r.function(f))
			}
			f := hd.Scale(map[bool]float64{false: 1, true: -1}[s.maximise], r.function(s.objectives[0]))
			v.f[0], v.gradient[i], v.hessian[i*n+j] = f.Real, f.E1mag, sigma*f.E1E2mag
			for k, row := range s.rows {
				c := r.function(row)
				v.c[k], v.jacobian[k*n+i] = c.Real, c.E1mag
				v.hessian[i*n+j] += weights[k] * c.E1E2mag
			}
		}
	}
	return v
}

func expectValues(t *testing.T, p *solver.Problem, got, expected values) {
	t.Helper()
	const tolerance = 1e-11
	expectNear(t, "f", got.f, expected.f, tolerance)
	expectNear(t, "the gradient", got.gradient, expected.gradient, tolerance)
	expectNear(t, "c", got.c, expected.c, tolerance)
	expectNear(t, "the Jacobian", dense(p.JacobianPattern, got.jacobian, p.M, p.N), expected.jacobian, tolerance)
	expectNear(t, "the Hessian", dense(p.HessianPattern, got.hessian, p.N, p.N), expected.hessian, tolerance)
}

// forms are defined for all operands a, b and c. The sides that are not taken are not.
var forms = []string{
	"o0 a b", "o1 a b", "o2 a b", "o2 # a", "o2 a #", "o3 a #", "o16 a", "o54 3 a b c", "o3 a o0 n2 o41 b", "o77 o37 a",
	"o41 a", "o46 a", "o49 a", "o50 a", "o15 o0 # a", "o38 o41 a", "o40 o46 a", "o45 o46 a", "o44 o41 a",
	"o39 o0 n2 o41 a", "o43 o0 n2 o41 a", "o42 o0 n2 o41 a", "o52 o0 n3 o41 a",
	"o47 o2 n0.5 o41 a", "o51 o2 n0.5 o41 a", "o53 o2 n0.5 o41 a", "o48 a o1 o41 b n2", "o4 o0 # a o0 n2 o41 b",
	"o5 o41 a n2", "o5 o41 a s3", "o5 o1 o41 a n2 n-2", "o5 o41 a l11", "o5 o0 n2 o41 a #", "o5 o0 n2 o41 a n1.5",
	"o5 o0 n2 o41 a o46 b", "o5 n2 o41 a", "o5 o0 n2 o41 a n1",
	"o11 3 o0 # a # b", "o12 2 o0 # a b", "o6 o0 # a b", "o35 o22 o0 # a b b c",
	"o35 o22 o41 a n2 b o43 o1 o41 c n2", "o35 o22 n2 o41 a o39 o1 o41 b n2 c",
}

func randomExpression(random *rand.Rand, variables, depth int) string {
	coefficient := func() string { return fmt.Sprint("n", math.Copysign(0.5+random.Float64(), random.NormFloat64())) }
	if depth == 0 || random.IntN(8) == 0 {
		if random.IntN(6) == 0 {
			return coefficient()
		}
		return fmt.Sprint("v", random.IntN(variables))
	}
	// Half are the first forms, which give sums and products.
	tokens := strings.Fields(forms[random.IntN([]int{8, len(forms)}[random.IntN(2)])])
	for k, token := range tokens {
		switch token {
		case "a", "b", "c":
			tokens[k] = randomExpression(random, variables, depth-1)
		case "#":
			tokens[k] = coefficient()
		}
	}
	return strings.Join(tokens, " ")
}

func normals(random *rand.Rand, count int) []float64 {
	values := make([]float64, count)
	for k := range values {
		values[k] = random.NormFloat64()
	}
	return values
}

func randomModel(random *rand.Rand) spec {
	s := spec{n: 1 + random.IntN(6), maximise: random.IntN(2) == 0}
	next := func(wrap string) function {
		variables := s.n + len(s.defined)
		f := function{expression: wrap + randomExpression(random, variables, random.IntN(6))}
		for range random.IntN(3) {
			f.linear = append(f.linear, entry{random.IntN(variables), random.NormFloat64()})
		}
		return f
	}
	for range random.IntN(6) {
		s.defined = append(s.defined, next([]string{"", "o49 "}[random.IntN(2)]))
	}
	for range random.IntN(4) {
		row := next("")
		s.rows = append(s.rows, slices.Repeat([]function{row}, 1+random.IntN(2))...) // a repeat shares its blocks
	}
	s.objectives = []function{next("")}
	return s
}

func TestRandomModelsAgreeWithHyperdualNumbers(t *testing.T) {
	for seed := range uint64(600) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			s := randomModel(random)
			order := []binary.AppendByteOrder{nil, binary.LittleEndian, binary.BigEndian}[seed%3]
			model, err := nl.Parse(s.write(order), nl.Options{})
			if err != nil {
				t.Fatal(err)
			}
			p, x := model.Problem, normals(random, s.n)
			for round := range 3 { // the second has only new weights
				if round == 2 {
					x = normals(random, s.n)
				}
				sigma, weights := random.NormFloat64(), normals(random, p.M)
				expectValues(t, p, room(p).at(t, p, x, sigma, weights), s.expected(x, sigma, weights))
			}
		})
	}
}

func TestOperatorsWithoutCurvature(t *testing.T) {
	const x = 2.75
	for expression, expected := range map[string][2]float64{
		"o13 v0": {2}, "o14 v0": {3}, "o55 o16 v0 n2": {-1}, "o4 o16 v0 n2": {-0.75, -1},
		"o57 v0 n0": {3}, "o57 o2 n100 v0 n-2": {300}, "o57 o3 v0 n3 n2": {0.92}, "o58 o3 v0 n-3 n2": {-0.91}, "o58 n0.29 n2": {0.29},
		"o56 o2 n1000 v0 n1": {3000}, "o22 v0 v0": {0}, "o23 v0 v0": {1}, "o24 v0 n2.75": {1}, "o28 v0 n3": {0}, "o29 n3 v0": {1},
		"o30 v0 n3": {1}, "o34 v0": {0}, "o20 n0 v0": {1}, "o21 v0 n0": {0}, "o73 n0 o22 v0 n0": {1}, "o72 n0 n0 n1": {1},
		"o70 3 n1 n1 o22 v0 n0": {0}, "o71 3 n0 n0 o29 v0 n0": {1}, "o59 3 n1 n0 o29 v0 n0": {2}, "o54 0": {0}, "o54 1 v0": {x, 1},
		"o62 n1 o59 2 n1 n1": {1}, "o63 n1 o59 2 n1 n1": {0}, "o66 n2 o59 2 n1 n1": {1}, "o67 n1 o59 2 n1 n1": {0},
		"o68 n1 o59 2 n1 n1": {1}, "o69 n2 o59 2 n1 n1": {0}, "o76 v0 n1": {x, 1}, "o78 n1 v0": {1}, "o5 v0 n0": {1},
		"o21 o22 v0 n0 o22 o43 o16 v0 n0": {0}, "o64 3 n-1 n-2 n0.5 s2 n4 v0": {0.5*2 + 4*(x-2), 4}, "o64 2 n7 n3 n9 v0": {7 * x, 7},
		"o5 o1 v0 v0 o0 n1 v0": {0}, "o5 o1 v0 v0 n2.5": {0},
	} {
		t.Run(expression, func(t *testing.T) {
			p := spec{n: 1, objectives: expressions(expression)}.load(t, nl.Options{}).Problem
			got := room(p).at(t, p, []float64{x}, 1, nil)
			expectNear(t, "f, its slope and its curvature", slices.Concat(got.f, got.gradient, dense(p.HessianPattern, got.hessian, 1, 1)),
				append(expected[:], 0), 1e-15)
		})
	}
}

func TestUndefinedValuesAreNotHidden(t *testing.T) {
	for _, expression := range []string{"o43 v0", "o39 v0", "o5 v0 n1.5", "o35 o22 o43 v0 n0 n1 n2", "o11 2 n1 o43 v0", "o12 2 o43 v0 n1", "o3 n1 o0 v0 n1"} {
		p := spec{n: 1, objectives: expressions(expression)}.load(t, nl.Options{}).Problem
		if f := room(p).at(t, p, []float64{-1}, 1, nil).f[0]; math.Abs(f) <= math.MaxFloat64 {
			t.Errorf("%s is %v at −1", expression, f)
		}
	}
}

func TestAFunctionWithoutWeightMayBeUndefined(t *testing.T) {
	p := spec{n: 2, defined: []function{{"o39 v0", []entry{{1, 1}}}}, objectives: expressions("o0 o77 v2 o5 v0 n1.5"),
		rows: expressions("o2 v0 v1", "o5 v0 n1.5")}.load(t, nl.Options{}).Problem
	got := room(p).at(t, p, []float64{0, 1}, 0, []float64{3, 0})
	expectNear(t, "the Hessian", dense(p.HessianPattern, got.hessian, 2, 2), []float64{0, 0, 3, 0}, 0)
}

func TestLinearRowsAndSparsityAreFound(t *testing.T) {
	p := spec{n: 4, defined: []function{{"n1", []entry{{0, 2}}}, {"o77 v1", nil}},
		rows: []function{{"", []entry{{3, 1}}}, {"o3 o1 o2 n2 v0 v4 n4", nil}, {"o0 v5 v0", nil}, {"o15 v2", nil}, {"o2 v0 v3", nil}}}.load(t, nl.Options{}).Problem
	if expected := []solver.Gap{solver.Linear, solver.Linear, 0, 0, 0}; !slices.Equal(p.RowGaps, expected) {
		t.Errorf("the gaps are %v, expected %v", p.RowGaps, expected)
	}
	if expected := (solver.Pattern{Rows: []int32{1, 3}, Columns: []int32{1, 0}}); !reflect.DeepEqual(*p.HessianPattern, expected) {
		t.Errorf("the Hessian's pattern is %v, expected %v", *p.HessianPattern, expected)
	}
}

// largeModel has enough terms, linear entries and pushes for each to be shared between threads.
func largeModel() spec {
	const n, wide, long = 4000, 700, 60
	s := spec{n: n, defined: []function{{"o41 v0", nil}}, objectives: expressions(fmt.Sprint("o77 v", n))}
	for j := range wide {
		s.defined[0].linear = append(s.defined[0].linear, entry{j, 1 / float64(j+1)})
	}
	for i := range n - long {
		row := function{expression: fmt.Sprintf("o2 o44 o41 v%d o5 o46 o2 v%d o40 o49 v%d n3", i, i+1, i+2)}
		for j := range long {
			row.linear = append(row.linear, entry{i + j, float64(j + 1)})
		}
		s.rows = append(s.rows, row)
	}
	return s
}

func TestThreadsChangeNothingAndNothingIsAllocated(t *testing.T) {
	model, random := largeModel().load(t, nl.Options{}), rand.New(rand.NewPCG(1, 2))
	p := model.Problem
	x, other, weights := normals(random, p.N), normals(random, p.N), normals(random, p.M)
	var first values
	for _, threads := range []int{1, 2, 7} {
		model.SetThreads(threads)
		got := room(p)
		if count := testing.AllocsPerRun(10, func() { got.at(t, p, other, 1, weights).at(t, p, x, 1, weights) }); count != 0 {
			t.Errorf("%d threads allocate %v times", threads, count)
		}
		if threads == 1 {
			first = got
		} else if !reflect.DeepEqual(got, first) {
			t.Errorf("%d threads give other values than one", threads)
		}
	}
}

func TestAnyDepthIsRead(t *testing.T) {
	const depth = 200_000
	value, slope := 0.5, 1.0
	for range depth {
		value, slope = math.Sin(value), slope*math.Cos(value)
	}
	p := spec{n: 1, objectives: expressions(strings.Repeat("o41 ", depth) + "v0"),
		rows: expressions(strings.Repeat("o0 ", depth) + strings.Repeat("v0 ", depth+1))}.load(t, nl.Options{}).Problem
	got := room(p).at(t, p, []float64{0.5}, 1, ones(1))
	expectNear(t, "the ratios", []float64{got.f[0] / value, got.gradient[0] / slope, got.jacobian[0] / (depth + 1)}, ones(3), 1e-10)
}

// Both chains would take quadratic room in one of the two modes of differentiation.
func TestChainsOfDefinedVariablesStaySmall(t *testing.T) {
	const n = 40_000
	total, steps := spec{n: n, defined: expressions("o77 v0")}, spec{n: 1, defined: expressions("v0")}
	for k := 1; k < n; k++ {
		total.defined = append(total.defined, function{fmt.Sprint("o77 v", k), []entry{{n + k - 1, 1}}})
		steps.defined, steps.rows = append(steps.defined, function{fmt.Sprint("o41 v", k), nil}), append(steps.rows, function{fmt.Sprint("v", k), nil})
	}
	total.objectives = expressions(fmt.Sprint("v", 2*n-1))
	p := total.load(t, nl.Options{}).Problem
	got := room(p).at(t, p, ones(n), 0.5, nil)
	expectNear(t, "the Hessian's entries", got.hessian, ones(n), 0)
	p = steps.load(t, nl.Options{}).Problem
	expectNear(t, "the slopes", room(p).at(t, p, []float64{0}, 1, ones(p.M)).jacobian, ones(p.M), 0)
}

func TestAHessianTooLargeIsLeftToTheSolver(t *testing.T) {
	const n = 100_000
	s := spec{n: n, defined: []function{{expression: "n-1"}}, objectives: expressions(fmt.Sprint("o77 v", n))}
	for j := range n {
		s.defined[0].linear = append(s.defined[0].linear, entry{j, 1})
	}
	model := s.load(t, nl.Options{})
	if model.Problem.Hessian != nil || len(model.Notes) != 1 {
		t.Fatalf("the Hessian is kept, with the notes %v", model.Notes)
	}
	expectNear(t, "f", []float64{solve(t, model, solver.Converged).Objective}, []float64{0}, 1e-12)
}

func BenchmarkEvaluate(b *testing.B) {
	p, random := largeModel().load(b, nl.Options{}).Problem, rand.New(rand.NewPCG(1, 2))
	x, weights, got := normals(random, p.N), normals(random, p.M), room(p)
	for b.Loop() {
		x[0] = -x[0]
		got.at(b, p, x, 1, weights)
	}
}

func BenchmarkParse(b *testing.B) {
	for name, order := range map[string]binary.AppendByteOrder{"text": nil, "binary": binary.LittleEndian} {
		data := largeModel().write(order)
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(data)))
			for b.Loop() {
				if _, err := nl.Parse(data, nl.Options{}); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
