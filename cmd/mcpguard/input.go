package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/rule"
)

const (
	tokenVariable = "MCPGUARD_TOKEN"
	maxTokenBytes = 64 << 10
	// Scripts and CI often leave a pipe open that nobody writes to.
	pipeTimeout = 3 * time.Second
)

// tokenFromEnv returns the token in MCPGUARD_TOKEN. It tells the user when there is one,
// because an exported variable is easy to forget.
func (p *program) tokenFromEnv() (string, error) {
	token, err := cleanToken(os.Getenv(tokenVariable))
	if err != nil {
		return "", fmt.Errorf("%s: %w", tokenVariable, err)
	}
	if token != "" {
		p.tell("Using the token in %s.", tokenVariable)
	}
	return token, nil
}

// findToken returns the token piped to standard input, or else the one in MCPGUARD_TOKEN.
// If that variable is set or the token is optional, it waits for the pipe only briefly.
func (p *program) findToken(ctx context.Context, needed bool) (string, error) {
	if !p.piped {
		return p.tokenFromEnv()
	}
	if !needed || os.Getenv(tokenVariable) != "" {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, pipeTimeout)
		defer cancel()
	}
	token, err := p.tokenFromInput(ctx)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		p.tell("No token came on standard input in %v.", pipeTimeout)
	case token != "" || err != nil:
		return token, err
	}
	return p.tokenFromEnv()
}

// tokenFromInput returns "" if the input is empty, and ctx's error if that ends first.
func (p *program) tokenFromInput(ctx context.Context) (string, error) {
	type outcome struct {
		text []byte
		err  error
	}
	read := make(chan outcome, 1)
	go func() {
		text, err := io.ReadAll(io.LimitReader(p.in, maxTokenBytes+1))
		read <- outcome{text, err}
	}()
	select {
	case <-ctx.Done():
		return "", ctx.Err()
	case got := <-read:
		if got.err != nil {
			return "", fmt.Errorf("read the token: %w", got.err)
		}
		// In a shell loop that reads URLs, standard input holds the remaining URLs.
		if strings.Contains(string(got.text), "://") {
			return "", usagef("standard input holds a URL, not a token; add </dev/null")
		}
		return cleanToken(string(got.text))
	}
}

// cleanToken extracts a token from pasted text: the bare token, a quoted one, or a whole
// Authorization header.
func cleanToken(text string) (string, error) {
	if len(text) > maxTokenBytes {
		return "", fmt.Errorf("the token is longer than %d bytes", maxTokenBytes)
	}
	words := strings.Fields(strings.Trim(text, "\ufeff\"' \t\r\n"))
	for _, label := range []string{"Authorization:", "Bearer"} {
		if len(words) > 1 && strings.EqualFold(words[0], label) {
			words = words[1:]
		}
	}
	token := strings.Join(words, " ")
	if strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", errors.New("the token holds a space, a line break or a character beyond ASCII; give it alone, on one line")
	}
	return token, nil
}

// splitScopes splits the values of --scope at commas and spaces, and validates each scope.
func splitScopes(values []string) ([]string, error) {
	scopes := strings.Fields(strings.ReplaceAll(strings.Join(values, " "), ",", " "))
	for _, scope := range scopes {
		if err := rule.CheckScope(scope); err != nil {
			return nil, usagef("--scope: %w", err)
		}
	}
	return scopes, nil
}
