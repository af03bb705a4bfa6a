package nlp

// Culprit is the row and the variable of a value that was not finite. An index of −1 does not apply.
type Culprit struct{ Row, Variable int }

// Culprit returns where the value behind the last ErrUndefined belongs.
func (m *Model) Culprit() Culprit {
	u := m.undefined
	if u.function == "the gradient" || u.function == "the Hessian" {
		return Culprit{-1, u.row}
	}
	return Culprit{u.row, u.column}
}
