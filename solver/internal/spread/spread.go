// Package spread computes the covariance of linear least squares under linear equations.
//
// With the residuals' Jacobian J = QR, column scales D, and an orthonormal basis Z of the null space of A·D⁻¹,
//
//	R·D⁻¹·Z = UΣVᵀ,   F = D⁻¹·Z·V·Σ⁻¹,   covariance = F·Fᵀ.
//
// JᵀJ is never formed, so the error grows with the condition number of J·D⁻¹ and not with its square.
package spread

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

const (
	epsilon = 0x1p-52
	// noiseMargin is how far a singular value must exceed the estimated error of the matrix to count.
	noiseMargin = 4
	// worstColumn is the largest error of a scaled column. A noisier column is shrunk to it, so that it cannot
	// raise the threshold for the others.
	worstColumn = 1e-8
)

// ErrOverflow says that a matrix could not be scaled within the range of floating point.
var ErrOverflow = errors.New("the weighted derivatives overflow")

var errNoConvergence = errors.New("the singular value decomposition did not converge")

// Rows is a matrix that is read one row at a time.
type Rows struct {
	Count, Columns int
	// Entries calls visit for each entry of a row, with its estimated error.
	Entries func(row int, visit func(column int, value, err float64))
}

// Estimate is the covariance for residuals of variance 1.
type Estimate struct {
	// Covariance is nil when there are no columns. It leaves out the directions that are not determined.
	Covariance *mat.SymDense
	// Rank counts the directions that the equations leave free and the residuals determine.
	Rank int
	// Undetermined marks the columns that take part in a free direction which leaves the residuals unchanged.
	Undetermined []bool
}

// Bytes bounds what Compute allocates for n columns. The most is taken by equations with a loss of rank.
func Bytes(n float64) float64 {
	const squares, floatBytes = 24, 8
	return floatBytes * n * (squares*n + 3*leastBlock)
}

// Compute returns the covariance of x that minimises ‖residuals·x − b‖ while equations·x stays fixed.
// It asks stop between its stages, and passes on its error.
func Compute(residuals, equations Rows, stop func() error) (Estimate, error) {
	n := residuals.Columns
	if n == 0 {
		return Estimate{}, nil
	}
	scale, noise := columnScales(residuals, equations)
	r, err := triangle(residuals, nil, scale, stop)
	if err != nil {
		return Estimate{}, err
	}
	basis, basisNoise, err := nullSpace(equations, scale, stop)
	if err != nil {
		return Estimate{}, err
	}
	estimate := Estimate{Covariance: mat.NewSymDense(n, nil), Undetermined: make([]bool, n)}
	if basis != nil && basis.IsEmpty() {
		return estimate, nil
	}
	if basis != nil {
		var reduced mat.Dense
		reduced.Mul(r, basis)
		r = &reduced
	}
	if err := stop(); err != nil {
		return Estimate{}, err
	}
	threshold := roundingOf(residuals) + noiseMargin*noise + basisNoise
	factor, rank, err := invert(r, threshold)
	if err != nil {
		return Estimate{}, err
	}
	if basis != nil {
		var full mat.Dense
		full.Mul(basis, factor)
		factor = &full
	}
	estimate.Rank = rank
	for j := range n {
		// An error of the size of the threshold moves a null vector's entry by up to threshold·‖determined‖.
		row := factor.RawRowView(j)
		determined, null := row[:rank], row[rank:]
		estimate.Undetermined[j] = floats.Norm(null, 2) > threshold*floats.Norm(determined, 2)+basisNoise
		floats.Scale(1/scale[j], determined)
	}
	if rank > 0 {
		estimate.Covariance.SymOuterK(1, factor.Slice(0, n, 0, rank))
	}
	return estimate, stop()
}

// roundingOf bounds what rounding does to the singular values of a matrix whose columns or rows have length 1.
func roundingOf(a Rows) float64 {
	return noiseMargin * epsilon * (float64(a.Columns) + math.Sqrt(float64(a.Count*a.Columns)))
}

// invert returns [VΣ⁻¹ V₀] and the width of its first part. V₀ belongs to the singular values up to the threshold.
func invert(r *mat.Dense, threshold float64) (*mat.Dense, int, error) {
	rows, columns := r.Dims()
	if rows > columns {
		r = mat.DenseCopyOf(r)
		factorise(r)
	}
	// R⁻¹ differs from VΣ⁻¹ only by a rotation, and is many times cheaper. 1/‖R⁻¹‖ bounds the least singular value.
	upper := mat.NewTriDense(columns, mat.Upper, nil)
	upper.Copy(r)
	var inverse mat.TriDense
	if inverse.InverseTri(upper) == nil && inverse.Norm(2)*threshold < 1 {
		return mat.DenseCopyOf(&inverse), columns, nil
	}
	values, vectors, err := decompose(mat.DenseCopyOf(upper))
	if err != nil {
		return nil, 0, err
	}
	rank := countAbove(values, threshold)
	for j := range columns {
		floats.Div(vectors.RawRowView(j)[:rank], values[:rank])
	}
	return vectors, rank, nil
}

// decompose returns the singular values, in falling order, and all the right singular vectors.
func decompose(a mat.Matrix) ([]float64, *mat.Dense, error) {
	if sum := mat.Sum(a); math.IsNaN(sum) || math.IsInf(sum, 0) {
		return nil, nil, ErrOverflow
	}
	var svd mat.SVD
	if !svd.Factorize(a, mat.SVDFullV) {
		return nil, nil, errNoConvergence
	}
	var vectors mat.Dense
	svd.VTo(&vectors)
	return svd.Values(nil), &vectors, nil
}

func countAbove(values []float64, threshold float64) int {
	return floats.Count(func(value float64) bool { return value > threshold }, values)
}
