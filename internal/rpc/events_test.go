package rpc

import (
	"fmt"
	"strings"
	"testing"
)

func TestEventsAreReadHoweverTheyAreWritten(t *testing.T) {
	const stream = "id: 1\nevent: message\ndata: {\"method\":\"a\",\ndata: \"params\":{}}\n\n: comment\n\ndata: {\"id\":1,\"result\":{}}\n\n"
	for size := 1; size <= len(stream); size++ {
		var reader EventReader
		var read, text string
		for start := 0; start < len(stream); start += size {
			for _, e := range reader.Read([]byte(stream[start:min(start+size, len(stream))])) {
				read += fmt.Sprintf("[%s %s %t]", e.Method, e.Params, e.IsResponse)
				text += string(e.Text)
			}
		}
		if read != "[a {} false][  false][  true]" || text != stream {
			t.Fatalf("writes of %d bytes gave %s and %q", size, read, text)
		}
	}
}

func TestDeeplyNestedEventsAreRead(t *testing.T) {
	deep := strings.Repeat("[", 2*MaxDepth) + strings.Repeat("]", 2*MaxDepth)
	if e := ParseEvent(FormatEvent([]byte(`{"params":` + deep + `,"method":"a"}`))); e.Method != "a" {
		t.Errorf("the method is %q, want a", e.Method)
	}
}
