package ldl

import (
	"malm/solver/internal/front"
	"malm/solver/internal/team"
)

// Dense is a full symmetric matrix and, after Factorize, its factors.
type Dense struct {
	front     front.Front
	work      []float64
	workspace *front.Workspace // nil at small orders
}

// DenseFloats returns the length of the storage that Init needs.
func DenseFloats(order int) int { return order * (leadingDimension(order) + 3) }

// leadingDimension starts long columns on cache lines, an odd number apart so that they share no cache set.
func leadingDimension(order int) int {
	const line, shortColumn = 8, 64
	if order <= shortColumn {
		return order
	}
	return ((order+line-1)/line | 1) * line
}

// Init lays out a matrix of the given order in storage.
func (d *Dense) Init(order int, storage []float64) {
	ld := leadingDimension(order)
	size := order * ld
	d.front = front.Front{
		N: order, P: order, Panel: storage[:size], LDPanel: ld,
		DInv: storage[size:][:2*order], Perm: make([]int32, order),
	}
	d.work = storage[size+2*order:][:order]
	if order > completeMaxOrder {
		d.workspace = new(front.Workspace)
	}
}

// Matrix returns the storage that the caller fills before each Factorize: A(i, j), for i ≥ j, is a[i+j*ld].
func (d *Dense) Matrix() (a []float64, ld int) { return d.front.Panel, d.front.LDPanel }

// Factorize overwrites the matrix with its factors. An error comes from the team, which may be nil.
func (d *Dense) Factorize(pivoting Pivoting, t *team.Team) (inertia Inertia, err error) {
	if d.workspace == nil {
		inertia = (*complete)(&d.front).factorize(pivoting)
	} else {
		var result front.Result
		result, err = d.workspace.Factor(&d.front, front.Pivoting{Threshold: pivoting.Threshold}, t)
		inertia = Inertia{result.Positive, result.Negative, result.Zero}
	}
	if err == nil && inertia.Zero == 0 {
		clear(d.work)
		inertia.Zero = auditPivots(&d.front, inertia.Positive+inertia.Negative, pivoting.Noise, d.work)
	}
	return inertia, err
}

// Solve overwrites x with A⁻¹x.
func (d *Dense) Solve(x []float64) {
	f, work := &d.front, d.work
	for k, from := range f.Perm {
		work[k] = x[from]
	}
	front.Forward(f.N, f.Panel, f.LDPanel, work)
	front.Diagonal(f.DInv, work)
	front.Backward(f.N, f.Panel, f.LDPanel, work)
	for k, to := range f.Perm {
		x[to] = work[k]
	}
}
