package solver

import (
	"fmt"
	"strings"

	"malm/solver/internal/deriv"
	"malm/solver/internal/sparse"
)

// listedMismatches is how many wrong entries of one derivative are named.
const listedMismatches = 20

// checkDerivatives compares the given derivatives with differences at the current point, which must
// still be in the user's units.
func (r *run) checkDerivatives() error {
	var report []string
	for _, check := range []func() ([]string, error){r.checkGradient, r.checkJacobian} {
		lines, err := check()
		if err != nil {
			return err
		}
		report = append(report, lines...)
	}
	if report == nil { // the Hessian is compared with the first derivatives, so those must be right
		var err error
		if report, err = r.checkHessian(); err != nil || report == nil {
			return err
		}
	}
	return fmt.Errorf("%w:\n  %s", ErrWrongDerivative, strings.Join(report, "\n  "))
}

func (r *run) checkGradient() ([]string, error) {
	if r.problem.Gradient == nil {
		return nil, nil
	}
	wrong, err := deriv.Check(sparse.Dense(1, r.n).Pattern, r.at.G, false, nil, r.model.ObjectiveAsVector, r.at.X, r.model.Box)
	return describeMismatches(wrong, func(m deriv.Mismatch) string { return fmt.Sprintf("gradient[%d]", m.Column) }), err
}

func (r *run) checkJacobian() ([]string, error) {
	if r.problem.Jacobian == nil || r.m == 0 {
		return nil, nil
	}
	wrong, err := deriv.Check(r.jacobian.Pattern, r.at.J, false, r.model.EstimatedRows, r.model.ConstraintsAsVector, r.at.X, r.model.Box)
	return describeMismatches(wrong, func(m deriv.Mismatch) string { return fmt.Sprintf("Jacobian[%d, %d]", m.Row, m.Column) }), err
}

// checkHessian checks one sum of the functions' Hessians, with weights that cannot cancel an error.
func (r *run) checkHessian() ([]string, error) {
	p := r.problem
	if p.Hessian == nil {
		return nil, nil
	}
	sigma, y := 1.0, make([]float64, r.m)
	if p.ObjectiveGaps != 0 || p.Gradient == nil {
		sigma = 0
	}
	scatter(y, 1)
	for i := range y {
		if y[i] = y[i]/4 - 1; p.Jacobian == nil || r.rowGap(i)&(NoHessian|NoJacobian) != 0 {
			y[i] = 0
		}
	}
	values := make([]float64, len(r.hessian.Index))
	if err := r.model.GivenHessian(values, r.at.X, sigma, y); err != nil {
		return nil, err
	}
	slope := func(out, x []float64) error {
		err := r.derivativesAt(&r.trial.Point, x)
		r.formSlope(out, &r.trial.Point, sigma, y)
		return err
	}
	wrong, err := deriv.Check(r.hessian.Pattern, values, true, nil, slope, r.at.X, r.model.Box)
	return describeMismatches(wrong, func(m deriv.Mismatch) string { return fmt.Sprintf("Hessian[%d, %d]", m.Row, m.Column) }), err
}

func describeMismatches(wrong []deriv.Mismatch, name func(deriv.Mismatch) string) (lines []string) {
	for _, m := range wrong[:min(listedMismatches, len(wrong))] {
		lines = append(lines, fmt.Sprintf("%s is given as %.7g, but differences give %.7g", name(m), m.Given, m.Estimated))
	}
	if len(wrong) > listedMismatches {
		lines = append(lines, fmt.Sprintf("and %d more entries of this derivative", len(wrong)-listedMismatches))
	}
	return lines
}
