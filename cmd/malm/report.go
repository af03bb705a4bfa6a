package main

import (
	"cmp"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"malm/nl"
	"malm/solver"
)

// report prints the log. No line begins with a digit, since Pyomo would take it for a row of IPOPT's table.
type report struct {
	out   io.Writer
	model *nl.Model
	level int
}

const (
	levelOfSteps   = 5 // as in IPOPT
	linesPerHeader = 25
	listedRows     = 5
	listedUnknowns = 20
)

func (r *report) opening(path string, notes []string) {
	if r.level == 0 {
		return
	}
	m, goal := r.model, "minimise"
	if m.Maximise {
		goal = "maximise"
	}
	goal += " " + cmp.Or(solver.Printable(m.ObjectiveName), "the objective")
	if m.Objective == nl.NoObjective {
		goal = "no objective"
	}
	rows, soft := counted(m.M, "row"), 0
	for _, omega := range m.Problem.Omega {
		if omega > 0 {
			soft++
		}
	}
	if soft > 0 {
		rows += " (" + strconv.Itoa(soft) + " soft)"
	}
	say(r.out, "MALM %s on %s: %s, %s, %s\n", solver.Version, solver.Printable(path), goal, counted(m.N, "unknown"), rows)
	for _, note := range notes {
		say(r.out, "Warning: %s\n", note)
	}
}

func counted(count int, noun string) string {
	if count != 1 {
		noun += "s"
	}
	return strconv.Itoa(count) + " " + noun
}

func (r *report) step(s solver.Step, _ []float64) bool {
	if r.level < levelOfSteps {
		return true
	}
	if (s.Number-1)%linesPerHeader == 0 {
		say(r.out, "\n  step       objective   penalty violation optimality   barrier     shift  length\n")
	}
	if r.model.Maximise {
		s.Objective = 0 - s.Objective
	}
	say(r.out, "%6s %15.8e %9.2e %9.2e %10.2e %9.1e %9.1e %7.2g\n", "#"+strconv.Itoa(s.Number),
		s.Objective, s.Penalty, s.Violation, s.Optimality, s.Barrier, s.Shift, s.Length)
	return true
}

// summary takes the result in the file's terms, and raw as the solver gave it.
func (r *report) summary(result, raw *solver.Result, elapsed time.Duration, withPoint bool) {
	if r.level == 0 {
		return
	}
	var text strings.Builder
	say(&text, "\n%s\n\nObjective   %.10g\n", ending(result), result.Objective)
	if r.model.Problem.Omega != nil {
		say(&text, "Penalty     %.10g\n", result.Penalty)
	}
	say(&text, "Violation   %.2e\nOptimality  %.2e\nSteps       %d, in %.3g s\n",
		result.Violation, result.Optimality, result.Steps, elapsed.Seconds())
	r.worstRows(&text, raw, false)
	r.worstRows(&text, raw, true)
	if withPoint {
		r.point(&text, result)
	}
	say(r.out, "%s", text.String())
}

// ending leaves out the word with which a message repeats its status.
func ending(result *solver.Result) string {
	return result.Status.String() + ": " + strings.TrimPrefix(result.Message, "Converged: ")
}

// worstRows lists the hard rows that are missed most, or the soft ones that cost most. Undefined ones come first.
func (r *report) worstRows(out io.Writer, raw *solver.Result, soft bool) {
	type miss struct {
		row              int
		distance, weight float64
	}
	p := r.model.Problem
	var misses []miss
	for i, c := range raw.Constraints {
		if soft != (p.Omega != nil && p.Omega[i] > 0) {
			continue
		}
		m := miss{row: i, distance: max(p.CLower[i]-c, c-p.CUpper[i])}
		if m.weight = m.distance; soft {
			m.weight /= math.Sqrt(p.Omega[i])
		}
		// Only the few worst are kept, since a model may have millions.
		at, _ := slices.BinarySearchFunc(misses, m, func(a, b miss) int { return cmp.Or(cmp.Compare(-a.weight, -b.weight), -1) })
		if !(m.distance <= 0) && at < listedRows {
			misses = slices.Insert(misses[:min(len(misses), listedRows-1)], at, m)
		}
	}
	if misses == nil {
		return
	}
	table := newTable(out, map[bool]string{false: "Worst rows", true: "Worst soft rows"}[soft]+"\tmissed by\tvalue\tlimits")
	for _, m := range misses {
		say(table, "  row %s\t%.3g\t%.10g\t%s\n", r.rowName(m.row), m.distance, raw.Constraints[m.row], limits(p.CLower[m.row], p.CUpper[m.row]))
	}
	_ = table.Flush() // as in say
}

// rowName also knows the rows that complementarity adds.
func (r *report) rowName(i int) string {
	if i < r.model.M {
		return r.model.RowName(i)
	}
	return solver.Printable(r.model.Problem.RowNames[i])
}

func (r *report) point(out io.Writer, result *solver.Result) {
	p, table := r.model.Problem, newTable(out, "Unknowns\tvalue\tbounds")
	for j, x := range result.X[:min(len(result.X), listedUnknowns)] {
		name := r.model.VariableName(j)
		if name == "" || name[0] <= '9' {
			name = "x[" + name + "]"
		}
		say(table, "  %s\t%.10g\t%s\n", name, x, limits(p.XLower[j], p.XUpper[j]))
	}
	_ = table.Flush() // as in say
	if more := len(result.X) - listedUnknowns; more > 0 {
		say(out, "  and %d more; -s writes them all to a .sol file\n", more)
	}
}

func (r *report) saved(path string) {
	if r.level > 0 {
		say(r.out, "\nThe point is in %s.\n", solver.Printable(path))
	}
}

func newTable(out io.Writer, header string) *tabwriter.Writer {
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	say(table, "\n%s\n", header)
	return table
}

func limits(low, high float64) string {
	text := func(value float64) string { return strconv.FormatFloat(value, 'g', 10, 64) }
	switch hasLow, hasHigh := low > -solver.NoLimit, high < solver.NoLimit; {
	case low == high:
		return "= " + text(low)
	case hasLow && hasHigh:
		return text(low) + " to " + text(high)
	case hasLow:
		return ">= " + text(low)
	case hasHigh:
		return "<= " + text(high)
	}
	return "none"
}
