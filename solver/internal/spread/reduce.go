package spread

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/lapack/lapack64"
	"gonum.org/v1/gonum/mat"
)

// leastBlock is the fewest rows folded into a triangle at once. Fewer would spend the time on the triangle itself.
const leastBlock = 256

// ColumnLengths returns the length of each column, and of its error.
func (a Rows) ColumnLengths() (lengths, errs []float64) { return a.columnLengths(nil) }

func (a Rows) columnLengths(rowScale []float64) (lengths, errs []float64) {
	lengths, errs = make([]float64, a.Columns), make([]float64, a.Columns)
	divisor := 1.0
	add := func(j int, value, err float64) {
		lengths[j], errs[j] = math.Hypot(lengths[j], value/divisor), math.Hypot(errs[j], err/divisor)
	}
	for i := range a.Count {
		if rowScale != nil {
			divisor = rowScale[i]
		}
		a.Entries(i, add)
	}
	return lengths, errs
}

// RowLengths returns the length of each row after dividing the columns by scale, or 1 for a row of zeros.
// Columns with a scale of 0 are left out.
func (a Rows) RowLengths(scale []float64) []float64 {
	lengths := make([]float64, a.Count)
	for i := range lengths {
		a.Entries(i, func(j int, value, _ float64) {
			if scale[j] > 0 {
				lengths[i] = math.Hypot(lengths[i], value/scale[j])
			}
		})
	}
	return onesForZeros(lengths)
}

func onesForZeros(values []float64) []float64 {
	for k, value := range values {
		if value == 0 {
			values[k] = 1
		}
	}
	return values
}

// columnScales returns D, and the error of the scaled residuals. A column that no residual uses takes its scale from
// the equations.
func columnScales(residuals, equations Rows) (scale []float64, noise float64) {
	scale, errs := residuals.ColumnLengths()
	for j, length := range scale {
		if length <= errs[j] && equations.Count > 0 {
			scale[j] = 0
		}
	}
	borrowed, _ := equations.columnLengths(equations.RowLengths(scale))
	for j := range scale {
		if scale[j] == 0 {
			scale[j] = borrowed[j]
		}
		if scale[j] = max(scale[j], errs[j]/worstColumn); scale[j] == 0 {
			scale[j] = 1
		}
		noise = math.Hypot(noise, errs[j]/scale[j])
	}
	return scale, noise
}

// triangle returns the square R of the scaled matrix's QR factorisation. It folds in a block of rows at a time, so
// its memory does not grow with their number.
func triangle(a Rows, rowScale, columnScale []float64, stop func() error) (*mat.Dense, error) {
	n := a.Columns
	block := max(leastBlock, 2*n)
	stack := mat.NewDense(n+min(block, a.Count), n, nil)
	var row []float64
	place := func(j int, value, _ float64) { row[j] = value / columnScale[j] }
	for next, top := 0, 0; next < a.Count; top = n {
		if err := stop(); err != nil {
			return nil, err
		}
		end := top
		for ; end < top+block && next < a.Count; end, next = end+1, next+1 {
			row = stack.RawRowView(end)
			a.Entries(next, place)
			if rowScale != nil {
				floats.Scale(1/rowScale[next], row)
			}
		}
		factorise(stack.Slice(0, end, 0, n).(*mat.Dense))
	}
	return stack.Slice(0, n, 0, n).(*mat.Dense), nil
}

// factorise overwrites a with the R of its QR factorisation, and zeros below.
func factorise(a *mat.Dense) {
	rows, columns := a.Dims()
	tau, size := make([]float64, min(rows, columns)), []float64{0}
	lapack64.Geqrf(a.RawMatrix(), tau, size, -1)
	work := make([]float64, int(size[0]))
	lapack64.Geqrf(a.RawMatrix(), tau, work, len(work))
	for i := range rows {
		clear(a.RawRowView(i)[:min(i, columns)])
	}
}

// nullSpace returns an orthonormal basis of the scaled equations' null space, and the error of its entries.
// The basis is nil when there are no equations, and empty when they leave nothing free.
func nullSpace(equations Rows, scale []float64, stop func() error) (*mat.Dense, float64, error) {
	n := equations.Columns
	if equations.Count == 0 {
		return nil, 0, nil
	}
	rowScale := equations.RowLengths(scale)
	// The rank is judged with columns of length 1, because the residuals' scales may make rows look parallel.
	lengths, errs := equations.columnLengths(rowScale)
	for j := range lengths {
		lengths[j] = max(lengths[j], errs[j]/worstColumn)
	}
	floats.Div(errs, onesForZeros(lengths))
	noise := roundingOf(equations) + noiseMargin*floats.Norm(errs, 2)
	r, err := triangle(equations, rowScale, lengths, stop)
	if err != nil {
		return nil, 0, err
	}
	r = r.Slice(0, min(n, equations.Count), 0, n).(*mat.Dense)
	var balanced mat.SVD
	if !balanced.Factorize(r, mat.SVDNone) {
		return nil, 0, errNoConvergence
	}
	rank := countAbove(balanced.Values(nil), noise)
	if rank == n {
		return &mat.Dense{}, noise, nil
	}
	if err := stop(); err != nil {
		return nil, 0, err
	}
	r.Apply(func(_, j int, value float64) float64 { return value * (lengths[j] / scale[j]) }, r)
	_, vectors, err := decompose(r)
	if err != nil {
		return nil, 0, err
	}
	return vectors.Slice(0, n, rank, n).(*mat.Dense), noise, nil
}
