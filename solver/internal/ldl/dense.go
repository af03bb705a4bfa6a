package ldl

import (
	"malm/solver/internal/front"
	"malm/solver/internal/team"
)

// FactorizeDefinite checks its pivots after firstStage columns, and then at stageGrowth times as many
// each time. Later stages are wide, since threads overlap their work only within a stage.
const (
	firstStage  = 64
	stageGrowth = 3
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

// InitWithin is Init in the memory of a matrix of at least the same order. Using either destroys the other's factors.
func (d *Dense) InitWithin(order int, host *Dense) {
	if d.Init(order, host.front.Panel[:DenseFloats(order)]); d.workspace != nil {
		d.workspace = host.workspace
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
		if d.workspace != nil && inertia.Negative != pivoting.MaxNegative && d.unsure(d.front.N, pivoting.Noise) {
			inertia.Zero++
		}
	}
	return inertia, err
}

// FactorizeDefinite is Factorize for a matrix that should be positive definite. It does not pivot,
// and stops soon after the first pivot that is not positive.
func (d *Dense) FactorizeDefinite(noise float64, t *team.Team) (Inertia, error) {
	if d.workspace == nil {
		return d.Factorize(Pivoting{Noise: noise}, t)
	}
	whole, ld := &d.front, d.front.LDPanel
	clear(d.work)
	var end int
	for begin := 0; begin < whole.N; begin = end {
		if end = max(firstStage, stageGrowth*begin); end+firstStage > whole.N {
			end = whole.N
		}
		stage := front.Front{
			N: whole.N - begin, P: end - begin, Panel: whole.Panel[begin+begin*ld:], LDPanel: ld,
			Schur: whole.Panel[min(end+end*ld, len(whole.Panel)):], LDSchur: ld, Perm: whole.Perm[begin:], DInv: whole.DInv[2*begin:],
		}
		result, err := d.workspace.Factor(&stage, front.Pivoting{}, t)
		if err != nil {
			return Inertia{}, err
		}
		positive := 0
		for ; positive < stage.P && !result.Permuted && stage.DInv[2*positive] > 0; positive++ {
			stage.Perm[positive] += int32(begin)
		}
		// Only a pivot of zero makes the front permute.
		checked := min(positive+1, stage.P)
		if result.Permuted || stage.DInv[2*checked-1] != 0 || auditPivots(&stage, checked, noise, d.work[begin:]) > 0 {
			return Inertia{Zero: 1}, nil
		}
		if positive < stage.P && d.unsureOf(begin+positive, noise) {
			return Inertia{Zero: 1}, nil
		} else if positive < stage.P {
			return Inertia{Positive: begin + positive, Negative: 1}, nil
		}
	}
	return Inertia{Positive: whole.N}, nil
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
