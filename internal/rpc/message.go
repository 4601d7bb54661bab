// Package peek reads from a JSON-RPC message what the gate decides on.
//
// Authorization rests on the body, never on the Mcp-Method and Mcp-Name
// headers, which older requests may fill with anything. A message that two
// JSON decoders could read differently is refused.
package rpc

import (
	"bytes"
	"encoding/json"
	"errors"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/updates"
)

const (
	maxMethodBytes = 128
	maxNameBytes   = 8 << 10
)

// Kind is the sort of thing that a message names.
type Kind string

// The kinds of thing.
const (
	Tool     Kind = "tool"
	Resource Kind = "resource"
	Prompt   Kind = "prompt"
	// Notification is the kind of a notification's handler, whose name is the method.
	Notification Kind = "notification"
)

// Message is the part of a message that matters for authorization. Raw fields point into the body.
type Message struct {
	// ID is raw JSON, and nil in a notification.
	ID []byte
	// Method is empty in a response.
	Method mcp.MCPMethod

	// Kind and Name say what the message calls, reads, completes or subscribes to.
	Kind Kind
	Name string
	// Arguments is the raw arguments of a tool or prompt, or those that a completion has so far.
	Arguments []byte
	// AsTask is set when a tool call asks to run as a task.
	AsTask bool
	// TaskID is the task that the message asks about.
	TaskID string
	// Params is the raw params of a notification.
	Params []byte
	// Resources is what a subscriptions/listen wants to hear of.
	Resources []string
}

// Read fills m from body. On an error m holds what could be read, such as the ID.
func (m *Message) Read(body []byte) *auth.Error {
	var envelope [3][]byte
	err := pick(body, envelope[:], "id", "method", "params")
	id, method, params := envelope[0], envelope[1], envelope[2]
	switch {
	case IsNull(id):
	case id[0] == '"' || id[0] == '-' || '0' <= id[0] && id[0] <= '9':
		m.ID = id
	case err == nil:
		err = Refusef(auth.ReasonInvalidRequest, "id must be a string or a number")
	}
	if err == nil {
		err = m.readCall(method, params)
	}
	if err == nil {
		return nil
	}
	refusal, ok := errors.AsType[*auth.Error](err)
	switch {
	case errors.Is(err, ErrTooDeep):
		return Refusef(auth.ReasonTooLarge, "the message is %v", err)
	case !json.Valid(body):
		return Refusef(auth.ReasonParseError, "the request body is not valid JSON")
	case !ok:
		return Refusef(auth.ReasonInvalidRequest, "a message and its params must each be one JSON object; batches are not supported")
	}
	return refusal
}

// IsNotification reports whether the message, which Read has filled, has a method and no ID.
func (m *Message) IsNotification() bool { return m.Params != nil && m.Method != "" }

func (m *Message) readCall(method, params []byte) error {
	name, err := text(method, "method")
	if err != nil || len(name) > maxMethodBytes {
		return Refusef(auth.ReasonInvalidRequest, "method must be a string of at most %d bytes", maxMethodBytes)
	}
	m.Method = mcp.MCPMethod(name)
	if IsNull(params) {
		params = []byte("{}")
	}
	if m.ID == nil {
		m.Params = params
	}
	var member [4][]byte
	switch m.Method {
	case mcp.MethodToolsCall, mcp.MethodPromptsGet:
		if m.Kind = Tool; m.Method == mcp.MethodPromptsGet {
			m.Kind = Prompt
		}
		if err = pick(params, member[:], "name", "arguments", "task", "requestState"); err == nil {
			m.Arguments, m.AsTask = member[1], m.Kind == Tool && !IsNull(member[2])
			m.Name, err = text(member[0], "name")
		}
		if m.AsTask && !IsNull(member[3]) {
			// A task tool passes no middleware, so nothing would check the seal.
			err = Refusef(auth.ReasonInvalidArguments, "a task takes no requestState")
		}
	case mcp.MethodTasksGet, mcp.MethodTasksResult, mcp.MethodTasksCancel:
		if err = pick(params, member[:], "taskId"); err == nil {
			m.TaskID, err = text(member[0], "taskId")
		}
	case mcp.MethodResourcesRead, mcp.MethodResourcesSubscribe, mcp.MethodResourcesUnsubscribe:
		m.Kind = Resource
		if err = pick(params, member[:], "uri"); err == nil {
			m.Name, err = text(member[0], "uri")
		}
	case mcp.MethodCompletionComplete:
		if err = pick(params, member[:], "ref", "context"); err == nil {
			err = m.readReference(member[0])
		}
		if err == nil && !IsNull(member[1]) {
			err = badParams(pick(member[1], member[2:], "arguments"), "context must be an object")
			m.Arguments = member[2]
		}
	case mcp.MethodSubscriptionsListen:
		if err = pick(params, member[:], "notifications"); err == nil {
			err = m.readSubscriptions(member[0])
		}
	default:
	}
	return err
}

func (m *Message) readReference(ref []byte) error {
	var member [3][]byte
	if err := pick(ref, member[:], "type", "name", "uri"); err != nil {
		return badParams(err, "ref must be an object")
	}
	var err error
	switch kind, _ := Unquote(member[0]); string(kind) {
	case "ref/prompt":
		m.Kind = Prompt
		m.Name, err = text(member[1], "name")
	case "ref/resource":
		m.Kind = Resource
		m.Name, err = text(member[2], "uri")
	default:
		err = Refusef(auth.ReasonInvalidArguments, "ref.type must be ref/prompt or ref/resource")
	}
	return err
}

func (m *Message) readSubscriptions(filter []byte) error {
	if IsNull(filter) {
		return nil
	}
	var member [1][]byte
	if err := pick(filter, member[:], "resourceSubscriptions"); err != nil || member[0] == nil {
		return badParams(err, "notifications must be an object")
	}
	var uris []json.RawMessage
	if json.Unmarshal(member[0], &uris) != nil || len(uris) > updates.MaxSubscriptions {
		return Refusef(auth.ReasonInvalidArguments, "resourceSubscriptions must be an array of at most %d URIs", updates.MaxSubscriptions)
	}
	for _, raw := range uris {
		uri, err := text(raw, "a subscription's URI")
		if err != nil {
			return err
		}
		m.Resources = append(m.Resources, uri)
	}
	return nil
}

func badParams(err error, message string) error {
	if errors.Is(err, ErrSyntax) {
		return &auth.Error{Reason: auth.ReasonInvalidArguments, Message: message}
	}
	return err
}

// pick puts the members called names into found. encoding/json matches struct
// fields in any case and merges repeats, so both are refused.
func pick(object []byte, found [][]byte, names ...string) error {
	return Members(object, func(name, value []byte) error {
		for i, wanted := range names {
			if !bytes.EqualFold(name, []byte(wanted)) {
				continue
			}
			if string(name) != wanted || found[i] != nil {
				return Refusef(auth.ReasonInvalidRequest, "the member %q is repeated or spelled in another case", wanted)
			}
			found[i] = value
		}
		return nil
	})
}

func text(raw []byte, what string) (string, error) {
	if IsNull(raw) {
		return "", nil
	}
	value, ok := Unquote(raw)
	if !ok || len(value) > maxNameBytes {
		return "", Refusef(auth.ReasonInvalidArguments, "%s must be a string of at most %d bytes", what, maxNameBytes)
	}
	return string(value), nil
}
