package transport

import (
	"fmt"
	"testing"
)

func TestEventsAreReadHoweverTheyAreWritten(t *testing.T) {
	const stream = "id: 1\nevent: message\ndata: {\"method\":\"a\",\ndata: \"params\":{}}\n\n: comment\n\ndata: {\"id\":1,\"result\":{}}\n\n"
	for size := 1; size <= len(stream); size++ {
		var reader eventReader
		var read, text string
		for start := 0; start < len(stream); start += size {
			for _, e := range reader.read([]byte(stream[start:min(start+size, len(stream))])) {
				read += fmt.Sprintf("[%s %s %t]", e.method, e.params, e.isResponse)
				text += string(e.text)
			}
		}
		if read != "[a {} false][  false][  true]" || text != stream {
			t.Fatalf("writes of %d bytes gave %s and %q", size, read, text)
		}
	}
}
