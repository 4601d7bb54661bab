package rpc

import (
	"bytes"
	"encoding/json"
)

// Event is one message from the server: a server-sent event, or a whole JSON response.
type Event struct {
	// Text is the event as it is sent, and Data is the JSON-RPC message in it.
	Text, Data []byte
	// Method and Params are empty for a response, and for an event without a message.
	Method string
	Params []byte
	// IsResponse is set for a result and for an error; IsResult only for a result.
	IsResponse, IsResult bool
	// Result is the raw result of a response that has one.
	Result []byte
	// HasID is set if the event has an ID, by which a client can resume the stream.
	HasID bool
}

var eventEnd = []byte("\n\n")

// EventReader finds whole events in a stream, however the stream is cut into writes.
type EventReader struct{ partial []byte }

// Read returns the events that p completes. They may point into p.
func (r *EventReader) Read(p []byte) (events []Event) {
	if len(r.partial) > 0 {
		p = append(r.partial, p...)
	}
	for {
		end := bytes.Index(p, eventEnd)
		if end < 0 {
			r.partial = bytes.Clone(p)
			return events
		}
		end += len(eventEnd)
		events = append(events, ParseEvent(p[:end]))
		p = p[end:]
	}
}

// ParseEvent reads one whole server-sent event.
func ParseEvent(text []byte) Event {
	var data []byte
	hasID := false
	for line := range bytes.Lines(text) {
		value, isData := bytes.CutPrefix(line, []byte("data:"))
		switch {
		case !isData:
			hasID = hasID || bytes.HasPrefix(line, []byte("id:"))
		case data == nil:
			data = value[:len(value):len(value)]
		default:
			data = append(data, value...)
		}
	}
	e := ParseMessage(bytes.TrimSpace(data))
	e.Text = text
	e.HasID = hasID
	return e
}

// ParseMessage reads a message that is not wrapped in an event.
func ParseMessage(data []byte) Event {
	e := Event{Text: data, Data: data}
	if len(data) == 0 || Members(data, e.readMember) == nil {
		return e
	}
	// The server's own messages may nest deeper than Members allows.
	var members map[string]json.RawMessage
	_ = json.Unmarshal(data, &members) // Anything but an object has no members.
	for name, value := range members {
		_ = e.readMember([]byte(name), value)
	}
	return e
}

func (e *Event) readMember(name, value []byte) error {
	switch string(name) {
	case "method":
		method, _ := Unquote(value)
		e.Method = string(method)
	case "params":
		e.Params = value
	case "result":
		e.IsResponse = true
		e.IsResult = true
		e.Result = value
	case "error":
		e.IsResponse = true
	}
	return nil
}

// FormatEvent returns a server-sent event that holds the message data.
func FormatEvent(data []byte) []byte {
	text := []byte("event: message\n")
	for line := range bytes.Lines(data) {
		text = append(text, "data: "...)
		text = append(text, line...)
	}
	return append(bytes.TrimRight(text, "\n"), eventEnd...)
}

// WithData returns the event's text with another message, and with its ID if it has one.
func (e *Event) WithData(data []byte) []byte {
	var text []byte
	for line := range bytes.Lines(e.Text) {
		if bytes.HasPrefix(line, []byte("id:")) {
			text = append(text, line...)
		}
	}
	return append(text, FormatEvent(data)...)
}

// EditResult returns response after edit has changed the members of its result.
// A message without a result is returned as it is.
func EditResult(response []byte, edit func(result map[string]json.RawMessage)) []byte {
	var envelope, result map[string]json.RawMessage
	if json.Unmarshal(response, &envelope) != nil || json.Unmarshal(envelope["result"], &result) != nil || result == nil {
		return response
	}
	edit(result)
	// Both maps hold only JSON that was just decoded or that edit has encoded.
	envelope["result"], _ = json.Marshal(result)
	edited, _ := json.Marshal(envelope)
	return edited
}
