package solver

import "math"

// limit is one finite side of an interval on v. Its gap is sign·(v[index] − value), which the
// barrier −μ·ln(gap) keeps positive.
type limit struct {
	sign, value float64
	index       int32
	// drag is the slope of a term μ·drag·gap, which keeps the barrier from driving v off to infinity.
	drag float32
}

const (
	firstBarrier = 0.1
	// boundaryFraction is the least share of a gap that a step may use.
	boundaryFraction = 0.99
	oneSidedDrag     = 1e-5
	// centralityRange is how far gap·z may stray from μ, as a factor.
	centralityRange = 1e10
	// barrierLag keeps μ above this share of the residual: a barrier that falls too early jams the steps.
	barrierLag = 0.02
)

func (r *run) countLimits() (count int) {
	p := r.problem
	sides := func(lower, upper []float64, length int) {
		for k := 0; k < length && (lower != nil || upper != nil); k++ {
			for _, side := range [2]float64{limitAt(lower, k, -1), limitAt(upper, k, 1)} {
				if finite(side) && limitAt(lower, k, -1) != limitAt(upper, k, 1) {
					count++
				}
			}
		}
	}
	sides(p.XLower, p.XUpper, p.N)
	sides(p.CLower, p.CUpper, p.M)
	return count
}

func (r *run) listLimits() {
	for index, low := range r.lower {
		high, drag := r.upper[index], float32(oneSidedDrag)
		if low == high || len(r.limits) == cap(r.limits) {
			continue
		}
		if finite(low) && finite(high) {
			drag = 0
		}
		if finite(low) {
			r.limits = append(r.limits, limit{1, low, int32(index), drag})
		}
		if finite(high) {
			r.limits = append(r.limits, limit{-1, high, int32(index), drag})
		}
	}
}

// gapAt measures a gap. Below the rounding error of v it takes the given prediction instead, so that
// a gap can be far smaller than the limit's last digit.
func (l *limit) gapAt(v []float64, predicted float64) float64 {
	resolution := 16*epsilon*math.Abs(l.value) + 0x1p-500
	if gap := l.sign * (v[l.index] - l.value); gap > resolution {
		return gap
	}
	return clamp(predicted, 0x1p-500, resolution)
}

// longestPrimal returns the largest α ≤ 1 for which α·dv uses no more than the given share of any gap.
func (r *run) longestPrimal(dv []float64, share float64) float64 {
	alpha := 1.0
	for k, l := range r.limits {
		if room, use := share*r.at.gap[k], -l.sign*dv[l.index]; alpha*use > room {
			alpha = room / use
		}
	}
	return alpha
}

func (r *run) longestDual(share float64) float64 {
	alpha := 1.0
	for k, dz := range r.step.z {
		if room := share * r.at.z[k]; -alpha*dz > room {
			alpha = -room / dz
		}
	}
	return alpha
}

func (r *run) share() float64 { return clamp(1-r.mu, boundaryFraction, 1-1e-10) }

// barrierChange returns the barrier at the trial point minus that at the current one, without the factor μ.
func (r *run) barrierChange() (change float64) {
	product := 1.0 // one logarithm serves many gaps
	for k, gap := range r.at.gap {
		change += float64(r.limits[k].drag) * (r.trial.gap[k] - gap)
		if product *= r.trial.gap[k] / gap; product < 1e-100 || product > 1e100 {
			change, product = change-math.Log(product), 1
		}
	}
	return change - math.Log(product)
}

// stepBoundMultipliers moves z at the trial point by its own step length.
func (r *run) stepBoundMultipliers() {
	alpha := r.longestDual(r.share())
	for k, dz := range r.step.z {
		central := r.mu / r.trial.gap[k]
		r.trial.z[k] = clamp(r.at.z[k]+alpha*dz, central/centralityRange, central*centralityRange)
	}
}

// catchUpMultipliers raises a z that lags far behind the slope against a close bound. A concave function
// such as √x would otherwise outweigh the barrier there, and the shift for that would freeze the other variables.
func (r *run) catchUpMultipliers() {
	const near = 1e-5
	for k, l := range r.limits {
		if int(l.index) < r.n && r.at.gap[k] < near && l.sign*r.dual[l.index] > 2*r.at.z[k] {
			r.at.z[k] = l.sign * r.dual[l.index]
		}
	}
}

// leastBarrier is small enough for complementarity to hold in the user's units and in the method's.
func (r *run) leastBarrier() float64 {
	return 1e-3 * r.depth * r.options.Tol * min(1, max(r.model.Scale.F, math.Abs(r.at.F)))
}

// lowerBarrier applies Mehrotra's rule to the step in hand, which must aim at gap·z = 0: μ falls as
// far as that step gets. It then aims the next solve at μ, less the step's second-order error.
func (r *run) lowerBarrier() {
	primal, dual := r.longestPrimal(r.step.v, 1), r.longestDual(1)
	var before, after, largest float64
	for k, l := range r.limits {
		gap, z := r.at.gap[k], r.at.z[k]
		before += gap * z
		after += (gap + primal*l.sign*r.step.v[l.index]) * (z + dual*r.step.z[k])
		largest = larger(largest, gap*z)
	}
	ratio, residual := max(after/before, 0), r.subproblemResidual()
	wanted := ratio * ratio * ratio * before / float64(len(r.limits))
	if max(residual, largest) <= 10*r.mu {
		wanted = min(wanted, 0.2*r.mu)
	}
	wanted = max(wanted, barrierLag*residual*min(1, math.Sqrt(residual)))
	r.mu = max(min(r.mu, wanted), r.leastBarrier())
	for k, l := range r.limits {
		r.target[k] = r.mu - primal*dual*l.sign*r.step.v[l.index]*r.step.z[k]
	}
}

func (r *run) aimAt(product float64) {
	for k := range r.target {
		r.target[k] = product
	}
}
