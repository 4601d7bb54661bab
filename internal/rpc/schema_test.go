package rpc_test

import (
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

func TestSchemaNamesAreFoundThroughCompositions(t *testing.T) {
	const a, b = `{"properties":{"a":{"properties":{"nested":{}}}}}`, `{"required":["b"]}`
	for _, text := range []string{
		`{"allOf":[` + a + `,{"anyOf":[{"oneOf":[` + b + `]}]}]}`,
		`{"if":` + a + `,"then":true,"else":` + b + `}`,
		`{"then":` + a + `,"dependentRequired":{"a":["b"]}}`,
		`{"dependentSchemas":{"b":` + a + `}}`,
		`{"$ref":"#/$defs/x~1y%20z","$defs":{"x/y z":{"allOf":[{"$ref":"#"},{"$ref":"#/list/0"},` + a + `]},"unused":{"required":["c"]}},"list":[` + b + `]}`,
		`{"$ref":"#x","$defs":{"x":{"$anchor":"x","$dynamicRef":"other.json","required":["a"]},"y":{"$id":"https://a.test/other.json","required":["b"]}}}`,
	} {
		if schema := rpc.ParseSchema([]byte(text)); strings.Join(schema.Names(), " ") != "a b" || schema.Unreadable {
			t.Errorf("%s declares %q, unreadable %t; want a and b", text, schema.Names(), schema.Unreadable)
		}
	}
}

func TestSchemaLacksOnlyWhatItRulesOut(t *testing.T) {
	for text, lacks := range map[string]bool{
		`{"type":"object"}`:                                      false,
		`{"properties":{"team":{}}}`:                             false,
		`{"properties":{"Team":{}}}`:                             true,
		`{"properties":{"x":{}},"patternProperties":{"^te":{}}}`: false,
	} {
		if schema := rpc.ParseSchema([]byte(text)); schema.Lacks("team") != lacks {
			t.Errorf("%s: Lacks is %t", text, !lacks)
		}
	}
}
