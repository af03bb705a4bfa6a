package nl

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"malm/nl/internal/amplfunc"
	"malm/nl/internal/expr"
	"malm/nl/internal/format"
	"malm/nl/internal/tape"
	"malm/solver"
)

// Model is the problem in a file. Goroutines may solve and evaluate it at once, and take turns at its functions.
type Model struct {
	Header Header
	// N and M count the file's unknowns and rows.
	N, M int
	// Objective numbers the objective in use from 1, or is NoObjective.
	Objective int
	Maximise  bool
	// VariableNames and RowNames are nil, and ObjectiveName is empty, without a .col or a .row file.
	VariableNames, RowNames []string
	ObjectiveName           string
	Suffixes                []Suffix
	// Notes tell the user what was relaxed or left out.
	Notes []string

	// Problem is what the solver sees. It minimises −f if the file maximises f. Complementarity adds unknowns and
	// rows after the file's own. Its limits, Omega and scales may be changed.
	Problem *solver.Problem
	// Start has the file's starting point, and its multipliers if it gives any. It belongs to Problem.
	Start solver.Start

	functions *functions
	pairs     []format.Pair
	products  []product
}

// Header has what a .sol file repeats of its .nl file.
type Header struct {
	Binary bool
	// Options are the numbers on the first line, after their count. If the second is 3, Tolerance follows them.
	Options   []int
	Tolerance float64
}

func newModel(file *format.File, stub string, options Options) (*Model, error) {
	h := &file.Header
	m := &Model{Header: Header{h.Binary, h.Options, h.Tolerance}, N: h.Unknowns, M: h.Rows, Suffixes: file.Suffixes}
	if m.N == 0 {
		return nil, fmt.Errorf("%w: it has no unknowns", ErrUnsupported)
	}
	if err := m.chooseObjective(file, options.Objective); err != nil {
		return nil, err
	}
	if stub != "" {
		m.readNames(stub, len(file.Objectives))
	}
	if err := m.checkContinuous(h, options.RelaxIntegers); err != nil {
		return nil, err
	}
	m.Notes = append(m.Notes, file.Notes...)
	m.pairs, m.products = file.Pairs, reformulate(file)
	m.Problem = &solver.Problem{N: file.Unknowns, M: len(file.Rows),
		XLower: file.XLower, XUpper: file.XUpper, CLower: file.CLower, CUpper: file.CUpper}
	m.Start.X = file.X
	m.nameProblem()
	if err := m.applySuffixes(file.Duals); err != nil {
		return nil, err
	}
	if err := m.compile(file, options); err != nil {
		return nil, err
	}
	return m, m.startSlacks()
}

func (m *Model) chooseObjective(file *format.File, number int) error {
	switch count := len(file.Objectives); {
	case number < NoObjective || number > count:
		return fmt.Errorf("%w: there is no objective %d; the file has %d, numbered from 1", solver.ErrInvalid, number, count)
	case number == NoObjective || count == 0:
		m.Objective = NoObjective
	default:
		m.Objective = max(number, 1)
		m.Maximise = file.Maximise[m.Objective-1]
	}
	return nil
}

// sense is the factor between the file's objective and the problem's.
func (m *Model) sense() float64 {
	if m.Maximise {
		return -1
	}
	return 1
}

func (m *Model) compile(file *format.File, options Options) (err error) {
	f := &functions{}
	source := tape.Source{Graph: &file.Graph, Rows: file.Rows, Sense: m.sense(), NoHessian: options.NoHessian}
	if m.Objective != NoObjective {
		source.Objective = file.Objectives[m.Objective-1]
	}
	source.Bind = func(call *expr.Call) (external tape.External, err error) {
		if f.externals == nil {
			if f.externals, err = amplfunc.Open(options.Libraries); err != nil {
				return nil, err
			}
		}
		return f.externals.Bind(file.Externals[call.Function], call.Arguments)
	}
	f.tape, err = tape.Compile(source)
	if large := (*tape.SizeError)(nil); errors.As(err, &large) {
		return fmt.Errorf("%w: %w", solver.ErrTooLarge, err)
	} else if err != nil {
		return fmt.Errorf("%w: %w", ErrUnsupported, err)
	}
	if f.tape.Hessian == nil && !options.NoHessian {
		m.Notes = append(m.Notes, "The exact Hessian does not fit in memory, so it is estimated.")
	}
	m.functions = f
	f.connect(m.Problem, m.Objective != NoObjective)
	return nil
}

// Solve solves Problem from Start. The result, and what s.Progress and s.Watch see, are in the file's terms, as Restore gives them.
func (m *Model) Solve(ctx context.Context, s *solver.Solver) (*solver.Result, error) {
	m.SetThreads(s.Options.Threads)
	if progress := s.Progress; progress != nil {
		defer func() { s.Progress = progress }()
		s.Progress = func(step solver.Step, x []float64) bool {
			step.Objective = 0 + m.sense()*step.Objective
			return progress(step, x[:m.N])
		}
	}
	if watch := s.Watch; watch != nil {
		defer func() { s.Watch = watch }()
		s.Watch = func(step solver.Step, at *solver.Iterate) bool {
			step.Objective = 0 + m.sense()*step.Objective
			return watch(step, m.restoreIterate(at))
		}
	}
	result, err := s.Solve(ctx, m.Problem, m.Start)
	return m.Restore(result), err
}

// Restore returns a result of Problem in the file's terms: with its own unknowns and rows, and its own objective.
// So ∇f − Jᵀy − z = 0 holds for the file's f, and a multiplier is the slope of f in its limit. Nil gives nil.
func (m *Model) Restore(result *solver.Result) *solver.Result {
	if result == nil {
		return nil
	}
	r := *result
	r.X, r.Constraints = cut(r.X, m.N), cut(r.Constraints, m.M)
	r.Gradient, r.Multipliers, r.BoundMultipliers = cut(r.Gradient, m.N), cut(r.Multipliers, m.M), cut(r.BoundMultipliers, m.N)
	m.restorePairs(&r, result)
	if m.Maximise {
		r.Objective, r.History = 0-r.Objective, slices.Clone(r.History)
		for k := range r.History {
			r.History[k].Objective = 0 - r.History[k].Objective
		}
		for _, values := range [][]float64{r.Gradient, r.Multipliers, r.BoundMultipliers} {
			for k := range values {
				values[k] = 0 - values[k]
			}
		}
	}
	if complaint := m.functions.takeComplaint(); complaint != "" && (r.Status == solver.EvaluationError || r.Status == solver.Stalled) {
		r.Message += " The external function " + complaint + "."
	}
	return &r
}

func (m *Model) restoreIterate(at *solver.Iterate) *solver.Iterate {
	signed := func(values []float64, count int) []float64 {
		values = cut(values, count)
		for k := range values {
			values[k] = 0 + m.sense()*values[k]
		}
		return values
	}
	return &solver.Iterate{X: cut(at.X, m.N), Constraints: cut(at.Constraints, m.M), Gradient: signed(at.Gradient, m.N),
		Multipliers: signed(at.Multipliers, m.M), BoundMultipliers: signed(at.BoundMultipliers, m.N), DualResidual: signed(at.DualResidual, m.N)}
}

// cut returns a copy of the first values.
func cut(values []float64, count int) []float64 {
	return slices.Clone(values[:min(count, len(values))])
}
