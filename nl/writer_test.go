package nl_test

import (
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"

	"malm/nl"
	"malm/solver"
)

// spec is a model to write. An expression is its lines, separated by blanks: "o2 v0 n3" is 3x₀.
type spec struct {
	n                         int
	defined, rows, objectives []function
	// bounds and limits hold a line for each unknown and row. Those that are missing are free and "= 0".
	bounds, limits []string
	x, duals       []float64
	maximise       bool
	suffixes       []suffix
	externals      []string
	// header replaces lines of the header, which count from 1.
	header map[int]string
}

type function struct {
	expression string
	linear     []entry
}

type entry struct {
	index int
	value float64
}

type suffix struct {
	kind    int
	name    string
	entries []entry
}

func expressions(texts ...string) (functions []function) {
	for _, text := range texts {
		functions = append(functions, function{expression: text})
	}
	return functions
}

// writer writes text if it has no byte order.
type writer struct {
	order binary.AppendByteOrder
	data  []byte
}

func (w *writer) line(letter string, fields ...any) {
	w.data = append(w.data, letter...)
	for k, field := range fields {
		if w.order == nil {
			if k > 0 || letter != "" && letter[0] <= '9' {
				w.data = append(w.data, ' ')
			}
			w.data = fmt.Append(w.data, field)
			continue
		}
		switch field := field.(type) {
		case int16:
			w.data = w.order.AppendUint16(w.data, uint16(field))
		case int:
			w.data = w.order.AppendUint32(w.data, uint32(field))
		case float64:
			w.data = w.order.AppendUint64(w.data, math.Float64bits(field))
		case string:
			w.data = append(w.order.AppendUint32(w.data, uint32(len(field))), field...)
		}
	}
	if w.order == nil {
		w.data = append(w.data, '\n')
	}
}

func number(text string) float64 {
	value, err := strconv.ParseFloat(text, 64)
	if err != nil {
		panic(err)
	}
	return value
}

func (w *writer) expression(text string) {
	if text == "" {
		text = "n0"
	}
	for token := range strings.FieldsSeq(text) {
		switch letter, rest := token[:1], token[1:]; {
		case letter == "n":
			w.line(letter, number(rest))
		case letter == "s":
			w.line(letter, int16(number(rest)))
		case letter == "f": // f0,2 calls function 0 with two arguments
			which, count, _ := strings.Cut(rest, ",")
			w.line(letter, int(number(which)), int(number(count)))
		case letter == "h" && w.order == nil:
			w.line(letter, fmt.Sprintf("%d:%s", len(rest), rest))
		case letter == "h":
			w.line(letter, rest)
		case letter <= "9":
			w.line("", int(number(token)))
		default:
			w.line(letter, int(number(rest)))
		}
	}
}

func (w *writer) entries(entries []entry) {
	for _, e := range entries {
		w.line("", e.index, e.value)
	}
}

func (w *writer) intervals(letter string, count int, lines []string, otherwise string) {
	w.line(letter)
	for k := range count {
		words := strings.Fields(otherwise)
		if k < len(lines) {
			words = strings.Fields(lines[k])
		}
		var fields []any
		for _, word := range words[1:] {
			if words[0] == "5" {
				fields = append(fields, int(number(word)))
			} else {
				fields = append(fields, number(word))
			}
		}
		w.line(words[0], fields...)
	}
}

func (s spec) writeHeader(w *writer) {
	count := func(functions []function) (total int) {
		for _, f := range functions {
			total += len(f.linear)
		}
		return total
	}
	first, machine := "g", map[binary.AppendByteOrder]int{binary.LittleEndian: 1, binary.BigEndian: 2}[w.order]
	if w.order != nil {
		first = "b"
	}
	lines := []string{first + "3 1 1 0\t# a test", fmt.Sprint(" ", s.n, len(s.rows), len(s.objectives), 0, 0),
		fmt.Sprint(len(s.rows), len(s.objectives)), "0 0", fmt.Sprint(s.n, s.n, s.n), fmt.Sprint(0, len(s.externals), machine, 1),
		"0 0 0 0 0", fmt.Sprint(count(s.rows), count(s.objectives)), "0 0", fmt.Sprint(len(s.defined), 0, 0, 0, 0)}
	for k, line := range s.header {
		lines[k-1] = line
	}
	w.data = []byte(strings.Join(lines, "\n") + "\n")
}

func (s spec) write(order binary.AppendByteOrder) []byte {
	w := &writer{order: order}
	s.writeHeader(w)
	for k, name := range s.externals {
		w.line("F", k, 1, -1, name)
	}
	for _, suffix := range s.suffixes {
		w.line("S", suffix.kind, len(suffix.entries), suffix.name)
		for _, e := range suffix.entries {
			if suffix.kind < 4 {
				w.line("", e.index, int(e.value))
			} else {
				w.line("", e.index, e.value)
			}
		}
	}
	for k, f := range s.defined {
		w.line("V", s.n+k, len(f.linear), 0)
		w.entries(f.linear)
		w.expression(f.expression)
	}
	for i, f := range s.rows {
		w.line("C", i)
		w.expression(f.expression)
	}
	for i, f := range s.objectives {
		w.line("O", i, map[bool]int{true: 1}[s.maximise])
		w.expression(f.expression)
	}
	for k, values := range [][]float64{s.x, s.duals} {
		w.line("xd"[k:k+1], len(values))
		for j, value := range values {
			w.line("", j, value)
		}
	}
	w.intervals("r", len(s.rows), s.limits, "4 0")
	w.intervals("b", s.n, s.bounds, "3")
	for k, functions := range [][]function{s.rows, s.objectives} {
		for i, f := range functions {
			if f.linear != nil {
				w.line("JG"[k:k+1], i, len(f.linear))
				w.entries(f.linear)
			}
		}
	}
	return w.data
}

func (s spec) text() string { return string(s.write(nil)) }

func (s spec) load(t testing.TB, options nl.Options) *nl.Model {
	t.Helper()
	model, err := nl.Parse(s.write(nil), options)
	if err != nil {
		t.Fatal(err)
	}
	return model
}

func solve(t *testing.T, model *nl.Model, expected solver.Status) *solver.Result {
	t.Helper()
	result, err := model.Solve(context.Background(), solver.New())
	if err != nil || result.Status != expected {
		t.Fatalf("expected %v, got the error %v and %+v", expected, err, result)
	}
	return result
}

func expectNear(t *testing.T, what string, got, expected []float64, tolerance float64) {
	t.Helper()
	size := 1.0
	for _, value := range expected {
		size = max(size, math.Abs(value))
	}
	if len(got) != len(expected) {
		t.Fatalf("%s is %v, expected %v", what, got, expected)
	}
	for k := range got {
		if !(math.Abs(got[k]-expected[k]) <= tolerance*size) {
			t.Fatalf("%s[%d] is %v, expected %v", what, k, got[k], expected[k])
		}
	}
}

// values are all of a problem's functions at a point, in the problem's own order.
type values struct{ f, gradient, c, jacobian, hessian []float64 }

func room(p *solver.Problem) values {
	v := values{make([]float64, 1), make([]float64, p.N), make([]float64, p.M), make([]float64, len(p.JacobianPattern.Rows)), nil}
	if p.Hessian != nil {
		v.hessian = make([]float64, len(p.HessianPattern.Rows))
	}
	return v
}

func (v values) at(t testing.TB, p *solver.Problem, x []float64, sigma float64, weights []float64) values {
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	if p.Objective != nil {
		f, err := p.Objective(x)
		v.f[0] = f
		check(err)
		check(p.Gradient(v.gradient, x))
	}
	check(p.Constraints(v.c, x))
	check(p.Jacobian(v.jacobian, x))
	if p.Hessian != nil {
		check(p.Hessian(v.hessian, x, sigma, weights))
	}
	return v
}

// dense returns a matrix by rows.
func dense(pattern *solver.Pattern, entries []float64, rows, columns int) []float64 {
	matrix := make([]float64, rows*columns)
	for k, value := range entries {
		matrix[int(pattern.Rows[k])*columns+int(pattern.Columns[k])] += value
	}
	return matrix
}

func ones(count int) []float64 {
	values := make([]float64, count)
	for k := range values {
		values[k] = 1
	}
	return values
}
