package sdkguard

import (
	"encoding/json"
	"fmt"

	"github.com/google/jsonschema-go/jsonschema"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/yosida95/uritemplate/v3"

	"github.com/mcpguard-go/mcpguard/internal/policy"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// toolSignature is read once, since the SDK forbids changing a tool after it has been added.
type toolSignature struct {
	schema rpc.Schema
	hints  policy.Hints
	// resolved is nil unless the schema may have defaults.
	resolved *jsonschema.Resolved
}

func (t *toolSignature) Arguments(*rpc.SchemaCache) *rpc.Schema { return &t.schema }
func (t *toolSignature) Hints() policy.Hints                    { return t.hints }

// WithDefaults adds the schema's defaults as the SDK does for a typed handler. Arguments that are not an object stay as they are.
func (t *toolSignature) WithDefaults(arguments []byte) []byte {
	if t.resolved == nil || rpc.CheckArguments(arguments, t.schema) != nil {
		return arguments
	}
	decoded := rpc.DecodeArguments(arguments)
	if t.resolved.ApplyDefaults(&decoded) != nil {
		return arguments // The SDK fails in the same way, and runs no typed handler.
	}
	return rpc.EncodeArguments(decoded)
}

// resolveDefaults returns nil for a schema that has no defaults or that the SDK could not use for a typed tool.
func resolveDefaults(text []byte) *jsonschema.Resolved {
	var schema jsonschema.Schema
	if json.Unmarshal(text, &schema) != nil || !hasDefaults(&schema) {
		return nil
	}
	resolved, _ := schema.Resolve(nil)
	return resolved
}

// hasDefaults looks where ApplyDefaults does: in properties, at any depth.
func hasDefaults(schema *jsonschema.Schema) bool {
	for _, property := range schema.Properties {
		if property != nil && (property.Default != nil || hasDefaults(property)) {
			return true
		}
	}
	return false
}

func describeTool(tool *mcp.Tool) policy.Definition {
	text, _ := json.Marshal(tool.InputSchema) // Without text, the schema counts as unreadable.
	signature := &toolSignature{schema: rpc.ParseSchema(text), resolved: resolveDefaults(text)}
	if hints := tool.Annotations; hints != nil {
		signature.hints = policy.Hints{
			ReadOnly:    new(hints.ReadOnlyHint),
			Destructive: hints.DestructiveHint,
			Idempotent:  new(hints.IdempotentHint),
			OpenWorld:   hints.OpenWorldHint,
		}
	}
	return policy.Definition{Name: tool.Name, Signature: signature}
}

func describePrompt(prompt *mcp.Prompt) policy.Definition {
	var names policy.PromptArguments
	for _, argument := range prompt.Arguments {
		if argument != nil {
			names = append(names, argument.Name)
		}
	}
	return policy.Definition{Name: prompt.Name, Signature: names}
}

func describeResource(resource *mcp.Resource) policy.Definition {
	return policy.Definition{Name: resource.URI}
}

func describeTemplate(template *mcp.ResourceTemplate) policy.Definition {
	parsed, err := uritemplate.New(template.URITemplate)
	if err != nil {
		panic(fmt.Sprintf("mcpguard: the resource template %q is malformed: %v", template.URITemplate, err))
	}
	return policy.Definition{Name: template.URITemplate, Template: parsed}
}
