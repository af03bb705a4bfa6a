package ldl

import (
	"cmp"
	"slices"
)

const (
	// minSharedTime, in nanoseconds, is the least work for which waking a thread pays, with the risk that it has to wait for a core.
	minSharedTime = 2e6
	// frontSharing is the part of a further thread that a front at the top of the tree can use.
	frontSharing = 0.3
	// maxTasksPerThread bounds the search for a balanced cut, and minTaskShare of the largest task
	// keeps scraps out of it, because each task holds its update matrix until the top is reached.
	maxTasksPerThread = 16
	minTaskShare      = 1.0 / 32
	// For the same reason a finer cut must finish within this share of the time of a coarser one.
	finerCutShare = 0.97
)

// schedule divides the tree into subtrees for the threads, and a top that follows them.
type schedule struct {
	threads int
	tasks   []int32 // roots of subtrees, the longest first
	top     []span  // the other supernodes, in order

	// An update matrix lies on one of its worker's two stacks, and those of its children on the other,
	// so none is ever moved. They grow towards each other. That of a task's root lies among the handed-over ones.
	stackSize  int
	taskSize   int
	handedSize int
	// What fronts carry lies on a stack for each task, and one for the top.
	carriedSize int
}

// span is the range from begin up to, but without, end.
type span struct{ begin, end int32 }

// The values of placement.stack.
const (
	rising = iota
	falling
	handed // for the root of a task
)

// placement says where the update matrix of a supernode lies, and what it carries.
type placement struct {
	offset int
	carry  int32
	stack  int8
}

func (f *Multifrontal) makeSchedule(threads int) schedule {
	s := schedule{threads: threads}
	if threads > 1 {
		s.tasks = f.cutTree(threads)
	}
	for k := len(f.nodes) - 1; k >= 0; k-- {
		f.fronts[k].stack = rising
		if parent := f.nodes[k].parent; parent != None {
			f.fronts[k].stack = rising + falling - f.fronts[parent].stack
		}
	}
	next := int32(0)
	for _, root := range slices.Sorted(slices.Values(s.tasks)) {
		n := &f.nodes[root]
		s.top, next = append(s.top, span{next, n.begin}), root+1
		f.fronts[root].placement = placement{offset: s.handedSize, stack: handed}
		s.handedSize += n.updateFloats()
		f.place([]span{{n.begin, root + 1}}, &s.taskSize)
		f.placeCarried([]span{{n.begin, root + 1}}, &s.carriedSize)
	}
	s.top = append(s.top, span{next, int32(len(f.nodes))})
	s.stackSize = s.taskSize
	f.place(s.top, &s.stackSize)
	f.placeCarried(s.top, &s.carriedSize)
	return s
}

// place lays out the update matrices of supernodes that one worker runs through, and raises peak to fit.
func (f *Multifrontal) place(spans []span, peak *int) {
	var height [2]int
	for _, part := range spans {
		for k := part.begin; k < part.end; k++ {
			n, p := &f.nodes[k], &f.fronts[k].placement
			if p.stack != handed {
				p.offset = height[p.stack]
				height[p.stack] += n.updateFloats()
				*peak = max(*peak, height[rising]+height[falling])
			}
			for c := n.child; c != None; c = f.nodes[c].sibling {
				if child := f.fronts[c].placement; child.stack != handed {
					height[child.stack] = child.offset
				}
			}
		}
	}
}

// placeCarried begins a new stack at end, and moves end past it. A front has gathered what its children
// carry before it stores anything, and so takes their place.
func (f *Multifrontal) placeCarried(spans []span, end *int) {
	height := int32(*end)
	for _, part := range spans {
		for k := part.begin; k < part.end; k++ {
			for c := f.nodes[k].child; c != None; c = f.nodes[c].sibling {
				if child := f.fronts[c].placement; child.stack != handed {
					height = child.carry
				}
			}
			f.fronts[k].carry = height
			height += f.nodes[k].below
			*end = max(*end, int(height))
		}
	}
}

// cutTree tries ever finer cuts, and returns the subtrees of the one that should finish first.
func (f *Multifrontal) cutTree(threads int) []int32 {
	work, total := make([]float64, len(f.nodes)), 0.0
	for k, n := range f.nodes {
		own := frontTime(float64(n.width), float64(n.below), n.child == None)
		work[k], total = work[k]+own, total+own
		if n.parent != None {
			work[n.parent] += work[k]
		}
	}
	if total < minSharedTime {
		return nil
	}
	var best []int32
	topSpeed := 1 + frontSharing*float64(threads-1)
	shortest, load := total, make([]float64, threads)
	for limit := 1.25 * total / float64(threads); limit > total/float64(maxTasksPerThread*threads); limit /= 1.6 {
		var tasks []int32
		for k, n := range f.nodes {
			if work[k] <= limit && work[k] >= minTaskShare*limit && (n.parent == None || work[n.parent] > limit) {
				tasks = append(tasks, int32(k))
			}
		}
		slices.SortStableFunc(tasks, func(a, b int32) int { return cmp.Compare(work[b], work[a]) })
		clear(load)
		rest := total
		for _, root := range tasks {
			load[slices.Index(load, slices.Min(load))] += work[root]
			rest -= work[root]
		}
		if length := slices.Max(load) + rest/topSpeed; length < shortest && len(tasks) > 1 {
			best, shortest = tasks, finerCutShare*length
		}
	}
	return best
}
