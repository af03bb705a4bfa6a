// Package nl reads the .nl files that AMPL, Pyomo and JuMP write, and gives their models to package solver
// with exact sparse first and second derivatives.
//
//	model, err := nl.Read("model.nl", nl.Options{})
//	...
//	result, err := model.Solve(ctx, solver.New())
package nl

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"malm/internal/memory"
	"malm/nl/internal/format"
	"malm/solver"
)

// Options say how to read a file. The zero value is the default.
type Options struct {
	// Objective numbers the objective from 1, as AMPL's option objno does. 0 means the first, if there is one.
	Objective int
	// RelaxIntegers lets integer unknowns take any value within their bounds, and drops special ordered sets.
	RelaxIntegers bool
	// NoHessian leaves the second derivatives to the solver's estimate.
	NoHessian bool
	// Libraries has the path of a library of external functions on each line. Empty means the variable AMPLFUNC.
	Libraries string
}

// NoObjective is the Options.Objective that asks only for a feasible point.
const NoObjective = -1

// An error of Read or Parse wraps one of these, solver.ErrInvalid, solver.ErrTooLarge or an error of the file system.
var (
	// ErrFormat is a damaged or truncated file.
	ErrFormat = errors.New("not a valid .nl file")
	// ErrUnsupported is a model that is no smooth problem, or whose external functions are missing.
	ErrUnsupported = errors.New("unsupported model")
)

// MaxBytes is the length of the longest file. It keeps the indices of nodes within 32 bits.
const MaxBytes = 1 << 30

// bytesPerByte bounds what the text and its parsed form take for each byte of a real file.
const bytesPerByte = 12

// Read loads a file, with the names in the .row and .col files beside it. The path may lack its ending .nl.
func Read(path string, options Options) (*Model, error) {
	if info, err := os.Stat(path + ".nl"); !strings.HasSuffix(path, ".nl") && err == nil && !info.IsDir() {
		path += ".nl"
	}
	data, err := readFile(path)
	if err != nil {
		return nil, err
	}
	model, err := parse(data, strings.TrimSuffix(path, ".nl"), options)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", solver.Printable(path), err)
	}
	return model, nil
}

// Parse loads the content of a file. It keeps no reference to data.
func Parse(data []byte, options Options) (*Model, error) {
	if err := admit("the file", int64(len(data))); err != nil {
		return nil, err
	}
	return parse(data, "", options)
}

func parse(data []byte, stub string, options Options) (*Model, error) {
	file, fault := format.Parse(data)
	if fault != nil {
		kinds := [...]error{format.Damaged: ErrFormat, format.Unsupported: ErrUnsupported, format.TooLarge: solver.ErrTooLarge}
		return nil, fmt.Errorf("%w: %w", kinds[fault.Kind], fault)
	}
	return newModel(file, stub, options)
}

func admit(name string, size int64) error {
	if size > MaxBytes {
		return fmt.Errorf("%w: %s has %s, and the limit is %s", solver.ErrTooLarge, name, memory.Text(float64(size)), memory.Text(MaxBytes))
	}
	needed := bytesPerByte * float64(size)
	if limit := memory.Available(needed); needed > limit {
		return fmt.Errorf("%w: reading %s needs %s, and %s are left", solver.ErrTooLarge, name, memory.Text(needed), memory.Text(limit))
	}
	return nil
}

// readFile reads only regular files, since a pipe or a device may never end.
func readFile(path string) ([]byte, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%w: %s is not a regular file", solver.ErrInvalid, solver.Printable(path))
	}
	if err := admit(solver.Printable(path), info.Size()); err != nil {
		return nil, err
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	data := memory.Slab[byte](int(info.Size()))
	if _, err = io.ReadFull(file, data); err != nil {
		err = fmt.Errorf("%s: %w", solver.Printable(path), err)
	}
	return data, errors.Join(err, file.Close())
}
