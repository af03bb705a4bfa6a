// Package search finds how much of a Newton step to take: by a merit function and a filter, with second-order corrections.
package search

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/newton"
	"malm/solver/internal/nlp"
	"malm/solver/internal/phase"
	"malm/solver/internal/vec"
)

// Acceptance is the reason for which a trial point was accepted.
type Acceptance int

const (
	// Rejected means that no point was.
	Rejected Acceptance = iota
	// ByFilter and ByMerit name the test that the point passed.
	ByFilter
	ByMerit
	// ByTrust is a full step whose effect is too small to be told from rounding.
	ByTrust
)

// Outcome describes the trial point that a search leaves.
type Outcome struct {
	Acceptance Acceptance
	// Length is the α that was accepted, and Longest the one that the limits allowed.
	Length, Longest float64
	// Stretch is the α above 1 to which the step was extended, or 0.
	Stretch float64
	// Theta is the norm of c − s + ωy.
	Theta float64
}

// Style is what a search may accept.
type Style int

const (
	// MeritOnly is the paper's search.
	MeritOnly Style = iota
	// Filtered also accepts what the filter does.
	Filtered
	// Cautious is Filtered, but keeps close to the rows and takes no step on speculation.
	Cautious
)

// Search is the line search of one iteration.
type Search struct {
	*phase.State
	step   *newton.Step
	style  Style
	filter filter
	// dv and dy are the part of the step that is being tried, with its corrections.
	dv, dy []float64
	// residual is r at the trial point, and work space before there is one.
	residual []float64
	// spare has room for values only.
	spare nlp.Point

	Outcome
	before baseline
	change change
}

const (
	maxCorrections = 4
	// shortestStep is the share of the longest step below which the search gives up.
	shortestStep = 1e-14
	// invisibleChange is the relative change in φ or θ that is taken on trust.
	invisibleChange = 1e-11
	// largestRise is the factor by which φ may grow for the sake of the rows.
	largestRise = 1e3
	// guessedReach is how far, relative to x, a step may go when its length is only a guess.
	guessedReach = 2
)

// Reserve binds the search to a step, and takes its vectors from the pool.
func (s *Search) Reserve(pool *vec.Pool, state *phase.State, step *newton.Step) {
	s.State, s.step = state, step
	pool.Take(s.N+s.M, &s.dv)
	pool.Take(s.M, &s.dy, &s.residual)
	s.ReserveValues(pool, &s.spare)
}

// Begin empties the filter.
func (s *Search) Begin(style Style) {
	const closeRange = 0.01 // how far a cautious search may always leave the rows
	theta := 0.0
	for i := range s.M {
		e := s.RowError(s.At, i)
		theta += e * e
	}
	s.filter.begin(math.Sqrt(theta), s.step.Mu)
	if s.style = style; style == Cautious {
		s.filter.large = max(closeRange, 2*math.Sqrt(theta))
	}
}

// Run finds a trial point along the step, and evaluates its derivatives.
func (s *Search) Run() (Outcome, error) {
	step := s.step
	s.before, s.Outcome = s.measureBaseline(), Outcome{}
	s.Longest, _ = step.Use.Longest(s.boundaryFraction())
	s.filter.follow(step.Mu)
	reach := vec.MaxAbs(step.V[:s.N]) / s.LargestSize(s.At.X)
	if reach*s.Longest > guessedReach && s.lengthIsGuessed() {
		s.Longest = min(s.Longest, guessedReach/reach)
	}
	// A nearly singular system gives a step that still moves x when it is very short.
	for s.Length = s.Longest; s.Length > shortestStep*s.Longest || s.Length*reach > 1e-6; {
		err := s.tryLength()
		if err == nil && s.Acceptance != Rejected {
			if err = s.Derivatives(s.Trial); err == nil {
				s.accept()
				return s.Outcome, nil
			}
		}
		if fatal := phase.IgnoreUndefined(err); fatal != nil {
			return Outcome{}, fatal
		}
		if err == nil && -s.Length*s.before.meritSlope < s.before.meritNoise {
			break
		}
		if s.Length /= 2; err != nil || !(s.change.theta <= s.filter.ceiling(&s.before)) {
			s.Length /= 2
		}
	}
	return Outcome{}, nil
}

// lengthIsGuessed reports whether a quasi-Newton estimate or the shift has set the step's length.
func (s *Search) lengthIsGuessed() bool {
	dx := s.step.V[:s.N]
	return s.Curvature.IsSecant() || s.step.Shift > 0 && s.step.Shift*floats.Dot(dx, dx) > s.Curvature.Product(dx)/10
}

func (s *Search) boundaryFraction() float64 {
	return vec.Clamp(1-s.step.Mu, phase.BoundaryFraction, 1-1e-10)
}

// accept moves z by its own step length, and enters the step in the filter.
func (s *Search) accept() {
	const centralityRange = 1e10 // how far gap·z may stray from μ, as a factor
	_, alpha := s.step.Use.Longest(s.boundaryFraction())
	low, high, z, gap := s.step.Mu/centralityRange, s.step.Mu*centralityRange, s.Trial.Z, s.Trial.Gap[:len(s.Trial.Z)]
	floats.AddScaledTo(z, s.At.Z, alpha, s.step.Z)
	for k := range z {
		if product := gap[k] * z[k]; product < low || product > high {
			z[k] = vec.Clamp(product, low, high) / gap[k]
		}
	}
	s.filter.leave(&s.before, &s.change, s.Length)
	s.Theta = s.change.theta
}

// tryLength judges the step at one length, and then its second-order corrections.
func (s *Search) tryLength() error {
	if err := s.Interrupt(); err != nil {
		return err
	}
	floats.ScaleTo(s.dv, s.Length, s.step.V)
	floats.ScaleTo(s.dy, s.Length, s.step.Y)
	mismatch := math.Inf(1)
	for corrections := 0; ; corrections++ {
		if err := s.placeTrial(); err != nil {
			return err
		}
		s.change = s.measureChange()
		s.Acceptance = s.judge()
		if s.Acceptance == ByFilter && s.Length == 1 && s.style == Filtered {
			return s.extend()
		}
		if s.Acceptance != Rejected || corrections == maxCorrections {
			return nil
		}
		if corrected, err := s.correct(&mismatch); err != nil || !corrected {
			return err
		}
	}
}

func (s *Search) judge() Acceptance {
	b, c := &s.before, &s.change
	if !(c.theta <= s.filter.ceiling(b) && vec.Finite(c.phi)) {
		return Rejected
	}
	// Both tests would let the rows buy any rise in φ. If they hold already, θ is only the lag of their slacks.
	rise := c.phi / (1 + math.Abs(s.At.F) + s.Length*math.Abs(b.phiSlope))
	// Soft rows must be able to raise it, from y = 0 to their penalty.
	if s.style != MeritOnly && (s.Now.RowError == 0 && rise > 1 || s.SoftRows == 0 && rise > largestRise) {
		return Rejected
	}
	if s.style != MeritOnly && rise <= largestRise && s.filter.accepts(b, c, s.Length, s.step.Mu) {
		return ByFilter
	}
	// Far from the rows, M accepts short steps for ever, and a restoration does better.
	crawls := s.style != MeritOnly && b.theta > s.filter.small && s.Length < s.Longest/10
	if !crawls && c.merit <= sufficientDecrease*s.Length*min(b.meritSlope, 0) {
		return ByMerit
	}
	invisible := b.meritNoise + invisibleChange*(1+math.Abs(s.At.F))
	if s.Length == s.Longest && math.Abs(b.meritSlope) <= invisible && c.merit <= invisible {
		return ByTrust
	}
	return Rejected
}

// placeTrial evaluates the functions at the current point plus dv and dy.
func (s *Search) placeTrial() error {
	p, q, dv := s.At, s.Trial, s.dv
	v, low, high := floats.AddTo(q.V, p.V, dv), s.Lower[:len(q.V)], s.Upper[:len(q.V)]
	for k := range v {
		if v[k] < low[k] || v[k] > high[k] {
			v[k] = vec.Clamp(v[k], low[k], high[k])
		}
	}
	if !vec.AllFinite(v) {
		return nlp.ErrUndefined
	}
	floats.AddTo(q.Y, p.Y, s.dy)
	if err := s.TrialValues(q, p); err != nil {
		return err
	}
	s.step.FormResidual(s.residual, &s.Problem, q)
	s.resetSlacks()
	limits := s.Limits
	before, after := p.Gap[:len(limits)], q.Gap[:len(limits)]
	for k := range limits {
		l := &limits[k]
		after[k] = l.GapAt(v, before[k]+l.Sign*dv[l.Index])
	}
	return nil
}

// resetSlacks moves each slack of the trial point to where its row holds, if that is further from the limits.
func (s *Search) resetSlacks() {
	slacks := s.Trial.S
	r, lower, upper := s.residual[:len(slacks)], s.Lower[s.N:][:len(slacks)], s.Upper[s.N:][:len(slacks)]
	for i, slack := range slacks {
		low, high, wanted := lower[i], upper[i], slack+r[i]
		if low != high && (min(wanted-low, high-wanted) > min(slack-low, high-slack) || !vec.Finite(low) && !vec.Finite(high)) {
			slacks[i], r[i] = wanted, r[i]-(wanted-slack)
		}
	}
}

// correct adds the step that removes what the rows' curvature has added to their residual.
// It reports false when that is pointless, or has stopped working.
func (s *Search) correct(last *float64) (bool, error) {
	n, rhs, solution, excess := s.N, s.System.RHS, s.System.Solution, s.residual
	floats.AddScaled(excess, s.Length-1, s.step.Residual)
	mismatch := math.Sqrt(floats.Dot(excess, excess))
	if !(mismatch > s.before.thetaNoise && mismatch > 0.1*s.Length*s.before.theta && mismatch < *last/2) {
		return false, nil
	}
	*last = mismatch
	clear(rhs[:n])
	floats.ScaleTo(rhs[n:], -1, excess)
	if err := s.System.Solve(newton.StepAccuracy); err != nil {
		return false, newton.IgnoreSingular(err)
	}
	if vec.MaxAbs(solution[:n]) > s.Length*vec.MaxAbs(s.step.V[:n]) {
		return false, nil
	}
	floats.Sub(s.dy, solution[n:])
	s.step.SlackChanges(solution[n:], s.At, nil, excess)
	floats.Add(s.dv, solution)
	share := (1 + s.boundaryFraction()) / 2
	for k, l := range s.Limits {
		if room := share * s.At.Gap[k]; -l.Sign*s.dv[l.Index] > room {
			if int(l.Index) < n {
				return false, nil
			}
			s.dv[l.Index] = -l.Sign * room // what the slack cannot take is left to the next correction
		}
	}
	return true, nil
}
