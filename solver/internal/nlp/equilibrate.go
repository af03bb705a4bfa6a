package nlp

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/vec"
)

// equilibration estimates the variables' units, after Curtis and Reid. With uⱼ the logarithm of a variable's unit and
// rᵢ that of a function's, it is a least-squares fit to everything that the start shows:
//
//	log|Jᵢⱼ| + uⱼ ≈ rᵢ     log|∇fⱼ| + uⱼ ≈ r₀     log|∇²fⱼⱼ| + 2uⱼ ≈ r₀     uⱼ ≈ log(size of xⱼ)     rᵢ ≈ log(residual of cᵢ)
//
// Rescaling the problem shifts the answer by just that much. A value may be tiny by accident, so one that lies far
// below the fit loses its weight. Logarithms have the base 2, and −Inf stands for a value that says nothing.
type equilibration struct {
	*Problem
	// logs holds the logarithms of G and J, and in C those of the residuals.
	logs *Point
	// curvature holds those of the diagonal of ∇²f, or is nil.
	curvature []float64
	// sizes is what x0 and the bounds say of each variable, and columns gathers all that is said of it.
	sizes, columns []mean
	u, r           []float64
	objective      float64
}

const (
	// A rough fit takes roughSweeps. The first half of all sweeps has no fit to judge outliers by.
	roughSweeps, sweeps = 2, 12
	// The weights of a start, of the bounds around a start at 0, and of the user's own units, beside 1 for a derivative.
	startWeight, boundWeight, priorWeight = 2, 0.5, 0.01
	// outlier is the misfit from which a value loses weight.
	outlier = 5
)

// log2 is exact at powers of two, and within 0.09 between them.
func log2(value float64) float64 {
	if value == 0 || !vec.Finite(value) {
		return math.Inf(-1)
	}
	return float64(math.Float64bits(math.Abs(value)))*0x1p-52 - 1023
}

// significantLogs leaves out the values that may be the rounding errors of the others.
func significantLogs(logs, values []float64) {
	least := 1e-14 * vec.MaxAbs(values)
	for k, value := range values {
		if logs[k] = math.Inf(-1); math.Abs(value) > least {
			logs[k] = log2(value)
		}
	}
}

// mean is a weighted mean of the values that one logarithm should take.
type mean struct{ sum, weight float64 }

func (m mean) with(value, weight, misfit float64) mean {
	if !vec.Finite(value) {
		return m
	}
	if misfit > outlier {
		weight *= outlier * outlier / (misfit * misfit)
	}
	return mean{m.sum + weight*value, m.weight + weight}
}

func (m mean) value() float64 { return m.sum / m.weight }

// equilibrate fills u with a rough fit. start is x0, and at holds the derivatives near it. It overwrites curvature and spare.
func (p *Problem) equilibrate(u, start, curvature []float64, at, spare *Point) equilibration {
	means := make([]mean, 2*p.N)
	e := equilibration{Problem: p, logs: spare, curvature: curvature, sizes: means[:p.N], columns: means[p.N:], u: u, r: spare.Y}
	for j, x := range start {
		// A distance from a bound does not depend on the origin.
		low, high := p.Box.Lower[j], p.Box.Upper[j]
		x = vec.Clamp(x, low, high)
		room := min(x-low, high-x)
		if room == 0 {
			room = high - low
		}
		if x == 0 {
			e.sizes[j] = e.sizes[j].with(log2(room), boundWeight, 0)
		} else {
			e.sizes[j] = e.sizes[j].with(log2(min(math.Abs(x), room)), startWeight, 0)
		}
	}
	for i, c := range at.C {
		values, _ := p.Row(at, i)
		logs, _ := p.Row(spare, i)
		significantLogs(logs, values)
		spare.C[i] = log2(min(math.Abs(c-p.Lower[p.N+i]), math.Abs(c-p.Upper[p.N+i])))
	}
	significantLogs(spare.G, at.G)
	significantLogs(curvature, curvature)
	clear(u)
	for k := range roughSweeps {
		e.sweep(k)
	}
	return e
}

// refine takes the remaining sweeps.
func (e *equilibration) refine() {
	for k := roughSweeps; k < sweeps; k++ {
		e.sweep(k)
	}
}

// sweep fits the functions' units to the variables', and then the reverse.
func (e *equilibration) sweep(number int) {
	robust := float64(number / (sweeps / 2))
	// A common factor on all units would converge slowly, so half of its error is removed apart.
	var objective, common mean
	for j, g := range e.logs.G {
		objective = objective.with(g+e.u[j], 1, robust*(e.objective-g-e.u[j]))
		if e.curvature != nil {
			objective = objective.with(e.curvature[j]+2*e.u[j], 0.25, robust*(e.objective-e.curvature[j]-2*e.u[j]))
		}
	}
	e.objective = objective.value()
	for j, g := range e.logs.G {
		column, size, u := mean{weight: priorWeight}, e.sizes[j], e.u[j]
		column = column.with(size.value(), size.weight, math.Abs(size.value()-u))
		common = common.with(size.value()-u, size.weight, math.Abs(size.value()-u))
		common = common.with(-u, priorWeight, 0)
		column = column.with(e.objective-g, 1, robust*(e.objective-g-u))
		if e.curvature != nil {
			column = column.with((e.objective-e.curvature[j])/2, 1, robust*(e.objective-e.curvature[j]-2*u))
		}
		e.columns[j] = column
	}
	u, columns := e.u, e.columns
	for i, residual := range e.logs.C {
		logs, indices := e.Row(e.logs, i)
		var row mean
		row = row.with(residual, 1, robust*math.Abs(residual-e.r[i]))
		if number > 0 {
			common = common.with(residual-e.r[i], 1, math.Abs(residual-e.r[i]))
		}
		unit := e.r[i]
		for k, j := range indices {
			row = row.with(logs[k]+u[j], 1, robust*(unit-logs[k]-u[j]))
		}
		unit = row.value()
		for k, j := range indices {
			columns[j] = columns[j].with(unit-logs[k], 1, robust*(unit-logs[k]-u[j]))
		}
		e.r[i] = unit
	}
	shift := common.value() / 2
	for j := range e.u {
		e.u[j] = e.columns[j].value() + shift
	}
	e.objective += shift
	floats.AddConst(shift, e.r)
}

// misfit is the mean square by which the logarithms stray within each function, and those of x0 from 0: in the
// user's units and in the estimated ones.
func (e *equilibration) misfit() (before, after float64) {
	count := 0.0
	add := func(logs []float64, indices []int32) {
		var n, plain, plainSquares, scaled, scaledSquares float64
		for k, log := range logs {
			if indices != nil {
				k = int(indices[k])
			}
			if fitted := log + e.u[k]; vec.Finite(log) {
				n, plain, plainSquares = n+1, plain+log, plainSquares+log*log
				scaled, scaledSquares = scaled+fitted, scaledSquares+fitted*fitted
			}
		}
		if n > 1 {
			count, before, after = count+n-1, before+plainSquares-plain*plain/n, after+scaledSquares-scaled*scaled/n
		}
	}
	add(e.logs.G, nil)
	for i := range e.M {
		add(e.Row(e.logs, i))
	}
	const roundedZero = -40
	for j, size := range e.sizes {
		if log := size.value(); size.weight == startWeight && log > roundedZero {
			count, before, after = count+1, before+log*log, after+(log-e.u[j])*(log-e.u[j])
		}
	}
	return before / count, after / count
}
