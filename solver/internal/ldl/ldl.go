// Package ldl factorises symmetric indefinite matrices as P·A·Pᵀ = L·D·Lᵀ, where L is unit lower
// triangular and D has blocks of order 1 and 2, and reports their inertia.
//
// Dense serves a full matrix. A sparse one is analysed once into a Multifrontal (with pivoting) or
// a Blocked or a Static (without), which is then factorised any number of times. Pivots are chosen by comparing
// magnitudes, so the caller scales the matrix first. A pivot counts as zero when cancellation has
// left nothing of it but rounding error, and never because it is small.
package ldl

import "fmt"

// TooLargeError reports that a factorisation would need more memory than it may take.
type TooLargeError struct{ Bytes, Limit int64 }

func (e *TooLargeError) Error() string {
	return fmt.Sprintf("the factorisation needs %d bytes, and the limit is %d", e.Bytes, e.Limit)
}

// CheckSize returns a *TooLargeError if bytes exceeds limit. A limit of 0 allows any size.
func CheckSize(bytes, limit int64) error {
	if limit > 0 && bytes > limit {
		return &TooLargeError{Bytes: bytes, Limit: limit}
	}
	return nil
}

// Inertia counts the eigenvalues of D by sign. A factorisation that stops early counts only the
// pivots it reached, and cannot be solved with. If Zero is positive, the other counts mean nothing.
type Inertia struct{ Positive, Negative, Zero int }

// Pivoting holds the tests that the pivots must pass.
type Pivoting struct {
	// Threshold bounds the entries of L by its reciprocal. It lies in [0, 0.5].
	Threshold float64
	// Tolerated lets a front of a sparse matrix keep entries of L up to this size, from the best pivots
	// that it has, rather than delay those that fail Threshold.
	Tolerated float64
	// Noise is the share of the terms subtracted from a pivot up to which it counts as zero.
	Noise float64
	// MaxNegative lets the factorisation stop once it has found more negative eigenvalues than this.
	// It may also stop at the first zero.
	MaxNegative int
}

func (p Pivoting) rejects(found Inertia) bool {
	return found.Zero > 0 || found.Negative > p.MaxNegative
}
