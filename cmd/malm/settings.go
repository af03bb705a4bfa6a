package main

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"malm/internal/ipopt"
	"malm/nl"
	"malm/solver"
)

// settings hold what the options ask for.
type settings struct {
	core    solver.Options
	reading nl.Options

	omega, objectiveFactor    float64
	printLevel                int
	wantSolution              bool
	useScales, useMultipliers bool
	noGradient, noJacobian    bool
	// notes name the options that are ignored.
	notes []string
}

// option is one that the solver does not have. Its values and help are as --help shows them.
type option struct {
	name, values, help string
	set                func(s *settings, text string) bool
}

var ownOptions = []option{
	{"omega", "0 or more; default 0",
		"Softens every row into a penalty dist²/(2 omega). A row's suffix omega overrides it.",
		func(s *settings, text string) bool { return parseNumber(&s.omega, text) && s.omega >= 0 }},
	{"relax_integers", "yes or no; default no", "Treats integer unknowns as continuous, instead of refusing them.",
		func(s *settings, text string) bool { return parseYes(&s.reading.RelaxIntegers, text) }},
	{"objno", "a whole number from 0; default 1", "Chooses among several objectives. 0 looks only for a feasible point.",
		func(s *settings, text string) bool {
			valid := parseWhole(&s.reading.Objective, text)
			if s.reading.Objective == 0 {
				s.reading.Objective = nl.NoObjective
			}
			return valid
		}},
	{"print_level", "a whole number from 0; default 5", "0 prints nothing, 1 to 4 leave out the steps, and 5 prints them.",
		func(s *settings, text string) bool { return parseWhole(&s.printLevel, text) }},
	{"wantsol", "a whole number from 0; default 0", "An odd value writes the .sol file without -AMPL, as -s does.",
		func(s *settings, text string) bool {
			var bits int
			valid := parseWhole(&bits, text)
			s.wantSolution = bits%2 == 1
			return valid
		}},
	{"option_file_name", "a path; default malm.opt, if it exists", "A file with a name and a value on each line.",
		func(*settings, string) bool { return true }},
	{"warm_start_init_point", "yes or no; default yes", "Starts from the model's multipliers, if it has any.",
		func(s *settings, text string) bool { return parseYes(&s.useMultipliers, text) }},
	{"nlp_scaling_method", "a word; default user-scaling", "Any other word ignores the suffix scaling_factor.",
		func(s *settings, text string) bool { s.useScales = text == "user-scaling"; return true }},
	{"obj_scaling_factor", "a number; default 1", "If negative, swaps minimising and maximising.",
		func(s *settings, text string) bool { return parseNumber(&s.objectiveFactor, text) }},
	{"hessian_approximation", "a word; default exact", "Any other word, such as limited-memory, estimates the Hessian.",
		func(s *settings, text string) bool { s.reading.NoHessian = text != "exact"; return true }},
	{"jacobian_approximation", "a word; default exact", "Any other word takes the Jacobian from differences.",
		func(s *settings, text string) bool { s.noJacobian = text != "exact"; return true }},
	{"gradient_approximation", "a word; default exact", "Any other word takes the gradient from differences.",
		func(s *settings, text string) bool { s.noGradient = text != "exact"; return true }},
	{"derivative_test", "a word; default none", "Any other word sets check_derivatives.",
		func(s *settings, text string) bool { s.core.CheckDerivatives = text != "none"; return true }},
}

func newSettings(assignments []assignment) (*settings, error) {
	s := &settings{core: solver.DefaultOptions(), objectiveFactor: 1, printLevel: levelOfSteps, useScales: true, useMultipliers: true}
	for _, a := range assignments {
		if err := s.set(strings.ToLower(a.name), a.value); err != nil {
			return nil, a.blame(err)
		}
	}
	return s, nil
}

func (s *settings) set(name, value string) error {
	if name == "outlev" { // AMPL's word
		name = "print_level"
	}
	if k := slices.IndexFunc(ownOptions, func(o option) bool { return o.name == name }); k >= 0 {
		if !ownOptions[k].set(s, value) {
			values, _, _ := strings.Cut(ownOptions[k].values, ";")
			return fmt.Errorf("option %s takes %s, not %q", name, values, value)
		}
		return nil
	}
	var yes bool
	if isSwitch(name) && parseYes(&yes, value) {
		value = strconv.FormatBool(yes)
	}
	err := s.core.Set(name, value)
	if !errors.Is(err, solver.ErrUnknownOption) {
		return err
	}
	switch kind, counterpart := ipopt.Find(name); kind {
	case ipopt.Renamed:
		if err := s.core.Set(counterpart, value); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	case ipopt.Unmatched:
		if note := "The option " + name + " has no counterpart in MALM, and is ignored."; !slices.Contains(s.notes, note) {
			s.notes = append(s.notes, note)
		}
	case ipopt.Foreign:
		return fmt.Errorf("unknown option %q, which neither MALM nor IPOPT has; malm --help lists the options", name)
	}
	return nil
}

func isSwitch(name string) bool {
	return slices.ContainsFunc(solver.OptionList(), func(o solver.OptionInfo) bool { return o.Name == name && o.Kind == "bool" })
}

// applyTo changes the model as the options ask.
func (s *settings) applyTo(model *nl.Model) {
	p := model.Problem
	if s.omega > 0 {
		model.Soften(s.omega)
	}
	if size := p.ObjectiveScale / math.Abs(s.objectiveFactor); size <= math.MaxFloat64 {
		p.ObjectiveScale = size
	}
	if !s.useScales {
		p.XScale, p.RowScale, p.ObjectiveScale = nil, nil, 0
	}
	if !s.useMultipliers {
		model.Start = solver.Start{X: model.Start.X}
	}
	if s.objectiveFactor < 0 && p.Objective != nil {
		reverse(model)
	}
	if s.noGradient {
		p.Gradient = nil
	}
	if s.noJacobian {
		p.Jacobian = nil
	}
}

// reverse swaps minimising and maximising.
func reverse(model *nl.Model) {
	p := model.Problem
	objective, gradient, hessian := p.Objective, p.Gradient, p.Hessian
	model.Maximise = !model.Maximise
	negate(model.Start.Multipliers)
	p.Objective = func(x []float64) (float64, error) {
		f, err := objective(x)
		return -f, err
	}
	p.Gradient = func(values, x []float64) error {
		err := gradient(values, x)
		negate(values)
		return err
	}
	if hessian != nil {
		p.Hessian = func(values, x []float64, sigma float64, weights []float64) error {
			return hessian(values, x, -sigma, weights)
		}
	}
}

func negate(values []float64) {
	for k := range values {
		values[k] = -values[k]
	}
}

// parseNumber takes only finite numbers.
func parseNumber(target *float64, text string) bool {
	value, err := strconv.ParseFloat(text, 64)
	*target = value
	return err == nil && math.Abs(value) <= math.MaxFloat64
}

func parseWhole(target *int, text string) bool {
	var value float64
	if !parseNumber(&value, text) || value != math.Trunc(value) || value < 0 || value > math.MaxInt32 {
		return false
	}
	*target = int(value)
	return true
}

func parseYes(target *bool, text string) bool {
	text = strings.ToLower(text)
	*target = slices.Contains([]string{"yes", "true", "1"}, text)
	return *target || slices.Contains([]string{"no", "false", "0"}, text)
}
