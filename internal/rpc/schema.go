package rpc

import (
	"bytes"
	"encoding/json"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
)

// Schema holds the names of the top-level arguments that a definition declares. The zero value declares none.
type Schema struct {
	names    map[string]any
	patterns []*regexp.Regexp
	// Unreadable is set if a part of the schema, such as a reference to another document, could not be followed.
	Unreadable bool
}

// SchemaWith returns the schema that declares names.
func SchemaWith(names []string) Schema {
	s := Schema{names: map[string]any{}}
	for _, name := range names {
		s.names[name] = nil
	}
	return s
}

// SchemaOfProperties returns the schema that declares the keys of properties. It keeps the map.
func SchemaOfProperties(properties map[string]any) Schema { return Schema{names: properties} }

// SchemaCache remembers the last schema that it parsed. A nil cache remembers nothing.
type SchemaCache struct{ last atomic.Pointer[parsedSchema] }

type parsedSchema struct {
	text   []byte
	schema Schema
}

// Parse is ParseSchema, but it parses the same text only once.
func (c *SchemaCache) Parse(text []byte) *Schema {
	if c == nil {
		return new(ParseSchema(text))
	}
	last := c.last.Load()
	if last == nil || !bytes.Equal(last.text, text) {
		last = &parsedSchema{bytes.Clone(text), ParseSchema(text)}
		c.last.Store(last)
	}
	return &last.schema
}

// ParseSchema reads a JSON Schema, following its compositions and its references to itself.
func ParseSchema(text []byte) Schema {
	reader := schemaReader{Schema: SchemaWith(nil), followed: map[string]bool{}}
	if json.Unmarshal(text, &reader.root) != nil {
		return Schema{Unreadable: true}
	}
	reader.read(reader.root)
	return reader.Schema
}

// Lacks reports whether the schema declares arguments, and name is not among them.
func (s *Schema) Lacks(name string) bool {
	_, declared := s.names[name]
	matches := func(pattern *regexp.Regexp) bool { return pattern.MatchString(name) }
	return len(s.names) > 0 && !s.Unreadable && !declared && !slices.ContainsFunc(s.patterns, matches)
}

// Equal reports whether two schemas, either of which may be nil, declare the same names.
func (s *Schema) Equal(other *Schema) bool {
	if s == other || s == nil || other == nil {
		return s == other
	}
	return maps.EqualFunc(s.names, other.names, func(_, _ any) bool { return true })
}

// Names returns the declared names, sorted.
func (s *Schema) Names() []string { return slices.Sorted(maps.Keys(s.names)) }

type schemaReader struct {
	Schema
	root any
	// followed ends a cycle of references.
	followed map[string]bool
}

// read collects the names from a schema, or from an array of schemas or of
// names. It follows the keywords that apply to the same object (JSON Schema 2020-12, section 10.2).
func (r *schemaReader) read(node any) {
	switch node := node.(type) {
	case string:
		r.names[node] = nil
	case []any:
		for _, item := range node {
			r.read(item)
		}
	case map[string]any:
		for keyword, value := range node {
			r.readKeyword(keyword, value)
		}
	}
}

func (r *schemaReader) readKeyword(keyword string, value any) {
	members, _ := value.(map[string]any)
	switch keyword {
	case "properties":
		for name := range members {
			r.names[name] = nil
		}
	case "patternProperties":
		for text := range members {
			if pattern, err := regexp.Compile(text); err == nil {
				r.patterns = append(r.patterns, pattern)
			}
		}
	case "dependentSchemas", "dependentRequired", "dependencies":
		for name, dependent := range members {
			r.names[name] = nil
			r.read(dependent)
		}
	case "required", "allOf", "anyOf", "oneOf", "if", "then", "else":
		r.read(value)
	case "$ref", "$dynamicRef":
		if reference, _ := value.(string); !r.followed[reference] {
			r.followed[reference] = true
			target := r.resolve(reference)
			r.Unreadable = r.Unreadable || target == nil
			r.read(target)
		}
	}
}

// resolve returns the part of the schema that reference names, or nil.
func (r *schemaReader) resolve(reference string) any {
	document, fragment, _ := strings.Cut(reference, "#")
	node := r.root
	if document != "" {
		node = findSchema(node, func(schema map[string]any) bool {
			id, _ := schema["$id"].(string)
			return id == document || strings.HasSuffix(id, "/"+document) || id != "" && strings.HasSuffix(document, "/"+id)
		})
	}
	fragment, err := url.PathUnescape(fragment)
	if err != nil {
		return nil
	}
	if fragment != "" && fragment[0] != '/' {
		return findSchema(node, func(schema map[string]any) bool {
			return schema["$anchor"] == fragment || schema["$dynamicAnchor"] == fragment || schema["$id"] == "#"+fragment
		})
	}
	for _, token := range strings.Split(fragment, "/")[1:] {
		node = child(node, pointerEscapes.Replace(token))
	}
	return node
}

// RFC 6901, section 4.
var pointerEscapes = strings.NewReplacer("~1", "/", "~0", "~")

func child(node any, token string) any {
	if items, ok := node.([]any); ok {
		if i, err := strconv.Atoi(token); err == nil && i >= 0 && i < len(items) {
			return items[i]
		}
	}
	members, _ := node.(map[string]any)
	return members[token]
}

func findSchema(node any, matches func(map[string]any) bool) any {
	children, _ := node.([]any)
	if members, ok := node.(map[string]any); ok {
		if matches(members) {
			return members
		}
		children = slices.Collect(maps.Values(members))
	}
	for _, child := range children {
		if found := findSchema(child, matches); found != nil {
			return found
		}
	}
	return nil
}
