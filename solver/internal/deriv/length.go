package deriv

import (
	"errors"
	"math"
)

const (
	// A length replaces a variable's size if it is shorter by this factor. Steps can adapt to less.
	sizeMargin = 100
	// A survey shortens its step by surveyRatio, at most so many times. The ratio is not round, so that
	// roundings do not repeat.
	surveyRatio = 7.3
	surveyRungs = 24
	// It starts from surveyLead times the step in doubt, to see whether longer ones jump a lone feature or a ripple.
	surveyLead = surveyRatio * surveyRatio
	// The misfit of a smooth function falls with the third or fourth power of the step: by a factor in this range.
	// That of a kink falls with the step, that of a jump vanishes at once, and noise does not fall.
	leastFall, mostFall = 100, 2e4
	// Misfits must stay lower by this factor after such a fall.
	lastingFall = 30
	// A parabola describes a row if it misses by less than this share of the change.
	closeFit = 0.02
	// Misfits within this share of each other stem from one lone feature, which both steps have jumped.
	steadyShare = 1e-3
	// finestSpacing is the shortest step of all, in units of the last place of x.
	finestSpacing = 9
)

// frame says on what length the functions vary with a variable. The origin 0 and a unit from the start are
// only a guess, which the user's scale or a measurement replaces.
type frame struct {
	// The size is the distance from origin, but at least unit. A larger unit than neutral is not trusted.
	origin, unit, neutral float64
	// surveyedAt is NaN before the first survey.
	surveyedAt float64
	measured   bool
}

// frame returns the first frame of variable j, with the guessed unit if the user gives no scale.
func (b Box) frame(j int, start, guess float64) frame {
	if scale := b.scale(j); scale > 0 {
		return frame{origin: start, unit: scale, neutral: scale, surveyedAt: math.NaN()}
	}
	return frame{unit: guess, neutral: 1, surveyedAt: math.NaN()}
}

func (s *sampler) distance(j int32) float64 {
	x, fromOrigin := math.Abs(s.x[j]), math.Abs(s.x[j]-s.frames[j].origin)
	if fromOrigin < x {
		return fromOrigin
	}
	return x
}

// size is the length on which functions are taken to vary with variable j.
func (s *sampler) size(j int32) float64 { return max(s.distance(j), s.frames[j].unit) }

// modestSize does not trust a large unit, which may stem from a start far from the solution.
func (s *sampler) modestSize(j int32) float64 {
	return max(s.distance(j), min(s.frames[j].unit, s.frames[j].neutral))
}

// generousSize does not trust a small unit, which may stem from a start near 0 by chance.
func (s *sampler) generousSize(j int32) float64 { return max(s.size(j), s.frames[j].neutral) }

// leastStep keeps some hundred roundings of x in a step, unless the functions' features leave no room for that.
func (s *sampler) leastStep(j int32) float64 {
	x := s.x[j]
	return max(min(leastFraction*math.Abs(x), centralFraction*s.size(j)), finestSpacing*spacing(x), leastFraction*leastUnit)
}

func spacing(x float64) float64 { return epsilon * powerOfTwo(math.Abs(x)) }

// adopt makes a measured length the size of variable j, and reports whether it was worth that.
func (s *sampler) adopt(j int32, length float64) bool {
	if !(length > leastUnit && length > finestSpacing*spacing(s.x[j]) && sizeMargin*length < s.size(j)) {
		return false
	}
	f := &s.frames[j]
	f.origin, f.unit, f.neutral, f.measured = s.x[j], length, length, true
	return true
}

// trace is what an audit or a survey has shown of one row. Within a group, a row belongs to one variable.
type trace struct {
	// misfit is by how much a prediction missed, and change the size of what it predicted.
	misfit, change float64
	// length is the measured one, or 0. Later misfits must stay below ceiling, or it was noise that fell by chance.
	length, ceiling float64
	// jumped is the last step that was too long for the row's shape, and plateau the misfit that did not fall.
	jumped, plateau float64
	// highest is the largest value that the row has had.
	highest float64
	// calm counts the last rungs on which the misfit fell as it should, or was mere rounding.
	calm int32
	// met says that some misfit was more than rounding, and steady that two in a row were alike.
	met, steady bool
}

// audit tests one-point differences with a single call, in which the variables move together by up to stretch
// times their steps. It leaves the misfits in the traces, and +Inf where there is no value.
func (s *sampler) audit(members []int32, stretch float64) error {
	for i := range s.traces {
		s.traces[i].misfit, s.traces[i].change = 0, 0
	}
	for _, j := range members {
		// Uneven moves keep two errors from cancelling.
		x, move := s.x[j], stretch*s.offset[0][j]*(1-float64(j*7%16)/32)
		move = math.Copysign(max(math.Abs(move), finestSpacing*spacing(x)), move)
		s.point[j] = s.box.clip(int(j), x+clamp(move, reach*(s.box.Lower[j]-x), reach*(s.box.Upper[j]-x)))
		for k, end := s.span(j); k < end; k++ {
			t, change := &s.traces[s.Index[k]], s.change[0][k]*((s.point[j]-x)/s.offset[0][j])
			t.misfit, t.change = t.misfit+change, t.change+math.Abs(change)
		}
	}
	err := s.f(s.out, s.point)
	copy(s.point, s.x)
	if err != nil && !errors.Is(err, ErrUndefined) {
		return err
	}
	for i := range s.traces {
		t := &s.traces[i]
		if t.misfit = math.Abs(s.out[i] - s.fx[i] - t.misfit); err != nil || !finite(t.misfit) {
			t.misfit = math.Inf(1)
		}
	}
	return nil
}

// failsAudit reports whether a row of variable j missed by more than these shares of its change and of its value.
func (s *sampler) failsAudit(j int32, ofChange, ofValue float64) bool {
	for _, i := range s.Line(int(j)) {
		if t := &s.traces[i]; t.change > 0 && t.misfit > ofChange*t.change+ofValue*math.Abs(s.fx[i]) {
			return true
		}
	}
	return false
}

// maySurvey keeps a function that is noisy, or has no length, from being surveyed again and again in one place.
func (s *sampler) maySurvey(j int32) bool {
	return !(math.Abs(s.x[j]-s.frames[j].surveyedAt) <= lapseShare*s.size(j))
}

// survey measures the length on which each row varies with the variables of a group. From their present steps it
// takes ever shorter ones, and watches by how much the parabola of one step misses the points of the next.
// It overwrites the group, and the first two points of its variables.
func (s *sampler) survey(group []int32) error {
	for _, j := range group {
		s.frames[j].surveyedAt = s.x[j]
		for _, i := range s.Line(int(j)) {
			s.traces[i] = trace{highest: s.traces[i].highest, jumped: math.Inf(1)}
		}
	}
	for rung := 0; rung < surveyRungs && len(group) > 0; rung++ {
		if err := s.descend(group, rung, surveyRatio); err != nil {
			return err
		}
		rest := group[:0]
		for _, j := range group {
			if (rung == 0 || s.absorbRung(j)) && s.taken(j) > surveyRatio*finestSpacing*spacing(s.x[j]) {
				rest = append(rest, j)
			}
		}
		group = rest
	}
	return nil
}

// descend takes two points at the next step, and keeps those of the last one.
func (s *sampler) descend(group []int32, rung int, ratio float64) error {
	for _, j := range group {
		if rung > 0 {
			s.step[j] = s.taken(j) / ratio
			s.longer[j] = [2]float64{s.offset[0][j], s.offset[1][j]}
			for k, end := s.span(j); k < end; k++ {
				s.longerChange[s.Index[k]] = [2]float64{s.change[0][k], s.change[1][k]}
			}
		}
		// An odd number of last places shows the rounding even of a plain sum.
		if place := spacing(s.x[j]); s.step[j] < place/epsilon {
			s.step[j] = place * (2*math.Floor(s.step[j]/place/2) + 1)
		}
	}
	return s.sample(group, 2)
}

// misfit returns by how much the parabola of the last step misses the present points of entry k.
func (s *sampler) misfit(j, k int32) (misfit float64) {
	at, change := s.longer[j], s.longerChange[s.Index[k]]
	first, second := change[0]/at[0], change[1]/at[1]
	for p := range 2 {
		t := s.offset[p][j]
		misfit = max(misfit, math.Abs(s.change[p][k]-t*(first+(second-first)*((t-at[0])/(at[1]-at[0])))))
	}
	return misfit
}

// absorbRung uses a new rung of variable j, and reports whether some row needs another.
// Some misfit has called for the survey, so it does not end before it has met one.
func (s *sampler) absorbRung(j int32) bool {
	h, longer := s.taken(j), math.Abs(s.longer[j][0])
	met, open := false, false
	for k, end := s.span(j); k < end; k++ {
		i := s.Index[k]
		t, misfit := &s.traces[i], s.misfit(j, k)
		change := max(math.Abs(s.change[0][k]), math.Abs(s.change[1][k]))
		rounding := significant * epsilon * (math.Abs(s.fx[i]) + change)
		if misfit > t.ceiling {
			t.length = 0
		}
		switch fall := t.misfit / misfit; {
		case misfit > significant*rounding && misfit < closeFit*change && fall > leastFall && fall < mostFall:
			if t.calm, t.met = t.calm+1, true; t.length == 0 {
				t.length, t.ceiling = min(longer*math.Sqrt(change/misfit/6), t.jumped), t.misfit/lastingFall
			}
		case misfit <= rounding+epsilon*math.Abs(s.x[j])*change/h, change == 0:
			t.calm++
		default:
			t.calm, t.met = 0, true
			if t.length == 0 && t.misfit > 0 && fall < leastFall {
				t.jumped = longer
			}
			if t.length == 0 && t.misfit > 0 && fall < surveyRatio/2 {
				t.plateau, t.steady = max(t.plateau, misfit), t.steady || math.Abs(fall-1) < steadyShare
			}
		}
		t.misfit = misfit
		met, open = met || t.met, open || t.calm < 2
	}
	return open || !met
}

// surveyed returns the shortest length that a survey found in the rows of variable j, or +Inf.
// The length of a polynomial counts only at the start: it falls to 0 on the way to a flat minimum.
func (s *sampler) surveyed(j int32, start bool) float64 {
	length := math.Inf(1)
	for _, i := range s.Line(int(j)) {
		// A faint ripple is noise to a solver, however smooth it is.
		t := &s.traces[i]
		if ripple := t.plateau > 0 && !t.steady && t.plateau < loudestNoise*t.highest; t.length > 0 && !ripple && (start || finite(t.jumped)) {
			length = min(length, t.length)
		}
	}
	return length
}
