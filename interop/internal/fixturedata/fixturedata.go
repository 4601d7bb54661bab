// Package fixturedata holds the parts of the conformance fixtures that depend on no SDK.
package fixturedata

import (
	"crypto/rand"
	"fmt"
)

const (
	// Scope is what every definition needs behind a guard.
	Scope = "fixture:use"
	// Description is set on every definition, since the suite fails one that has none.
	Description = "For the conformance suite"
	// InputToolPrefix begins the names of the tools that return input requests.
	InputToolPrefix = "test_input_required_result_"
)

// These hold only each format's signature, since the suite decodes neither.
const (
	PNG = "\x89PNG\r\n\x1a\n"
	WAV = "RIFF\x04\x00\x00\x00WAVE"
)

// The URIs that the suite reads.
const (
	TextURI      = "test://static-text"
	BinaryURI    = "test://static-binary"
	WatchedURI   = "test://watched-resource"
	DataTemplate = "test://template/{id}/data"
)

// The forms that the tools ask the user to fill in.
const (
	AccountForm = `{"type": "object", "required": ["username", "email"],
		"properties": {"username": {"type": "string"}, "email": {"type": "string"}}}`
	// DefaultsForm has the names and defaults that the suite compares.
	DefaultsForm = `{"type": "object", "properties": {
		"name": {"type": "string", "default": "John Doe"},
		"age": {"type": "integer", "default": 30},
		"score": {"type": "number", "default": 95.5},
		"status": {"type": "string", "enum": ["active", "inactive", "pending"], "default": "active"},
		"verified": {"type": "boolean", "default": true}}}`
	// EnumsForm allows the values that the suite answers with.
	EnumsForm = `{"type": "object", "properties": {
		"untitledSingle": {"type": "string", "enum": ["option1", "option2"]},
		"titledSingle": {"type": "string", "oneOf": [{"const": "value1", "title": "One"}, {"const": "value2", "title": "Two"}]},
		"legacyEnum": {"type": "string", "enum": ["opt1", "opt2"], "enumNames": ["One", "Two"]},
		"untitledMulti": {"type": "array", "items": {"type": "string", "enum": ["option1", "option2"]}},
		"titledMulti": {"type": "array", "items": {"anyOf": [{"const": "value1", "title": "One"}, {"const": "value2", "title": "Two"}]}}}}`
)

// FieldForm returns a form with one required field.
func FieldForm(name, kind string) string {
	return fmt.Sprintf(`{"type": "object", "properties": {%q: {"type": %q}}, "required": [%[1]q]}`, name, kind)
}

// KeywordSchema has each keyword of JSON Schema 2020-12 that must survive a listing.
const KeywordSchema = `{
	"$schema": "https://json-schema.org/draft/2020-12/schema",
	"type": "object",
	"$defs": {"address": {"$anchor": "addressDef", "type": "object"}},
	"properties": {"address": {"$ref": "#/$defs/address"}, "parcel": {"type": "boolean"}, "locker": {"type": "integer"}},
	"allOf": [{"anyOf": [{"required": ["address"]}, {"required": ["locker"]}]}],
	"if": {"required": ["parcel"]},
	"then": {"required": ["locker"]},
	"else": {"required": ["address"]},
	"additionalProperties": false
}`

// HeaderSchema has an argument that clients repeat in a header.
const HeaderSchema = `{"type": "object", "properties": {"region": {"type": "string", "x-mcp-header": "Region"}}}`

// RoundStates returns a requestState for each round of a call, and the round of each state.
// The states are random, so that an altered one is unknown. A call without a state is in round 0.
func RoundStates(rounds int) (states []string, roundOf map[string]int) {
	states = make([]string, rounds)
	roundOf = map[string]int{"": 0}
	for i := range states {
		states[i] = rand.Text()
		roundOf[states[i]] = i
	}
	return states, roundOf
}
