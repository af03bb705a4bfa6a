package tape

import (
	"fmt"
	"math"

	"malm/internal/memory"
	"malm/nl/internal/expr"
	"malm/nl/internal/shape"
)

// Source is what a tape is made from.
type Source struct {
	*expr.Graph
	Rows []expr.Function
	// The tape's objective is Sense times Objective.
	Objective expr.Function
	Sense     float64
	// Bind prepares a call of an external function.
	Bind      func(*expr.Call) (External, error)
	NoHessian bool
}

// SizeError says that a part of the tape does not fit in memory.
type SizeError struct {
	Part         string
	Bytes, Limit float64
}

func (e *SizeError) Error() string {
	return fmt.Sprintf("%s would need at least %s, and the limit is %s", e.Part, memory.Text(e.Bytes), memory.Text(e.Limit))
}

// function is what the builder knows of a place that is no unknown.
type function struct {
	// local is its local gradient, and whole that in the unknowns, once it is known.
	local, whole expr.Span
	constant     float64
	// level is above that of every function that it uses, and users counts those that use it.
	level, users int32
	curved       bool
}

type builder struct {
	*Tape
	Source
	functions []function
	// defined maps a defined variable to its place.
	defined []int32
	// slot maps a place to its last slot. Slots only grow, so one below the start of a row is not in it.
	slot []int32
	// granted is the number of bytes that are known to fit.
	granted float64

	splitter
	termList
}

// Compile makes the tape. It keeps no reference to the source. An error is a *SizeError, or comes from Bind.
func Compile(source Source) (*Tape, error) {
	b := &builder{Tape: &Tape{unknowns: source.Unknowns}, Source: source}
	if err := b.allocate(); err != nil {
		return nil, err
	}
	if err := b.addDefinitions(); err != nil {
		return nil, err
	}
	for i, row := range source.Rows {
		b.rows[i] = b.addFunction(row, 1)
		b.Linear[i] = !b.at(b.rows[i]).curved
	}
	b.objective = b.addFunction(source.Objective, source.Sense)
	if b.tooLarge != nil {
		return nil, b.tooLarge
	}
	b.values, b.adjoints = memory.Slab[float64](len(b.slot)), memory.Slab[float64](len(b.slot))
	for _, step := range []func() error{b.layBlocks, b.planGradients} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	if slots := len(b.places); !source.NoHessian && b.planHessian() != nil {
		b.places, b.secondOrder = append([]int32(nil), b.places[:slots]...), secondOrder{}
	}
	b.entries = memory.Slab[float64](len(b.places))
	b.SetThreads(0)
	return b.Tape, nil
}

func (b *builder) allocate() error {
	// Bounds on what the builder holds for a node, for an entry of a linear part and for a function.
	const nodeBytes, entryBytes, functionBytes = 48, 48, 96
	functions, slots := len(b.Rows)+len(b.Defined)+1, 1+len(b.Variables)
	if err := b.afford("the expressions", float64(nodeBytes*len(b.Nodes)+entryBytes*slots+functionBytes*functions)); err != nil {
		return err
	}
	b.rows, b.Linear = make([]int32, len(b.Rows)), make([]bool, len(b.Rows))
	b.functions, b.defined = memory.Slab[function](functions)[:0], memory.Slab[int32](len(b.Defined))
	b.slot = memory.Slab[int32](b.Unknowns + functions)[:b.Unknowns]
	b.places, b.coefficients = memory.Slab[int32](slots + len(b.Nodes)/2)[:1], memory.Slab[float64](slots + len(b.Nodes)/8)[:1]
	b.coefficients[unitSlot] = 1
	b.termList = newTermList(len(b.Nodes), len(b.Numbers))
	return nil
}

// afford checks that so many bytes can be allocated. It asks the system only when they have doubled.
func (b *builder) afford(part string, bytes float64) error {
	if bytes > b.granted {
		// No array may outgrow 32-bit indices, and none has entries of fewer than 4 bytes.
		limit := min(memory.Available(bytes), 4*math.MaxInt32)
		if bytes > limit {
			return &SizeError{part, bytes, limit}
		}
		b.granted = min(2*bytes, limit)
	}
	return nil
}

func appended[T any](list []T, item T) []T { return append(memory.Grow(list, 1), item) }

func (b *builder) at(place int32) *function { return &b.functions[int(place)-b.unknowns] }

func (b *builder) isUnknown(place int32) bool { return int(place) < b.unknowns }

// placeOf returns the place of a variable in a node or a linear part.
func (b *builder) placeOf(variable int32) int32 {
	if b.isUnknown(variable) {
		return variable
	}
	return b.defined[int(variable)-b.unknowns]
}

func (b *builder) addDefinitions() error {
	for k, needed := range b.neededDefinitions() {
		switch definition := b.Defined[k]; {
		case !needed:
		case definition.Call == nil:
			b.defined[k] = b.addFunction(definition.Function, 1)
		default:
			external, err := b.Bind(definition.Call)
			if err != nil {
				return err
			}
			b.defined[k] = b.addCall(definition.Call, external)
		}
	}
	return nil
}

// neededDefinitions leaves out those that only another objective uses.
func (b *builder) neededDefinitions() []bool {
	if len(b.Defined) == 0 {
		return nil
	}
	needed := make([]bool, len(b.Defined))
	mark := func(variable int32) {
		if !b.isUnknown(variable) {
			needed[int(variable)-b.unknowns] = true
		}
	}
	markNodes := func(nodes []expr.Node) {
		for _, node := range nodes {
			if node.Op == expr.Variable {
				mark(node.Index)
			}
		}
	}
	markFunction := func(f expr.Function) {
		markNodes(b.Nodes[f.Nodes.From:f.Nodes.To])
		for _, variable := range b.Variables[f.Linear.From:f.Linear.To] {
			mark(variable)
		}
	}
	markFunction(b.Source.Objective)
	for _, row := range b.Rows {
		markFunction(row)
	}
	for k := len(needed) - 1; k >= 0; k-- {
		if definition := b.Defined[k]; needed[k] && definition.Call == nil {
			markFunction(definition.Function)
		} else if needed[k] {
			for _, argument := range definition.Call.Arguments {
				markNodes(argument.Nodes)
			}
		}
	}
	return needed
}

// addCall makes each real argument an intermediate, so that the call is a term with distinct inputs.
func (b *builder) addCall(call *expr.Call, external External) int32 {
	var inputs []int32
	for _, argument := range call.Arguments {
		if argument.Nodes != nil {
			inputs = append(inputs, b.addExpression(argument.Nodes, expr.Span{}, 1))
		}
	}
	if b.opaque[len(inputs)] == nil && b.tooLarge == nil {
		b.opaque[len(inputs)] = b.counted(shape.Opaque(len(inputs)))
	}
	b.kinds = append(b.kinds, kind{program: b.opaque[len(inputs)], external: external})
	open := b.begin()
	b.inputs = append(b.inputs, inputs...)
	b.addTerm(int32(len(b.kinds)-1), open.inputs, len(b.parameters), 1)
	return b.finish(open, 0)
}
