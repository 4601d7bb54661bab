package mcpgo

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
)

func TestBothFormsOfASchemaDeclareTheSameArguments(t *testing.T) {
	for _, text := range []string{
		`{"properties":{"a":{},"b":{}}}`,
		`{"properties":{"a":{}},"required":["b"]}`,
		`{"allOf":[{"properties":{"a":{}}},{"$ref":"#/$defs/b"}],"$defs":{"b":{"required":["b"]}}}`,
	} {
		structured := mcp.NewTool("t")
		if err := json.Unmarshal([]byte(text), &structured.InputSchema); err != nil {
			t.Fatal(err)
		}
		for _, tool := range []mcp.Tool{mcp.NewToolWithRawSchema("t", "", json.RawMessage(text)), structured} {
			if names := ToolDefinition(&tool).Signature.Arguments(nil).Names(); strings.Join(names, " ") != "a b" {
				t.Errorf("%s declares %q, want a and b", text, names)
			}
		}
	}
}
