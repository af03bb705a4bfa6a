package main

import (
	"encoding/binary"
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"

	"malm/nl"
	"malm/solver"
)

// solution is the content of a .sol file, as in D. Gay, "Hooking Your Solver to AMPL".
type solution struct {
	// message has no empty line, which would end it.
	message []string
	// options and tolerance repeat the first line of the .nl file.
	options         []int
	tolerance       float64
	duals, primals  []float64
	objective, code int
	suffixes        []suffix
}

// suffix holds a real value for each unknown.
type suffix struct {
	name   string
	values []float64
}

const realOnUnknowns = 4 // the kind of such a suffix

// codes are AMPL's solve_result_num. An interruption counts as a limit, because clients drop the point of a failure.
var codes = map[solver.Status]int{
	solver.Converged: 0, solver.Infeasible: 200, solver.Unbounded: 300,
	solver.IterationLimit: 400, solver.TimeLimit: 401, solver.Stopped: 403,
	solver.Stalled: 500, solver.EvaluationError: 550,
}

// encode returns the .sol file of a result in the model's own terms: binary if the model's file is.
func encode(model *nl.Model, result *solver.Result) []byte {
	message := fmt.Sprintf("MALM %s %s", solver.Version, ending(result))
	s := solution{
		message: append(strings.FieldsFunc(message, func(r rune) bool { return r == '\n' }), model.Notes...),
		options: model.Header.Options, tolerance: model.Header.Tolerance,
		duals: finite(result.Multipliers, model.M), primals: finite(result.X, model.N),
		objective: max(model.Objective-1, 0), code: codes[result.Status],
	}
	// Clients know only IPOPT's suffixes. Each holds the slope of the objective in that bound.
	lower, upper := finite(result.BoundMultipliers, model.N), make([]float64, model.N)
	for j, z := range lower {
		if z < 0 != model.Maximise {
			lower[j], upper[j] = 0, z
		}
	}
	s.suffixes = []suffix{{"ipopt_zU_out", upper}, {"ipopt_zL_out", lower}}
	if model.Header.Binary {
		return s.binary()
	}
	return s.text()
}

// finite returns count values, with 0 for any that a failed solve left undefined, which AMPL could not read.
func finite(values []float64, count int) []float64 {
	kept := make([]float64, count)
	for k, value := range values {
		if math.Abs(value) <= math.MaxFloat64 {
			kept[k] = value
		}
	}
	return kept
}

// hasTolerance is the format's sign that a real number follows the counts.
func (s *solution) hasTolerance() bool { return len(s.options) > 1 && s.options[1] == 3 }

// counts returns the whole numbers that follow the word Options.
func (s *solution) counts() []int {
	announced := len(s.options)
	if s.hasTolerance() {
		announced += 2
	}
	return append(append([]int{announced}, s.options...), len(s.duals), len(s.duals), len(s.primals), len(s.primals))
}

func (s *solution) text() []byte {
	out := []byte(strings.Join(s.message, "\n") + "\n\n")
	whole := func(value int, end byte) { out = append(strconv.AppendInt(out, int64(value), 10), end) }
	reals := func(values ...float64) {
		for _, value := range values {
			out = append(strconv.AppendFloat(out, value, 'g', -1, 64), '\n')
		}
	}
	if len(s.options) > 0 {
		out = append(out, "Options\n"...)
		for _, count := range s.counts() {
			whole(count, '\n')
		}
		if s.hasTolerance() {
			reals(s.tolerance)
		}
	}
	reals(s.duals...)
	reals(s.primals...)
	out = fmt.Appendf(out, "objno %d %d\n", s.objective, s.code)
	for _, each := range s.suffixes {
		out = fmt.Appendf(out, "suffix %d %d %d 0 0\n%s\n", realOnUnknowns, len(each.values), len(each.name)+1, each.name)
		for j, value := range each.values {
			whole(j, ' ')
			reals(value)
		}
	}
	return out
}

// binary returns Fortran's records, each between two copies of its length, in this machine's byte order.
func (s *solution) binary() []byte {
	var out []byte
	record := func(content []byte) {
		out = appendWholes(append(appendWholes(out, len(content)), content...), len(content))
	}
	record([]byte("binary"))
	record([]byte(strings.Join(s.message, "\n")))
	record(nil)
	if len(s.options) > 0 {
		content := appendWholes([]byte("Options"), s.counts()...)
		if s.hasTolerance() {
			content = appendReals(content, s.tolerance)
		}
		record(content)
	}
	record(appendReals(nil, s.duals...))
	record(appendReals(nil, s.primals...))
	record(appendWholes(nil, s.objective, s.code))
	for _, each := range s.suffixes {
		content := appendWholes([]byte("\nSuffix\n"), realOnUnknowns, len(each.values), len(each.name)+1, 0)
		content = append(append(content, each.name...), 0)
		for j, value := range each.values {
			content = appendReals(appendWholes(content, j), value)
		}
		record(content)
	}
	return out
}

func appendWholes(out []byte, values ...int) []byte {
	for _, value := range values {
		out = binary.NativeEndian.AppendUint32(out, uint32(value))
	}
	return out
}

func appendReals(out []byte, values ...float64) []byte {
	for _, value := range values {
		out = binary.NativeEndian.AppendUint64(out, math.Float64bits(value))
	}
	return out
}

// writeWhole renames the file into place, so that a full disk leaves neither half a solution nor a lost one.
func writeWhole(path string, content []byte) error {
	draft := path + "." + strconv.Itoa(os.Getpid())
	err := os.WriteFile(draft, content, 0o666)
	if err == nil {
		err = os.Rename(draft, path)
	}
	if err != nil {
		_ = os.Remove(draft) // it may never have been made
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	return nil
}
