package nlp

import (
	"errors"
	"fmt"
	"strings"

	"malm/solver/internal/deriv"
	"malm/solver/internal/sparse"
	"malm/solver/internal/vec"
)

// ErrWrongDerivative is what the check of derivatives found. Its text names the entries.
var ErrWrongDerivative = errors.New("wrong derivative")

// listedMismatches is how many wrong entries of one derivative are named.
const listedMismatches = 20

// checkDerivatives compares the given derivatives with differences at a point in the user's units.
func (p *Problem) checkDerivatives(at, spare *Point) error {
	var report []string
	for _, check := range []func(*Point) ([]string, error){p.checkGradient, p.checkJacobian} {
		lines, err := check(at)
		if err != nil {
			return err
		}
		report = append(report, lines...)
	}
	if report == nil { // the Hessian is compared with the first derivatives, so those must be right
		var err error
		if report, err = p.checkHessian(at, spare); err != nil || report == nil {
			return err
		}
	}
	return fmt.Errorf("%w:\n  %s", ErrWrongDerivative, strings.Join(report, "\n  "))
}

func (p *Problem) checkGradient(at *Point) ([]string, error) {
	if p.Gradient == nil {
		return nil, nil
	}
	wrong, err := deriv.Check(sparse.Dense(1, p.N).Pattern, at.G, false, nil, p.ObjectiveAsVector, at.X, p.Box)
	return describeMismatches(wrong, func(m deriv.Mismatch) string { return fmt.Sprintf("gradient[%d]", m.Column) }), err
}

func (p *Problem) checkJacobian(at *Point) ([]string, error) {
	if p.Jacobian == nil || p.M == 0 {
		return nil, nil
	}
	wrong, err := deriv.Check(p.JacobianLayout.Pattern, at.J, false, p.EstimatedRows, p.ConstraintsAsVector, at.X, p.Box)
	return describeMismatches(wrong, func(m deriv.Mismatch) string { return fmt.Sprintf("Jacobian[%d, %d]", m.Row, m.Column) }), err
}

// checkHessian checks one sum of the functions' Hessians, with weights that cannot cancel an error.
func (p *Problem) checkHessian(at, spare *Point) ([]string, error) {
	if p.Hessian == nil {
		return nil, nil
	}
	sigma, y := 1.0, make([]float64, p.M)
	if p.Given.NoObjectiveHessian || p.Gradient == nil {
		sigma = 0
	}
	vec.Scatter(y, 1)
	for i := range y {
		if y[i] = y[i]/4 - 1; p.Jacobian == nil || Marked(p.Given.NoHessian, i) || Marked(p.Given.NoJacobian, i) {
			y[i] = 0
		}
	}
	values := make([]float64, len(p.HessianLayout.Index))
	if err := p.GivenHessian(values, at.X, sigma, y); err != nil {
		return nil, err
	}
	slope := func(out, x []float64) error {
		err := p.DerivativesAt(spare, x)
		p.FormSlope(out, spare, sigma, y)
		return err
	}
	wrong, err := deriv.Check(p.HessianLayout.Pattern, values, true, nil, slope, at.X, p.Box)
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
