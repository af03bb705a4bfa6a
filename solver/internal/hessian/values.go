package hessian

import (
	"errors"
	"math"

	"malm/solver/internal/nlp"
	"malm/solver/internal/vec"
)

// H from the functions' values alone. One call shows how a variable interacts with all those before some other one,
// so bisection finds the entries of its row, and passes over a stretch of zeros at once. For k variables a diagonal H
// takes 2k calls, a tridiagonal one 3k, and a full one k(k + 1)/2.

const (
	// secondNoise times the size of the terms bounds the rounding error of a second difference.
	secondNoise = 20 * vec.Epsilon
	// The slope saves a call for a diagonal entry, if its error spoils no more than this share of it.
	slopeShare = 0.1
)

// probe is the point at which variable k of the list has taken its step, and so have the first few.
type probe struct{ k, first int }

// survey takes second differences of f − yᵀc. Until it ends, Values holds the change at each probe, or NaN.
type survey struct {
	*Hessian
	at, spare *nlp.Point
	variables []int
	y, steps  []float64
	terms     float64
	// mendsSlopes says that the steps are long enough to show the truncation of the slopes of f.
	mendsSlopes bool
	// The probes wait to be evaluated together.
	waiting [64]probe
	count   int
	err     error
}

// Among fills the entries of a dense H between the listed variables, which must rise, and clears the rest.
// It reports false if a value is undefined.
func (h *Hessian) Among(at, spare *nlp.Point, variables []int) (bool, error) {
	return h.among(at, spare, variables, at.Y, nlp.SecondStep)
}

// among takes steps of a given relative size, and leaves the rows out if y is nil.
func (h *Hessian) among(at, spare *nlp.Point, variables []int, y []float64, size float64) (bool, error) {
	s := survey{Hessian: h, at: at, spare: spare, variables: variables, y: y, steps: h.stride, mendsSlopes: y == nil && size > 10*nlp.SecondStep}
	s.begin(size)
	for s.bisect() {
		s.evaluate()
	}
	slope, slopeError := h.slope, spare.G
	h.problem.FormSlope(slope, at, 1, y)
	h.problem.DualError(slopeError, 1, at.Y)
	for k := len(variables) - 1; k >= 0 && s.err == nil; k-- {
		s.finishRow(k, slope[variables[k]], slopeError[variables[k]])
	}
	if errors.Is(s.err, nlp.ErrUndefined) {
		return false, nil
	}
	return s.err == nil, s.err
}

// begin chooses the steps, and evaluates both ends of each row.
func (s *survey) begin(size float64) {
	p, at := s.problem, s.at
	p.SecondSteps(s.steps, at.X, size)
	s.terms = math.Abs(at.F)
	for j, x := range at.X {
		s.terms += math.Abs(at.G[j]) * (math.Abs(x) + math.Abs(s.steps[j]))
	}
	for i, y := range s.y {
		s.terms += math.Abs(y) * p.RowTerms(at, i)
	}
	clear(s.Values)
	for k := range s.variables {
		for first := 1; first < k; first++ {
			*s.entry(k, first) = math.NaN()
		}
		if s.request(probe{k, 0}); k > 0 {
			s.request(probe{k, k})
		}
	}
	s.evaluate()
}

func (s *survey) entry(k, first int) *float64 {
	return &s.Values[packed(s.variables[k], s.variables[first])]
}

// interaction is the second difference between variable k and the first few together.
func (s *survey) interaction(k, first int) float64 {
	if first == 0 {
		return 0
	}
	return *s.entry(k, first) - *s.entry(first-1, first-1) - *s.entry(k, 0)
}

func (s *survey) noise(k int) float64 {
	return secondNoise * (s.terms + math.Abs(*s.entry(k, k)) + math.Abs(*s.entry(k, 0)))
}

// bisect requests a probe within each stretch that holds an entry, and reports whether there was one.
func (s *survey) bisect() (some bool) {
	for k := range s.variables {
		for from, to := 0, 1; to <= k && s.err == nil; to++ {
			if math.IsNaN(*s.entry(k, to)) {
				continue
			}
			if to > from+1 && math.Abs(s.interaction(k, to)-s.interaction(k, from)) > s.noise(k) {
				middle := (from + to) / 2
				if some = true; to == k { // neighbours are the likeliest to interact
					middle = k - 1
				}
				s.request(probe{k, middle})
			}
			from = to
		}
	}
	return some
}

// finishRow turns the changes in row k into entries. It needs those of the earlier rows.
func (s *survey) finishRow(k int, slope, slopeError float64) {
	j := s.variables[k]
	step, alone, noise, before := s.steps[j], *s.entry(k, 0), s.noise(k), 0.0
	for first := 1; first <= k; first++ {
		through, value := *s.entry(k, first)-*s.entry(first-1, first-1)-alone, 0.0
		if math.Abs(through-before) > noise {
			value = (through - before) / (step * s.steps[s.variables[first-1]])
		}
		*s.entry(k, first-1), before = value, through
	}
	second := 2 * (alone - slope*step)
	if 2*slopeError*math.Abs(step) > slopeShare*math.Abs(second) {
		s.place(probe{k, 0})
		s.spare.X[j] += step
		second = s.change() - 2*alone
	} else if s.mendsSlopes { // their truncation would spoil the entry too
		second -= 2 * step * s.problem.ExpectCurve(s.at, j, second/(step*step), true)
	}
	if *s.entry(k, k) = 0; math.Abs(second) > noise {
		*s.entry(k, k) = second / (step * step)
	}
}

func (s *survey) request(p probe) {
	s.waiting[s.count] = p
	if s.count++; s.count == len(s.waiting) {
		s.evaluate()
	}
}

// evaluate enters the changes at the probes that are waiting.
func (s *survey) evaluate() {
	announced := 0
	for next, p := range s.waiting[:s.count] {
		for due := next >= announced; due && s.problem.BatchObjective != nil && announced < s.count; announced++ {
			if s.place(s.waiting[announced]); !s.problem.AnnounceObjective(s.spare.X) {
				break
			}
		}
		s.place(p)
		*s.entry(p.k, p.first) = s.change()
	}
	s.count = 0
}

func (s *survey) place(p probe) {
	x := s.spare.X
	copy(x, s.at.X)
	x[s.variables[p.k]] += s.steps[s.variables[p.k]]
	for _, j := range s.variables[:p.first] {
		x[j] += s.steps[j]
	}
}

// change evaluates the point that was placed, unless an earlier one has failed.
func (s *survey) change() float64 {
	p, at, spare := s.problem, s.at, s.spare
	if s.err == nil {
		s.err = p.Interrupt()
	}
	if s.err == nil && s.y != nil {
		s.err = p.RowValues(spare)
	}
	if s.err == nil {
		s.err = p.ObjectiveValue(spare)
	}
	sum := spare.F - at.F
	for i, y := range s.y {
		sum -= y * (spare.C[i] - at.C[i])
	}
	return sum
}

// packed is the place of an entry in a lower triangle by rows.
func packed(i, j int) int { return max(i, j)*(max(i, j)+1)/2 + min(i, j) }
