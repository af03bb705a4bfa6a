package kkt

import (
	"errors"

	"malm/solver/internal/ldl"
	"malm/solver/internal/team"
)

// resources is what the paths share.
type resources struct {
	team     *team.Team // nil for a small matrix
	maxBytes int64
	held     int64     // bytes that the paths have allocated
	spare    []float64 // of the order of K, for use within one call
	idle     []float64 // five times as long, for use within one factorisation

	// These are as in Options.
	factorizations int
	warm           bool
}

func (r *resources) fits(bytes int64) bool { return r.maxBytes <= 0 || r.held+bytes <= r.maxBytes }

// claim counts bytes as held, if they fit.
func (r *resources) claim(bytes int64) error {
	err := ldl.CheckSize(r.held+bytes, r.maxBytes)
	if err == nil {
		r.held += bytes
	}
	return err
}

// room returns the limit for a factorisation that holds own bytes already; 0 if there is none.
func (r *resources) room(own int64) int64 {
	if r.maxBytes <= 0 {
		return 0
	}
	return max(r.maxBytes-r.held+own, 1)
}

// inFull restates an error about room(own) in terms of the whole limit.
func (r *resources) inFull(err error, own int64) error {
	if large := asTooLarge(err); large != nil && large.Limit == r.room(own) {
		return &TooLargeError{Bytes: large.Bytes + r.held - own, Limit: r.maxBytes}
	}
	return err
}

func asTooLarge(err error) *TooLargeError {
	if err == nil {
		return nil // before the target of errors.As is allocated
	}
	var large *TooLargeError
	errors.As(err, &large)
	return large
}

// pollOrder is the order from which one pass over the vectors takes long enough to poll after it.
const pollOrder = 1 << 15

// interrupted polls between passes over a large K.
func (r *resources) interrupted() bool { return len(r.spare) >= pollOrder && r.team.Poll(0) }
