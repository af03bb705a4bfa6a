// Package model holds the user's functions.
package model

import "errors"

// ErrUndefined is what a function returns at a point where it has no value.
var ErrUndefined = errors.New("undefined at this point")
