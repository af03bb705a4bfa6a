// Package expr holds a model's functions as expressions in prefix order. Every operator has a fixed number of
// operands, so an expression of any depth is read and walked without recursion.
package expr

// Op is an operator or a kind of leaf. A truth value is 1 or 0.
type Op uint8

// The leaves, then the operators with one, two and three operands.
const (
	Number Op = iota
	Variable

	Neg
	Abs
	Floor
	Ceil
	Square
	Sqrt
	Exp
	Log
	Log10
	Sin
	Cos
	Tan
	Asin
	Acos
	Atan
	Sinh
	Cosh
	Tanh
	Asinh
	Acosh
	Atanh
	Not

	Add
	Sub
	Mul
	Div
	Pow
	Atan2
	Min
	Max
	Excess // max(a − b, 0)
	Remainder
	Quotient
	Round
	Trunc
	Precision
	Less
	LessEqual
	Equal
	NotEqual
	GreaterEqual
	Greater
	And
	Or
	Iff

	If

	// Ops is the number of operators.
	Ops
)

// Operands returns how many operands follow the operator.
func (op Op) Operands() int {
	switch {
	case op < Neg:
		return 0
	case op < Add:
		return 1
	case op < If:
		return 2
	}
	return 3
}

// Node is an operator or a leaf. A Number's Index is into Graph.Numbers. A Variable's is that of an unknown,
// or else Graph.Unknowns plus an index into Graph.Defined.
type Node struct {
	Op    Op
	Index int32
}

// Span is a range of one of a Graph's arrays.
type Span struct{ From, To int32 }

// Function is the sum of an expression, which may be empty, and a linear part.
type Function struct{ Nodes, Linear Span }

// Definition is a defined variable: a Function, or else the value of a Call.
type Definition struct {
	Function
	Call *Call
}

// Call is a use of an external function.
type Call struct {
	// Function numbers the external function.
	Function  int
	Arguments []Argument
}

// Argument is an expression, or a text if it has no nodes.
type Argument struct {
	Nodes []Node
	Text  string
}

// Graph holds the expressions of one model. A definition uses only those before it.
type Graph struct {
	Unknowns int
	Nodes    []Node
	Numbers  []float64
	// Variables and Coefficients hold the linear parts. Variables are numbered as in a Node.
	Variables    []int32
	Coefficients []float64
	Defined      []Definition
}

// Push appends operators.
func (g *Graph) Push(ops ...Op) {
	for _, op := range ops {
		g.Nodes = append(g.Nodes, Node{Op: op})
	}
}

// PushNumber appends a constant.
func (g *Graph) PushNumber(value float64) {
	g.Nodes = append(g.Nodes, Node{Number, int32(len(g.Numbers))})
	g.Numbers = append(g.Numbers, value)
}

// PushVariable appends a reference to a variable.
func (g *Graph) PushVariable(index int32) { g.Nodes = append(g.Nodes, Node{Variable, index}) }

// PushLinear appends a term of a linear part.
func (g *Graph) PushLinear(variable int32, coefficient float64) {
	g.Variables, g.Coefficients = append(g.Variables, variable), append(g.Coefficients, coefficient)
}

// AddUnknowns makes room for further unknowns before the defined variables.
func (g *Graph) AddUnknowns(count int) {
	move := func(index *int32) {
		if int(*index) >= g.Unknowns {
			*index += int32(count)
		}
	}
	moveAll := func(nodes []Node) {
		for k := range nodes {
			if nodes[k].Op == Variable {
				move(&nodes[k].Index)
			}
		}
	}
	moveAll(g.Nodes)
	for k := range g.Variables {
		move(&g.Variables[k])
	}
	for _, definition := range g.Defined {
		if definition.Call != nil {
			for _, argument := range definition.Call.Arguments {
				moveAll(argument.Nodes)
			}
		}
	}
	g.Unknowns += count
}
