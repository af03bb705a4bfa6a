package sqp

type kinks struct{ kinked int }

func (m *Method) watchKinks()            {}
func (m *Method) isAtKink() bool         { return false }
func (m *Method) hasSettledAtKink() bool { return false }
