package harness

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"testing"
)

// Visit is one run of the official TypeScript client.
type Visit struct {
	URL string `json:"url"`
	// Version is the protocol version, which also selects the major version of the SDK.
	Version string `json:"version"`
	// Answers fills the browser's forms, by a control's name: the text to type,
	// the value of the button to press, or the list of checkbox values to tick.
	Answers map[string]any `json:"answers,omitempty"`
	Saved   Saved          `json:"saved"`
	Calls   []Call         `json:"calls,omitempty"`
}

// Call is a call of a tool.
type Call struct {
	Name      string         `json:"name"`
	Arguments map[string]any `json:"arguments,omitempty"`
}

// Saved is what a client keeps between runs: the registration and token
// responses. With only Client it signs in again, from another port.
type Saved struct {
	Client map[string]any `json:"client,omitempty"`
	Tokens map[string]any `json:"tokens,omitempty"`
}

// ClientID returns the registered client_id, if any.
func (s Saved) ClientID() string {
	id, _ := s.Client["client_id"].(string)
	return id
}

// Token returns the access_token or refresh_token, if any.
func (s Saved) Token(name string) string {
	token, _ := s.Tokens[name].(string)
	return token
}

// Outcome is the result of a Visit.
type Outcome struct {
	// Version is the negotiated protocol version.
	Version string
	// SignIns holds each authorization URL that the browser was sent to.
	SignIns []string
	Results []json.RawMessage
	Saved   Saved
}

// Run returns the outcome so far and the error, if any, that stopped the client.
func (v Visit) Run(tb testing.TB) (Outcome, error) {
	tb.Helper()
	input, err := json.Marshal(v)
	if err != nil {
		tb.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(tb.Context(), patience)
	defer cancel()
	command := Node(ctx, tb, "client.js")
	var log bytes.Buffer
	command.Stdin = bytes.NewReader(input)
	command.Stderr = &log
	output, err := command.Output()
	var printed struct {
		Outcome
		Error string
	}
	if err == nil {
		err = json.Unmarshal(output, &printed)
	}
	if err != nil {
		tb.Fatalf("the TypeScript client: %v\n%s%s", err, output, &log)
	}
	if printed.Error != "" {
		return printed.Outcome, errors.New(printed.Error)
	}
	return printed.Outcome, nil
}
