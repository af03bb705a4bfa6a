package solver

import (
	"strconv"
	"strings"
	"unicode/utf8"

	"malm/solver/internal/nlp"
)

// Printable returns a name as it is, or in quotes with escapes if it has characters that a terminal would obey.
func Printable(name string) string {
	if !utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return strconv.Quote(name)
	}
	return name
}

// label returns the name with that index, or else the index.
func label(names []string, index int) string {
	if index < len(names) && names[index] != "" {
		return Printable(names[index])
	}
	return strconv.Itoa(index)
}

// namesOf follows up a message that gives the culprit's indices, if the problem has names.
func (p *Problem) namesOf(culprit nlp.Culprit) string {
	var names []string
	if culprit.Row >= 0 && p.RowNames != nil {
		names = append(names, "row "+label(p.RowNames, culprit.Row))
	}
	if culprit.Variable >= 0 && p.VariableNames != nil {
		names = append(names, "variable "+label(p.VariableNames, culprit.Variable))
	}
	if names == nil {
		return ""
	}
	return ", which is " + strings.Join(names, " and ")
}
