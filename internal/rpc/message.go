package rpc

import (
	"bytes"
	"encoding/json"
	"errors"

	"github.com/mcpguard-go/mcpguard/auth"
)

const (
	maxMethodBytes = 128
	maxNameBytes   = 8 << 10
)

// Kind says what sort of definition a message names.
type Kind string

// The kinds of definition.
const (
	Tool     Kind = "tool"
	Resource Kind = "resource"
	Prompt   Kind = "prompt"
	// Notification is the kind of a notification's handler, whose name is the method.
	Notification Kind = "notification"
	// Route is the kind of a plain HTTP route.
	Route Kind = "route"
)

// Message is the part of a message that matters for authorization. Raw fields point into the body.
type Message struct {
	// ID is raw JSON, and nil in a notification.
	ID []byte
	// Method is empty in a response.
	Method string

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
	// Resources holds the URIs that a subscriptions/listen request subscribes to.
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
	m.Method = name
	if IsNull(params) {
		params = []byte("{}")
	}
	if m.ID == nil {
		m.Params = params
	}
	switch m.Method {
	case MethodCallTool:
		return m.readInvocation(Tool, params)
	case MethodGetPrompt:
		return m.readInvocation(Prompt, params)
	case MethodGetTask, MethodTaskResult, MethodCancelTask:
		m.TaskID, err = textMember(params, "taskId")
	case MethodReadResource, MethodSubscribe, MethodUnsubscribe:
		m.Kind = Resource
		m.Name, err = textMember(params, "uri")
	case MethodComplete:
		return m.readCompletion(params)
	case MethodListen:
		return m.readSubscriptions(params)
	}
	return err
}

func (m *Message) readInvocation(kind Kind, params []byte) error {
	m.Kind = kind
	var member [4][]byte
	err := pick(params, member[:], "name", "arguments", "task", "requestState")
	if err != nil {
		return err
	}
	m.Arguments = member[1]
	m.AsTask = kind == Tool && !IsNull(member[2])
	m.Name, err = text(member[0], "name")
	if m.AsTask && !IsNull(member[3]) {
		// A task tool passes no middleware, so nothing would verify the state.
		return Refusef(auth.ReasonInvalidArguments, "a task takes no requestState")
	}
	return err
}

func (m *Message) readCompletion(params []byte) error {
	var member [3][]byte
	if err := pick(params, member[:], "ref", "context"); err != nil {
		return err
	}
	if err := m.readReference(member[0]); err != nil || IsNull(member[1]) {
		return err
	}
	err := pick(member[1], member[2:], "arguments")
	m.Arguments = member[2]
	return badParams(err, "context must be an object")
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

func (m *Message) readSubscriptions(params []byte) error {
	var filter, member [1][]byte
	if err := pick(params, filter[:], "notifications"); err != nil || IsNull(filter[0]) {
		return err
	}
	if err := pick(filter[0], member[:], "resourceSubscriptions"); err != nil || member[0] == nil {
		return badParams(err, "notifications must be an object")
	}
	var uris []json.RawMessage
	if json.Unmarshal(member[0], &uris) != nil || len(uris) > MaxSubscriptions {
		return Refusef(auth.ReasonInvalidArguments, "resourceSubscriptions must be an array of at most %d URIs", MaxSubscriptions)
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

func textMember(object []byte, name string) (string, error) {
	var member [1][]byte
	if err := pick(object, member[:], name); err != nil {
		return "", err
	}
	return text(member[0], name)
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
