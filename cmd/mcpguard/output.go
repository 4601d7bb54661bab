package main

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"unicode"
)

// result prints value under --json, and otherwise text.
func (p *program) result(value any, text string) error {
	if !p.json {
		_, err := fmt.Fprintln(p.out, text)
		return err
	}
	encoder := json.NewEncoder(p.out)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// fault prints like result, and makes the command exit with 1.
func (p *program) fault(value any, text string) error {
	if err := p.result(value, text); err != nil {
		return err
	}
	return errReported
}

func (p *program) printError(err error) {
	p.tell("mcpguard: %v", err)
	if p.json {
		_ = p.result(struct { // The error is already on standard error.
			OK    bool   `json:"ok"`
			Error string `json:"error"`
		}{Error: err.Error()}, "")
	}
}

// tell prints a message for the user on standard error.
func (p *program) tell(format string, args ...any) {
	fmt.Fprintln(p.errOut, printable(fmt.Sprintf(format, args...)))
}

// printable replaces control characters, so that a server's text cannot control the terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if r != '\n' && r != '\t' && (unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r)) {
			return unicode.ReplacementChar
		}
		return r
	}, strings.ReplaceAll(text, "\r\n", "\n"))
}

// oneLine is like printable, but also joins lines so that a server's text cannot imitate a
// line of the command's own output.
func oneLine(text string) string { return printable(strings.Join(strings.Fields(text), " ")) }

// isDevice is true for a terminal, and for /dev/null.
func isDevice(file *os.File) bool {
	info, err := file.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}
