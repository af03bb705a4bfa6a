package kkt

import (
	"math"
	"slices"

	"malm/solver/internal/arena"
	"malm/solver/internal/kernel"
	"malm/solver/internal/ldl"
	"malm/solver/internal/sparse"
)

// Models often give a quantity a variable of its own, and a row that defines it: a flow in a line, a rate at a
// collocation point. Such pairs are eliminated first, and the other rows are matched as if the definitions had been
// substituted. A balance of flows then pairs with the state that drives them. If it took one of the flows instead,
// that flow's row would take the state, and both pairs would rise to the top of the tree and double its fronts.

const (
	// Any other variable of a definition has at least sparser times the neighbours of the one that it defines.
	sparser = 2
	// Substitution multiplies the entries of a row by longestDefinition at most.
	longestDefinition = 12
	// Below faintShare of the largest in its row, an entry may be zero by accident.
	faintShare = 1e-5
)

// column describes a variable.
type column struct {
	neighbours int32
	stiffRows  int32
	// defines says that it occurs in a definition.
	defines bool
}

func (k *matrix) describeColumns(a *arena.Arena) []column {
	columns := arena.Scratch[column](a, k.n)
	for i := range k.order() {
		line, _, _ := k.row(i)
		for _, j := range line {
			c := &columns[j]
			if c.neighbours++; i < k.n {
				columns[i].neighbours++
			} else if k.dual[i-k.n] < stiffDual {
				c.stiffRows++
			}
		}
	}
	return columns
}

// pairDefinitions pairs the variables that one stiff row defines and others use, and lists them. No definition uses
// another. It does nothing unless most stiff rows are definitions: a few, put first, only get in the ordering's way.
func (k *matrix) pairDefinitions(partner []int32, a *arena.Arena) []int32 {
	columns, defined, stiff := k.describeColumns(a), arena.Scratch[int32](a, min(k.n, k.m))[:0], 0
	for i := range k.m {
		if k.dual[i] >= stiffDual {
			continue
		}
		line, values := k.jacobianRow(i)
		if stiff++; len(line) < 2 || len(line) > longestDefinition {
			continue
		}
		best, least, next, independent := 0, int32(math.MaxInt32), int32(math.MaxInt32), true
		for p, j := range line {
			if count := columns[j].neighbours; count < least {
				best, least, next = p, count, least
			} else {
				next = min(next, count)
			}
			independent = independent && partner[j] == ldl.None
		}
		j := line[best]
		if c := columns[j]; !independent || c.defines || c.stiffRows < 2 || next/sparser < least || !(math.Abs(values[best]) > faintShare*kernel.MaxAbs(values)) {
			continue
		}
		partner[j], partner[k.n+i], defined = int32(k.n+i), j, append(defined, j)
		for _, other := range line {
			columns[other].defines = true
		}
	}
	if 2*len(defined) > stiff {
		return slices.Clone(defined)
	}
	for _, j := range defined {
		partner[partner[j]], partner[j] = ldl.None, ldl.None
	}
	return nil
}

// substituted returns the matrix without the definitions, and with them substituted in the stiff rows of J. Its lines are unsorted.
func (k *matrix) substituted(partner []int32, a *arena.Arena) *matrix {
	reduced, room := *k, k.j.Entries() // which is enough unless definitions are used more than once each
	start, index, values := arena.Scratch[int32](a, k.m+1), arena.Scratch[int32](a, room)[:0], arena.Scratch[float64](a, room)[:0]
	after := arena.Scratch[int32](a, k.n) // the place of a variable's last entry, plus 1
	add := func(i int, j int32, value float64) {
		if after[j] > start[i] {
			values[after[j]-1] += value
			return
		}
		index, values = append(index, j), append(values, value)
		after[j] = int32(len(index))
	}
	for i := range k.m {
		line, entries := k.jacobianRow(i)
		for p := 0; p < len(line) && partner[k.n+i] == ldl.None; p++ {
			if j := line[p]; partner[j] == ldl.None {
				add(i, j, entries[p])
			} else if k.dual[i] < stiffDual {
				others, slopes := k.jacobianRow(int(partner[j]) - k.n)
				factor := -entries[p] / slopes[slices.Index(others, j)]
				for q, other := range others {
					if other != j {
						add(i, other, factor*slopes[q])
					}
				}
			}
		}
		start[i+1] = int32(len(index))
	}
	reduced.j, reduced.jacobian = sparse.Pattern{Start: start, Index: index}, values
	return &reduced
}
