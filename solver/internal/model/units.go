package model

func (m *Model) chooseVariableScale(p *Point, scratch []float64) {}
