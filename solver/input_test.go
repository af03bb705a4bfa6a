package solver_test

import (
	"errors"
	"math"
	"testing"

	"malm/solver"
)

type input struct {
	*solver.Problem
	solver.Start
	*solver.Options
}

type refusal struct {
	spoil func(in *input)
	words string
}

func wantRefusals(t *testing.T, kind error, table map[string]refusal) {
	each(t, table, func(t *testing.T, bad refusal) {
		s := solver.New()
		in := input{classics["circle"].problem(), solver.Start{X: vec{2, 1}}, &s.Options}
		bad.spoil(&in)
		r, err := s.Solve(t.Context(), in.Problem, in.Start)
		if r != nil || !errors.Is(err, kind) {
			t.Fatalf("got %v and %v, want only %v", r, err, kind)
		}
		wantWords(t, err.Error(), bad.words)
	})
}

func pattern(rows, columns []int32) *solver.Pattern {
	return &solver.Pattern{Rows: rows, Columns: columns}
}

func TestInvalidInput(t *testing.T) {
	nan := math.NaN()
	wantRefusals(t, solver.ErrInvalid, map[string]refusal{
		"nil problem":       {func(in *input) { in.Problem = nil }, "problem is nil"},
		"no unknowns":       {func(in *input) { in.N = 0 }, "n is 0"},
		"negative m":        {func(in *input) { in.M = -1 }, "m is -1"},
		"no constraints":    {func(in *input) { in.Constraints = nil }, "no constraints function"},
		"gradient alone":    {func(in *input) { in.Objective = nil }, "no objective"},
		"gaps length":       {func(in *input) { in.RowGaps = make([]solver.Gap, 2) }, "row_gaps has length 2, expected 1"},
		"unknown gap":       {func(in *input) { in.RowGaps = []solver.Gap{64} }, "row_gaps[0] is 64"},
		"objective gap":     {func(in *input) { in.ObjectiveGaps = solver.Linear }, "objective_gaps"},
		"omega length":      {func(in *input) { in.Omega = vec{} }, "omega has length 0, expected 1"},
		"negative omega":    {func(in *input) { in.Omega = vec{-1} }, "omega[0] is -1"},
		"NaN omega":         {func(in *input) { in.Omega = vec{nan} }, "omega[0] is NaN"},
		"infinite omega":    {func(in *input) { in.Omega = vec{inf} }, "omega[0] is +Inf"},
		"alm with omega":    {func(in *input) { in.Omega, in.Method = vec{1}, solver.ALM }, "alm needs omega = 0"},
		"bounds length":     {func(in *input) { in.XUpper = vec{1} }, "bounds have lengths 0 and 1, expected 2"},
		"limits length":     {func(in *input) { in.CLower = vec{1, 2} }, "limits have lengths 2 and 0, expected 1"},
		"NaN bound":         {func(in *input) { in.XLower = vec{0, nan} }, "bound of variable 1 is NaN; use an infinity for no bound"},
		"NaN limit":         {func(in *input) { in.CUpper = vec{nan} }, "limit of row 0 is NaN"},
		"crossed bounds":    {func(in *input) { in.XLower, in.XUpper = vec{0, 3}, vec{1, 2} }, "variable 1, 3, is above its upper bound, 2"},
		"crossed limits":    {func(in *input) { in.CLower, in.CUpper = vec{1}, vec{0} }, "row 0, 1, is above its upper limit, 0"},
		"unreachable bound": {func(in *input) { in.XLower = vec{inf, 0} }, "no value can meet"},
		"uneven pattern":    {func(in *input) { in.JacobianPattern = pattern([]int32{0}, nil) }, "1 row indices and 0 column"},
		"Jacobian index":    {func(in *input) { in.JacobianPattern = pattern([]int32{1}, []int32{0}) }, "(1, 0), outside the 1×2"},
		"Hessian index":     {func(in *input) { in.HessianPattern = pattern([]int32{0}, []int32{-1}) }, "(0, -1), outside the 2×2"},
		"start length":      {func(in *input) { in.X = nil }, "x0 has length 0, expected 2"},
		"NaN start":         {func(in *input) { in.X[1] = nan }, "x0[1] is NaN"},
		"multipliers":       {func(in *input) { in.Multipliers = vec{1, 2} }, "multipliers has length 2, expected 1"},
		"bound multipliers": {func(in *input) { in.BoundMultipliers = vec{1} }, "bound_multipliers has length 1, expected 2"},
		"negative barrier":  {func(in *input) { in.Barrier = -1 }, "barrier -1"},
		"NaN omega tilde":   {func(in *input) { in.OmegaTilde = nan }, "omega_tilde is NaN"},
		"zero options":      {func(in *input) { *in.Options = solver.Options{} }, "DefaultOptions"},
		"tol":               {func(in *input) { in.Tol = nan }, "option tol"},
		"negative max_time": {func(in *input) { in.MaxTime = -1 }, "option max_time"},
		"negative maxiter":  {func(in *input) { in.MaxIter = -1 }, "option maxiter"},
		"negative memory":   {func(in *input) { in.MaxMemory = -1 }, "option max_memory"},
		"too many threads":  {func(in *input) { in.Threads = 1025 }, "option threads"},
	})
}

func TestTooLarge(t *testing.T) {
	wantRefusals(t, solver.ErrTooLarge, map[string]refusal{
		"order":      {func(in *input) { in.M = 1 << 28 }, "their sum is limited"},
		"dense":      {func(in *input) { in.N, in.X = 1e6, make(vec, 1e6) }, "sparse patterns"},
		"max_memory": {func(in *input) { in.MaxMemory = 100 }, "100 bytes"},
	})
}

func TestWrongDerivativesAreNamed(t *testing.T) {
	spoiled := func(function func(out, x vec) error) func(out, x vec) error {
		return func(out, x vec) error { err := function(out, x); out[1] *= 1.01; return err }
	}
	wantRefusals(t, solver.ErrWrongDerivative, map[string]refusal{
		"gradient": {func(in *input) { in.CheckDerivatives, in.Gradient = true, spoiled(in.Gradient) }, "gradient[1] is given as -1.01"},
		"Jacobian": {func(in *input) { in.CheckDerivatives, in.Jacobian = true, spoiled(in.Jacobian) }, "Jacobian[0, 1] is given as 2.02"},
		"Hessian": {func(in *input) {
			in.CheckDerivatives = true
			in.Hessian = func(out, _ vec, _ float64, w vec) error { copy(out, vec{2 * w[0], 0, -2 * w[0]}); return nil }
		}, "Hessian[1, 1]"},
	})
}

func TestRightDerivativesPassTheCheck(t *testing.T) {
	each(t, classics, func(t *testing.T, e example) {
		s := solver.New()
		s.Options.CheckDerivatives = true
		e.wantSolved(t, solveWith(t, s, e.problem(), hessians, solver.Start{X: e.x0}))
	})
}

func TestSetOptions(t *testing.T) {
	options := solver.DefaultOptions()
	for name, text := range map[string]string{"method": " ALM ", "tol": "1e-5", "maxiter": "1e4", "max_time": "2.5",
		"max_memory": "1e9", "threads": "3", "check_derivatives": "true"} {
		if err := options.Set(name, text); err != nil {
			t.Error(err)
		}
	}
	want := solver.Options{Method: solver.ALM, Tol: 1e-5, MaxIter: 10000, MaxTime: 2.5, MaxMemory: 1e9, Threads: 3, CheckDerivatives: true,
		Loss: solver.DefaultOptions().Loss, FScale: solver.DefaultOptions().FScale}
	for name, text := range map[string]string{"method": "newton", "tol": "0", "maxiter": "1.5", "max_time": "nan",
		"max_memory": "", "threads": "-1", "check_derivatives": "perhaps"} {
		if err := options.Set(name, text); !errors.Is(err, solver.ErrInvalid) {
			t.Errorf("%s = %q gives %v", name, text, err)
		}
	}
	if err := options.Set("max_iter", "1"); !errors.Is(err, solver.ErrUnknownOption) || options != want {
		t.Errorf("got %v and %+v, want an unknown option and %+v", err, options, want)
	}
	for _, info := range solver.OptionList() {
		if err := options.Set(info.Name, info.Default); err != nil {
			t.Error(err)
		}
	}
	if options != solver.DefaultOptions() {
		t.Errorf("the listed defaults give %+v", options)
	}
}

func TestStatusNames(t *testing.T) {
	for status, name := range map[solver.Status]string{0: "CONVERGED", 1: "INFEASIBLE", 2: "UNBOUNDED", 3: "ITERATION_LIMIT",
		4: "TIME_LIMIT", 5: "STALLED", 6: "EVALUATION_ERROR", 99: "STOPPED", 7: "Status(7)"} {
		if status.String() != name {
			t.Errorf("status %d is %v, want %s", int(status), status, name)
		}
	}
}
