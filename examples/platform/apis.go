package main

import (
	"context"
	"encoding/json"
	"slices"
)

func listAPIs(ctx context.Context, in input) (any, error) {
	found, err := loadApp(ctx, in.App)
	if err != nil {
		return nil, err
	}
	var apis []object
	for _, action := range actionsOf(recordRules) {
		if action == "query" || !found.Archived {
			apis = append(apis, object{"tool": "records", "action": action, "needs": recordRules[action].String()})
		}
	}
	return struct {
		summary
		APIs []object `json:"apis"`
	}{found.summary, apis}, nil
}

// getAPISchema infers a schema from the records. It shows names and types, and never a value, since app keys may call it.
func getAPISchema(ctx context.Context, in input) (any, error) {
	found, err := loadApp(ctx, in.App)
	if err != nil {
		return nil, err
	}
	total := 0
	uses := map[string]int{}
	types := map[string][]string{}
	err = eachRecord(ctx, found, func(r record) error {
		var fields map[string]json.RawMessage
		if err := json.Unmarshal(r.Value, &fields); err != nil {
			return err
		}
		total++
		for name, value := range fields {
			uses[name]++
			if kind := typeOf(value); !slices.Contains(types[name], kind) {
				types[name] = append(types[name], kind)
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	properties := object{}
	required := []string{}
	for name, kinds := range types {
		slices.Sort(kinds)
		properties[name] = object{"type": kinds}
		if uses[name] == total {
			required = append(required, name)
		}
	}
	slices.Sort(required)
	return object{"app": found.Name, "schema": object{"type": "object", "properties": properties, "required": required}}, nil
}

func typeOf(value json.RawMessage) string {
	switch value[0] {
	case '{':
		return "object"
	case '[':
		return "array"
	case '"':
		return "string"
	case 't', 'f':
		return "boolean"
	case 'n':
		return "null"
	}
	return "number"
}
