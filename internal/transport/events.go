package transport

import (
	"bytes"
	"encoding/json"
	"io"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// event is a server-sent event, with the message in it.
type event struct {
	text, data []byte
	// method is empty for a response, and for an event with no message.
	method     string
	params     []byte
	isResponse bool
}

var eventEnd = []byte("\n\n")

// eventReader finds whole events in a stream, however it is cut into writes.
// With an event store, mcp-go writes an event's ID apart from its data.
type eventReader struct{ partial []byte }

// read returns the events that p completes. Their text may point into p.
func (r *eventReader) read(p []byte) (events []event) {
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
		events = append(events, parseEvent(p[:end]))
		p = p[end:]
	}
}

func parseEvent(text []byte) event {
	e := event{text: text}
	var data []byte
	for line := range bytes.Lines(text) {
		if value, ok := bytes.CutPrefix(line, []byte("data:")); ok && data == nil {
			data = value[:len(value):len(value)]
		} else if ok {
			data = append(data, value...)
		}
	}
	e.data = data
	// What is not a message has no method.
	_ = rpc.Members(data, func(name, value []byte) error {
		switch string(name) {
		case "method":
			method, _ := rpc.Unquote(value)
			e.method = string(method)
		case "params":
			e.params = value
		case "result", "error":
			e.isResponse = true
		}
		return nil
	})
	return e
}

func writeEvent(w io.Writer, message any) {
	if data, err := json.Marshal(message); err == nil {
		_, _ = io.WriteString(w, "event: message\ndata: "+string(data)+"\n\n")
	}
}
