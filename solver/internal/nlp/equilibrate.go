package nlp

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/arena"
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
	// moved is the largest change of u in the last sweep.
	moved float64
}

const (
	// A rough fit takes roughSweeps. The first halfSweeps have no fit to judge outliers by.
	roughSweeps, halfSweeps = 2, 6
	// settled is a change of a logarithm that hardly shows, since units are rounded to powers of two.
	settled = 0.25
	// The weights of a start, of the bounds around a start at 0, and of the user's own units, beside 1 for a derivative.
	startWeight, boundWeight, priorWeight = 2, 0.5, 0.01
	// outlier is the misfit from which a value loses weight.
	outlier = 5
)

// log2 is exact at powers of two, and within 0.09 between them.
func log2(value float64) float64 {
	const infinity = 0x7ff << 52
	bits := int64(math.Float64bits(value) &^ (1 << 63))
	if bits == 0 || bits >= infinity {
		return math.Inf(-1)
	}
	return float64(bits)*0x1p-52 - 1023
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

func says(log float64) bool { return log > -math.MaxFloat64 }

// trust is the weight of a value, which falls once its misfit is beyond the limit.
func trust(misfit, limit float64) float64 {
	if misfit > limit {
		return outlier * outlier / (misfit * misfit)
	}
	return 1
}

// mean is a weighted mean of the values that one logarithm should take.
type mean struct{ sum, weight float64 }

func (m mean) with(value, weight float64) mean { return mean{m.sum + weight*value, m.weight + weight} }

func (m mean) value() float64 { return m.sum / m.weight }

// equilibrate fills u with a rough fit. start is x0, and at holds the derivatives near it. It overwrites curvature and
// spare, and lasts until the next evaluation.
func (p *Problem) equilibrate(u, start, curvature []float64, at, spare *Point) equilibration {
	means := arena.Scratch[mean](arena.New(p.Idle, 0), 2*p.N)
	e := equilibration{Problem: p, logs: spare, curvature: curvature, sizes: means[:p.N], columns: means[p.N:], u: u, r: spare.Y}
	for j, x := range start {
		// A distance from a bound does not depend on the origin. The bound that x0 lies beyond is no size: 1e-8 stands for 0.
		low, high := p.Box.Lower[j], p.Box.Upper[j]
		room := min(x-low, high-x)
		if room <= 0 {
			room = high - low
		}
		weight := boundWeight
		if x -= p.Centre[j]; x != 0 {
			room, weight = vec.Min(math.Abs(x), room), startWeight
		}
		if log := log2(room); says(log) {
			e.sizes[j] = mean{}.with(log, weight)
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
		e.sweep(k, false)
	}
	return e
}

// refine goes on with all values, and then without the outliers. Each half ends once the units have settled.
func (e *equilibration) refine() {
	for k := roughSweeps; k < halfSweeps && e.moved > settled; k++ {
		e.sweep(k, false)
	}
	for k := 0; k == 0 || k < halfSweeps && e.moved > settled; k++ {
		e.sweep(halfSweeps+k, true)
	}
}

// sweep fits the functions' units to the variables', and then the reverse.
func (e *equilibration) sweep(number int, robust bool) {
	limit := math.Inf(1)
	if robust {
		limit = outlier
	}
	// A common factor on all units would converge slowly, so half of its error is removed apart.
	common := e.fitObjective(limit)
	u, columns, starts := e.u, e.columns[:len(e.u)], e.JacobianLayout.Start
	for i, residual := range e.logs.C {
		indices := e.JacobianLayout.Index[starts[i]:starts[i+1]]
		logs, unit := e.logs.J[starts[i]:][:len(indices)], e.r[i]
		var row mean
		if says(residual) {
			misfit := math.Abs(residual - unit)
			if row = row.with(residual, trust(misfit, limit)); number > 0 {
				common = common.with(residual-unit, trust(misfit, outlier))
			}
		}
		for k, j := range indices {
			if says(logs[k]) {
				wanted := logs[k] + u[j]
				row = row.with(wanted, trust(unit-wanted, limit))
			}
		}
		unit = row.value()
		for k, j := range indices {
			if says(logs[k]) {
				wanted := unit - logs[k]
				columns[j] = columns[j].with(wanted, trust(wanted-u[j], limit))
			}
		}
		e.r[i] = unit
	}
	shift, moved := common.value()/2, 0.0
	for j, old := range u {
		u[j] = columns[j].value() + shift
		moved = vec.Max(moved, math.Abs(u[j]-old))
	}
	e.objective, e.moved = e.objective+shift, moved
	floats.AddConst(shift, e.r)
}

// fitObjective fits the unit of f, and begins the columns with what f and the start say. It returns what the start
// says of a common factor.
func (e *equilibration) fitObjective(limit float64) (common mean) {
	slopes := e.logs.G[:len(e.u)]
	var objective mean
	for j, u := range e.u {
		if says(slopes[j]) {
			objective = objective.with(slopes[j]+u, trust(e.objective-slopes[j]-u, limit))
		}
		if e.curvature != nil && says(e.curvature[j]) {
			wanted := e.curvature[j] + 2*u
			objective = objective.with(wanted, trust(e.objective-wanted, limit)/4)
		}
	}
	unit := objective.value()
	for j, u := range e.u {
		column := mean{weight: priorWeight}
		common = common.with(-u, priorWeight)
		if size := e.sizes[j]; size.weight > 0 {
			wanted := size.value()
			weight := size.weight * trust(math.Abs(wanted-u), outlier)
			column, common = column.with(wanted, weight), common.with(wanted-u, weight)
		}
		if says(slopes[j]) {
			column = column.with(unit-slopes[j], trust(unit-slopes[j]-u, limit))
		}
		if e.curvature != nil && says(e.curvature[j]) {
			column = column.with((unit-e.curvature[j])/2, trust(unit-e.curvature[j]-2*u, limit))
		}
		e.columns[j] = column
	}
	e.objective = unit
	return common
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
