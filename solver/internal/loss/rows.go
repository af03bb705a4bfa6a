package loss

import (
	"errors"
	"fmt"
	"math"

	"malm/solver/internal/nlp"
	"malm/solver/internal/vec"
)

// ErrFalling says that a loss rewards a residual.
var ErrFalling = errors.New("a loss must not fall below its value at 0")

// BytesPerRow is what Rows and Problem allocate once they are used, and the method for their bends.
const BytesPerRow = 200

// Rows is a loss at one value of the rows.
type Rows struct {
	given *nlp.Definition
	rho   Function
	scale float64
	// c holds the rows, and now the loss there. origin is the loss at 0, once known.
	c, z        []float64
	now, origin derivatives
	knowsOrigin bool
}

type derivatives struct{ value, slope, curvature []float64 }

// NewRows applies ρ with the scale C to the soft rows of a problem that has some.
func NewRows(given *nlp.Definition, rho Function, scale float64) *Rows {
	return &Rows{given: given, rho: rho, scale: scale}
}

// Set evaluates the loss for the rows' values c. A hard row has z = 0.
func (r *Rows) Set(c []float64) error {
	if !r.knowsOrigin {
		pool := vec.Pool{Storage: make([]float64, 8*len(c))}
		pool.Take(len(c), &r.c, &r.z, &r.now.value, &r.now.slope, &r.now.curvature,
			&r.origin.value, &r.origin.slope, &r.origin.curvature)
		if err := r.rho(r.origin.value, r.origin.slope, r.origin.curvature, r.z); err != nil {
			return err
		}
		r.knowsOrigin = true
	}
	copy(r.c, c)
	for i, omega := range r.given.Omega {
		if r.z[i] = 0; omega > 0 && vec.Finite(c[i]) {
			size := r.excess(i) / r.unit(i)
			r.z[i] = min(size*size, math.MaxFloat64)
		}
	}
	if err := r.rho(r.now.value, r.now.slope, r.now.curvature, r.z); err != nil {
		return err
	}
	for i, z := range r.z {
		if z > 0 && r.rise(i) < 0 {
			return fmt.Errorf("%w, but it is %g there and %g at %g", ErrFalling, r.origin.value[i], r.now.value[i], z)
		}
	}
	return nil
}

func (r *Rows) isSoft(i int) bool { return r.given.Omega[i] > 0 }

func (r *Rows) unit(i int) float64 { return r.scale * math.Sqrt(r.given.Omega[i]) }

func (r *Rows) nearestLimit(i int) float64 {
	low, high := r.given.RowLimits(i)
	return vec.Clamp(r.c[i], low, high)
}

func (r *Rows) excess(i int) float64 { return r.c[i] - r.nearestLimit(i) }

// rise is ρ(z) − ρ(0). A formula such as √(1 + z) − 1 loses every digit of it near 0, where Hermite's quadrature of ρ′
// is exact. That is taken wherever the two agree to rounding.
func (r *Rows) rise(i int) float64 {
	z, now, origin := r.z[i], &r.now, &r.origin
	direct := now.value[i] - origin.value[i]
	integral := z * ((origin.slope[i]+now.slope[i])/2 + z*(origin.curvature[i]-now.curvature[i])/12)
	if math.Abs(integral-direct) <= 16*vec.Epsilon*max(1, math.Abs(origin.value[i])) {
		return integral
	}
	return direct
}

// bend returns the row's value with φ(e) for its excess, and φ′(e).
func (r *Rows) bend(i int) (value, slope float64) {
	if !r.isSoft(i) || !vec.Finite(r.c[i]) {
		return r.c[i], 1
	}
	excess := r.excess(i)
	if r.z[i] < 0x1p-900 {
		slope = math.Sqrt(r.origin.slope[i])
		return r.nearestLimit(i) + slope*excess, slope
	}
	bent := math.Copysign(r.unit(i)*math.Sqrt(r.rise(i)), excess)
	if bent == 0 {
		return r.nearestLimit(i), 0
	}
	return r.nearestLimit(i) + bent, r.now.slope[i] * (excess / bent)
}

// Floor is the penalty when every row is within its limits. It is 0 for the named losses.
func (r *Rows) Floor() (sum float64) {
	for i, value := range r.origin.value {
		if r.isSoft(i) {
			sum += value
		}
	}
	return r.scale * r.scale * sum / 2
}

// Weigh returns what stands for a soft row's e²/ω, and the factors that the loss puts on its slope and its curvature.
// The last is kept above 0, as in SciPy's fits, so that an outlier counts for next to nothing in a covariance.
func (r *Rows) Weigh(i int) (square, slope, curvature float64) {
	square = r.scale * r.scale * (r.origin.value[i] + r.rise(i))
	return square, r.now.slope[i], max(vec.Epsilon, r.now.slope[i]+2*r.z[i]*r.now.curvature[i])
}
