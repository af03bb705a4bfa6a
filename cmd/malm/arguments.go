package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"
)

// command is the command line, taken apart.
type command struct {
	// name is what the program was called by. Under another's, such as ipopt, it reads that one's variable and file.
	name                string
	path                string
	ampl, help, version bool
	words               []string
}

// assignment gives an option a value. Its origin goes into messages, and is empty on the command line.
type assignment struct{ name, value, origin string }

const ownName = "malm"

func parseCommand(arguments []string) (command, error) {
	c := command{name: strings.TrimSuffix(filepath.Base(arguments[0]), ".exe")}
	for _, argument := range arguments[1:] {
		isFlag := strings.HasPrefix(argument, "-") && !(len(c.words) > 0 && isNumber(argument))
		switch {
		case argument == "-AMPL":
			c.ampl = true
		case slices.Contains([]string{"-h", "--help", "-?", "-="}, argument):
			c.help = true
		case argument == "-v" || argument == "--version":
			c.version = true
		case argument == "-s":
			c.words = append(c.words, "wantsol=1")
		case isFlag:
			return c, fmt.Errorf("unknown flag %q; options are written as name=value, and --help lists them", argument)
		case c.path == "" && (!strings.Contains(argument, "=") || exists(argument) || exists(argument+".nl")):
			c.path = argument
		default:
			c.words = append(c.words, argument)
		}
	}
	if c.path == "" && !c.help && !c.version {
		return c, errors.New("no model is given; run malm model.nl, or see malm --help")
	}
	return c, nil
}

// files returns the model's path, and that of its solution. AMPL leaves out the ending.
func (c *command) files() (model, solution string) {
	if stub, found := strings.CutSuffix(c.path, ".nl"); found {
		return c.path, stub + ".sol"
	}
	if exists(c.path) && !exists(c.path+".nl") {
		return c.path, c.path + ".sol"
	}
	return c.path + ".nl", c.path + ".sol"
}

// assignments returns those of the option file, the environment and the command line. A later one wins.
func (c *command) assignments() ([]assignment, error) {
	var given []assignment
	for _, name := range slices.Compact([]string{ownName, c.name}) {
		variable := name + "_options"
		listed, err := pairUp(splitWords(os.Getenv(variable)), variable)
		if err != nil {
			return nil, err
		}
		given = append(given, listed...)
	}
	typed, err := pairUp(c.words, "")
	if err != nil {
		return nil, err
	}
	given = append(given, typed...)

	path, named := c.name+".opt", false
	for _, a := range given {
		if a.name == "option_file_name" {
			path, named = a.value, true
		}
	}
	filed, err := readOptionFile(path)
	if err != nil && (named && path != "" || !errors.Is(err, fs.ErrNotExist)) {
		return nil, err
	}
	return append(filed, given...), nil
}

// maxOptionFile is far above any real file, and stops one that is a device or a model given by mistake.
const maxOptionFile = 1 << 20

// readOptionFile reads IPOPT's format: a name and a value on each line, and comments from #.
func readOptionFile(path string) ([]assignment, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the option file: %w", err)
	}
	if !info.Mode().IsRegular() || info.Size() > maxOptionFile {
		return nil, fmt.Errorf("the option file %s must be a plain file of at most 1 MiB", path)
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the option file: %w", err)
	}
	var all []assignment
	for index, line := range strings.Split(strings.TrimPrefix(string(text), "\ufeff"), "\n") {
		listed, err := pairUp(splitWords(line), fmt.Sprintf("%s, line %d", path, index+1))
		if err != nil {
			return nil, err
		}
		all = append(all, listed...)
	}
	return all, nil
}

// splitWords splits at spaces outside quotes, and stops at a word that begins with #.
func splitWords(text string) []string {
	var quote rune
	words := strings.FieldsFunc(text, func(r rune) bool {
		switch {
		case r == quote:
			quote = 0
		case quote == 0 && (r == '"' || r == '\''):
			quote = r
		}
		return quote == 0 && unicode.IsSpace(r)
	})
	if comment := slices.IndexFunc(words, func(word string) bool { return word[0] == '#' }); comment >= 0 {
		return words[:comment]
	}
	return words
}

// pairUp takes name=value, name value and name = value, as AMPL's solvers do.
func pairUp(words []string, origin string) ([]assignment, error) {
	var pairs []assignment
	for len(words) > 0 {
		name, value, joined := strings.Cut(words[0], "=")
		words = words[1:]
		if !joined && len(words) > 0 && strings.HasPrefix(words[0], "=") {
			value, words = words[0][1:], words[1:]
		}
		a := assignment{name: name, origin: origin}
		if value == "" {
			if len(words) == 0 || strings.Contains(words[0], "=") {
				return nil, a.blame(fmt.Errorf("option %q has no value; write name=value", name))
			}
			value, words = words[0], words[1:]
		}
		a.value = unquote(value)
		pairs = append(pairs, a)
	}
	return pairs, nil
}

// unquote is for clients that quote a value although no shell will see it.
func unquote(value string) string {
	if last := len(value) - 1; last > 0 && value[0] == value[last] && (value[0] == '"' || value[0] == '\'') {
		return value[1:last]
	}
	return value
}

func (a assignment) blame(err error) error {
	if err == nil || a.origin == "" {
		return err
	}
	return fmt.Errorf("%s: %w", a.origin, err)
}

func exists(path string) bool {
	info, err := os.Stat(path)
	return err == nil && !info.IsDir()
}

func isNumber(text string) bool {
	var value float64
	return parseNumber(&value, text)
}
