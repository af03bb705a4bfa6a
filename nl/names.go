package nl

import (
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"strings"

	"malm/nl/internal/format"
	"malm/solver"
)

// readNames reads the .col file, and the .row file, in which the objectives follow the rows.
func (m *Model) readNames(stub string, objectives int) {
	m.VariableNames = m.namesIn(stub+".col", m.N, m.N)
	names := m.namesIn(stub+".row", m.M, m.M+objectives)
	if names == nil {
		return
	}
	m.RowNames = names[:m.M:m.M]
	if m.Objective != NoObjective && m.M+m.Objective <= len(names) {
		m.ObjectiveName = names[m.M+m.Objective-1]
	}
}

// namesIn returns nil unless the file has a fitting number of lines, since one from another model would mislead.
func (m *Model) namesIn(path string, least, most int) []string {
	data, err := readFile(path)
	if err != nil {
		if !errors.Is(err, fs.ErrNotExist) {
			m.Notes = append(m.Notes, fmt.Sprintf("The names are not used: %v.", err))
		}
		return nil
	}
	text, count := strings.TrimRight(strings.TrimPrefix(string(data), "\ufeff"), "\r\n"), 0
	if text != "" {
		count = 1 + strings.Count(text, "\n")
	}
	if count < least || count > most {
		m.Notes = append(m.Notes, fmt.Sprintf("The names in %s are not used: it has %d, and the model needs %d.", solver.Printable(path), count, most))
		return nil
	}
	names := make([]string, 0, count)
	for line := range strings.Lines(text) {
		names = append(names, strings.ToValidUTF8(strings.TrimRight(line, "\r\n"), "\ufffd"))
	}
	return names
}

// VariableName returns an unknown's name, safe to print, or else its number from 0.
func (m *Model) VariableName(j int) string { return nameOf(m.VariableNames, j) }

// RowName returns a row's name, safe to print, or else its number from 0.
func (m *Model) RowName(i int) string { return nameOf(m.RowNames, i) }

func nameOf(names []string, k int) string {
	if k < len(names) && names[k] != "" {
		return solver.Printable(names[k])
	}
	return strconv.Itoa(k)
}

// checkContinuous refuses integers and special ordered sets, or notes that they are relaxed.
func (m *Model) checkContinuous(h *format.Header, relax bool) error {
	const listed = 8
	var names []string
	count := 0
	add := func(j int) {
		if count++; count <= listed {
			names = append(names, m.VariableName(j))
		}
	}
	for _, class := range h.Integers {
		for j := class.From; j < class.To; j++ {
			add(j)
		}
	}
	what := "must be whole numbers"
	if count == 0 {
		what = "are in special ordered sets"
		for _, name := range []string{"sosno", "sos"} {
			for j, set := range m.Suffix(name, OnVariables) {
				if set != 0 {
					add(j)
				}
			}
		}
	}
	if count == 0 {
		return nil
	}
	if count > listed {
		names = append(names, fmt.Sprintf("and %d more", count-listed))
	}
	list := strings.Join(names, ", ")
	if relax {
		m.Notes = append(m.Notes, fmt.Sprintf("The unknowns that %s are treated as continuous: %s.", what, list))
		return nil
	}
	return fmt.Errorf("%w: it has unknowns that %s: %s. MALM solves continuous problems; set relax_integers to solve this one without that condition",
		ErrUnsupported, what, list)
}
