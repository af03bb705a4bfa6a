// Package loss makes a penalty robust. A soft row with the excess e over its limits costs
//
//	C²·ρ(z)/2,  z = e²/(ω·C²),
//
// in place of e²/(2ω), where C is the scale at which a residual begins to count as an outlier. That is the ordinary
// penalty of the excess φ(e) = sign(e)·C·√(ω·ρ(z)), so the method solves a problem with such rows and knows nothing
// of losses. Its Gauss–Newton curvature φ′² is never negative, even where that of the loss is.
package loss

import "math"

// Function fills ρ(z), ρ′(z) and ρ″(z) for each z.
type Function func(value, slope, curvature, z []float64) error

// Named holds the usual losses. Each is close to z while z is small.
var Named = map[string]Function{
	"huber": each(func(z float64) (float64, float64, float64) {
		if z <= 1 {
			return z, 1, 0
		}
		root := math.Sqrt(z)
		return 2*root - 1, 1 / root, -0.5 / (root * z)
	}),
	"soft_l1": each(func(z float64) (float64, float64, float64) {
		root := math.Sqrt(1 + z)
		return 2 * (z / (1 + root)), 1 / root, -0.5 / (root * (1 + z))
	}),
	"cauchy": each(func(z float64) (float64, float64, float64) {
		slope := 1 / (1 + z)
		return math.Log1p(z), slope, -slope * slope
	}),
	"arctan": each(func(z float64) (float64, float64, float64) {
		slope := 1 / (1 + z*z)
		return math.Atan(z), slope, -2 * slope * (z * slope)
	}),
}

func each(rho func(z float64) (value, slope, curvature float64)) Function {
	return func(value, slope, curvature, z []float64) error {
		for i := range z {
			value[i], slope[i], curvature[i] = rho(z[i])
		}
		return nil
	}
}
