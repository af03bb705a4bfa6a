// Package kkt solves the Newton systems of the method. Their matrix, of order n + m, is
//
//	K = [H + diag(primal)        Jᵀ     ]
//	    [       J           −diag(dual) ]      with dual ≥ 0.
//
// The patterns decide on a ladder of paths, from the fastest to the most stable. A System climbs it
// when a path cannot vouch for the inertia, or when refinement against K does not reach the accuracy
// that was asked for.
package kkt

import (
	"errors"
	"fmt"
	"runtime"

	"malm/solver/internal/kernel"
	"malm/solver/internal/ldl"
	"malm/solver/internal/sparse"
	"malm/solver/internal/team"
)

var (
	// ErrInterrupted reports that Options.Poll asked to stop.
	ErrInterrupted = team.ErrInterrupted
	// ErrInertia reports that a more stable path, taken during Solve, found the inertia wrong after all.
	ErrInertia = errors.New("the Newton matrix has the wrong inertia")

	// A wrong inertia leaves no factors, so later solves report it again.
	errNotFactorized = fmt.Errorf("no factorisation to solve with: %w", ErrInertia)
)

// TooLargeError reports that the factors would need more than Options.MaxBytes.
type TooLargeError = ldl.TooLargeError

// Options holds the resources that a System may use.
type Options struct {
	// Threads is the most threads to use; 0 means one for each core. Results do not depend on it.
	Threads int
	// MaxBytes limits the memory of the factorisation; 0 means no limit.
	MaxBytes int64
	// Poll, unless nil, is called on the calling goroutine every few milliseconds. True means stop.
	Poll func() bool
	// Factorizations is how many the solve is expected to take, which decides how much effort the
	// ordering is worth; 0 means 15.
	Factorizations int
	// Warm says that the matrices will resemble those of the last solve, whose pivots may then serve again.
	Warm bool
}

// verdict is what a factorisation says of the inertia.
type verdict int

const (
	right verdict = iota
	wrong
	// doubtful means that rounding may have decided the signs. On the last path it counts as wrong.
	doubtful
	// unaffordable means that the path gave up, because its pivoting was filling the factors.
	unaffordable
)

// judge compares the inertia of factors with the number of negative eigenvalues that they should have.
func judge(found ldl.Inertia, negative int) verdict {
	switch {
	case found.Zero > 0:
		return doubtful
	case found.Negative != negative:
		return wrong
	}
	return right
}

// path is one way to factorise K.
type path interface {
	factorize(k *matrix, r *resources) (verdict, error)
	// solve overwrites x with an approximation to K⁻¹x.
	solve(k *matrix, r *resources, x []float64) error
}

// System factorises and solves with matrices of one pattern. It is not for concurrent use.
type System struct {
	matrix
	resources
	refiner
	ladder

	// Tentative keeps to the path that served last, for a matrix that is not worth a slower one.
	Tentative bool

	factorized bool
	whole      wholeDense
	safest     wholePath    // the only path of a small matrix, here to save allocations
	sparse     *sparsePaths // nil unless K is treated as sparse
}

// New retains the patterns: the lower triangle of H by rows, and J by rows. The elimination order of
// a sparse matrix depends on the values of J, so the first Factorize finds it, and may be the one to
// report a *TooLargeError.
func New(hessian, jacobian sparse.Pattern, options Options) (*System, error) {
	s := &System{matrix: newMatrix(hessian, jacobian)}
	s.Configure(options)
	if err := s.plan(); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Configure readies the System for another solve. Unless that is warm, it runs exactly as it would on a new one.
func (s *System) Configure(options Options) {
	s.Close()
	s.maxBytes, s.factorizations, s.warm, s.factorized = options.MaxBytes, options.Factorizations, options.Warm, false
	s.restart()
	if s.sparse != nil {
		s.sparse.current = false
	}
	if s.order() > smallOrder {
		threads := options.Threads
		if threads <= 0 {
			threads = runtime.GOMAXPROCS(0)
		}
		s.team = s.team.Renew(threads, options.Poll)
	}
}

// Idle returns memory that the caller may use between calls of Factorize and Solve, which overwrite it.
func (s *System) Idle() []float64 { return s.idle }

// Close ends any worker goroutines. The System can be used again afterwards.
func (s *System) Close() { s.team.Close() }

// Factorize reports whether K has the inertia (n, m, 0); only then may Solve follow. The values are
// in the order of their patterns. They are retained, and must not change until the next Factorize.
func (s *System) Factorize(hessian, jacobian, primal, dual []float64) (ok bool, err error) {
	s.setValues(hessian, jacobian, primal, dual)
	s.team.Reset()
	if s.Tentative {
		s.reachable = s.rung + 1
	} else {
		s.reconsider(s.sparse.learns())
	}
	first := s.rung == 0
	found, err := s.factorizeFrom(s.rung)
	if first && err == nil {
		s.sparse.noteClimb(found)
	}
	return s.factorized, err
}

// factorizeFrom climbs from a rung until a path is sure of the inertia. It stays there only if the
// inertia is right: a singular matrix defeats every path, and says nothing about the next matrix.
func (s *System) factorizeFrom(rung int) (found verdict, err error) {
	for ; rung < s.reachable; rung++ {
		if rung > 0 && s.sparse != nil {
			s.sparse.proven = false
		}
		found, err = s.paths[rung].factorize(&s.matrix, &s.resources)
		if err != nil || found != doubtful || s.hasZeroLine(s.work) {
			break
		}
	}
	if s.factorized = err == nil && found == right; s.factorized {
		s.settle(rung)
	}
	return found, err
}

// Solve solves K·solution = rhs, and refines until the componentwise backward error is within
// tolerance, on a more stable path if need be. It returns the error that it reached, which is +Inf
// if the solution is not finite. A tolerance of +Inf asks for one solve, whose error is not
// measured and is returned as 0. solution may be rhs itself.
func (s *System) Solve(solution, rhs []float64, tolerance float64) (backwardError float64, err error) {
	if !s.factorized {
		return infinity, errNotFactorized
	}
	s.team.Reset()
	solution, rhs = solution[:s.order()], rhs[:s.order()]
	if tolerance == infinity {
		copy(solution, rhs)
		return 0, s.current().solve(&s.matrix, &s.resources, solution)
	}
	rhs = s.protect(rhs, solution)
	for {
		backwardError, err = s.refine(solution, rhs, tolerance)
		if err != nil || backwardError <= max(tolerance, roundingLevel) || s.rung+1 == s.reachable || !kernel.AllFinite(rhs) {
			return backwardError, err
		}
		if err := s.stabilize(); err != nil {
			return backwardError, err
		}
	}
}

// stabilize refactorises on a more stable path. If none is affordable, it restores the present factors.
func (s *System) stabilize() error {
	found, err := s.factorizeFrom(s.rung + 1)
	if asTooLarge(err) != nil || found == unaffordable {
		s.reachable = s.rung + 1
		found, err = s.factorizeFrom(s.rung)
	}
	if err == nil && found != right {
		return ErrInertia
	}
	return err
}
