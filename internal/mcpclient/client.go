// Package mcpclient sends single MCP requests over HTTP and returns the whole response,
// including the status and headers that MCP SDK clients hide.
package mcpclient

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"strings"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
)

const maxAnswerBytes = 16 << 20

// Object is a JSON object.
type Object = map[string]any

// Client sends requests to one endpoint. Copy it to vary a field.
type Client struct {
	URL   string
	Token string
	// V2026 picks protocol version 2026-07-28 over 2025-11-25.
	V2026   bool
	Session string
	// Header is applied last, so it overrides the default headers.
	Header http.Header
	// HTTP is http.DefaultClient when nil.
	HTTP *http.Client
}

// Message is a JSON-RPC message from the server.
type Message struct {
	ID     json.RawMessage `json:"id"`
	Method string          `json:"method"`
	Params json.RawMessage `json:"params"`
	Result json.RawMessage `json:"result"`
	Error  *Error          `json:"error"`
}

// Error is a JSON-RPC error.
type Error struct {
	Code    int             `json:"code"`
	Message string          `json:"message"`
	Data    json.RawMessage `json:"data"`
}

// Err returns nil for a result, an *auth.Error for one of the guard's refusals, or a plain error.
func (m *Message) Err() error {
	if m.Error == nil {
		return nil
	}
	var data struct {
		Reason auth.Reason `json:"reason"`
		Scopes []string    `json:"requiredScopes"`
	}
	if json.Unmarshal(m.Error.Data, &data) != nil || data.Reason == "" {
		return fmt.Errorf("JSON-RPC error %d: %s", m.Error.Code, m.Error.Message)
	}
	return &auth.Error{Reason: data.Reason, Message: m.Error.Message, Scopes: data.Scopes}
}

// Answer is a whole response. Message is the last JSON-RPC message read from the body, or
// zero if there was none.
type Answer struct {
	Status int
	Header http.Header
	Body   []byte
	Message
}

// Body encodes a JSON-RPC request with ID 1 for the client's protocol version.
func (c Client) Body(method mcp.MCPMethod, params Object) ([]byte, error) {
	all := Object{}
	if c.V2026 {
		all["_meta"] = Object{mcp.MetaKeyProtocolVersion: mcp.ProtocolVersion20260728, mcp.MetaKeyClientCapabilities: Object{}}
	}
	maps.Copy(all, params)
	return json.Marshal(Object{"jsonrpc": mcp.JSONRPC_VERSION, "id": 1, "method": method, "params": all})
}

// Open sends an HTTP request with the client's headers. The caller closes the response's body.
func (c Client) Open(ctx context.Context, verb string, body []byte) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, verb, c.URL, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	c.setHeaders(request.Header, body)
	if host := request.Header.Get("Host"); host != "" {
		request.Host = host
	}
	if c.HTTP == nil {
		c.HTTP = http.DefaultClient
	}
	return c.HTTP.Do(request)
}

func (c Client) setHeaders(header http.Header, body []byte) {
	header.Set("Content-Type", "application/json")
	header.Set("Accept", "application/json, text/event-stream")
	header.Set(mcp.HeaderProtocolVersion, mcp.ProtocolVersion20251125)
	if c.Token != "" {
		header.Set("Authorization", "Bearer "+c.Token)
	}
	if c.Session != "" {
		header.Set(mcp.HeaderSessionID, c.Session)
	}
	if c.V2026 {
		header.Set(mcp.HeaderProtocolVersion, mcp.ProtocolVersion20260728)
		var request struct {
			Method mcp.MCPMethod   `json:"method"`
			Params json.RawMessage `json:"params"`
		}
		if json.Unmarshal(body, &request) == nil {
			for name, value := range mcp.StandardHeaders(mcp.ProtocolVersion20260728, request.Method, request.Params) {
				header.Set(name, value)
			}
		}
	}
	maps.Copy(header, c.Header)
}

// Send sends body and reads the whole answer.
func (c Client) Send(ctx context.Context, verb string, body []byte) (*Answer, error) {
	response, err := c.Open(ctx, verb, body)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	answer := &Answer{Status: response.StatusCode, Header: response.Header}
	limited := io.LimitReader(response.Body, maxAnswerBytes)
	if !strings.HasPrefix(response.Header.Get("Content-Type"), "text/event-stream") {
		answer.Body, err = io.ReadAll(limited)
		if err != nil {
			return nil, err
		}
		_ = json.Unmarshal(answer.Body, &answer.Message) // The body need not be JSON-RPC.
		return answer, nil
	}
	var read bytes.Buffer
	// Some servers leave the stream open after the response.
	events := NewEvents(io.TeeReader(limited, &read))
	for verb != http.MethodPost || (answer.Result == nil && answer.Error == nil) {
		message, err := events.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, err
		}
		answer.Message = message
	}
	answer.Body = read.Bytes()
	return answer, nil
}

// Call sends one request and reads the whole answer.
func (c Client) Call(ctx context.Context, method mcp.MCPMethod, params Object) (*Answer, error) {
	body, err := c.Body(method, params)
	if err != nil {
		return nil, err
	}
	return c.Send(ctx, http.MethodPost, body)
}

// Events reads the messages of an event stream.
type Events struct{ lines *bufio.Scanner }

// NewEvents reads from stream.
func NewEvents(stream io.Reader) Events {
	lines := bufio.NewScanner(stream)
	lines.Buffer(nil, maxAnswerBytes)
	return Events{lines}
}

// Next waits for a message, and returns io.EOF once the stream has ended.
func (e Events) Next() (message Message, err error) {
	for e.lines.Scan() {
		if data, ok := bytes.CutPrefix(e.lines.Bytes(), []byte("data:")); ok && len(bytes.TrimSpace(data)) > 0 {
			err = json.Unmarshal(data, &message)
			return message, err
		}
	}
	if err := e.lines.Err(); err != nil {
		return message, err
	}
	return message, io.EOF
}
