package solver

import (
	"errors"

	"malm/solver/internal/nlp"
)

// Solve and Options.Set wrap one of these when they refuse their input.
var (
	// ErrInvalid is a malformed problem, start or option value.
	ErrInvalid = errors.New("invalid input")
	// ErrUnknownOption is a name that OptionList does not hold.
	ErrUnknownOption = errors.New("unknown option")
	// ErrTooLarge is a problem that would not fit in memory.
	ErrTooLarge = errors.New("problem too large")
	// ErrWrongDerivative is what CheckDerivatives found. Its text names the entries.
	ErrWrongDerivative = nlp.ErrWrongDerivative
)
