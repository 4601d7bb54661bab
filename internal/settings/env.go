// Package settings loads configuration from environment variables and collects
// configuration errors, so that all of them are reported at once.
package settings

import (
	"encoding/json"
	"errors"
	"log/slog"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/kelseyhightower/envconfig"
)

type variable struct {
	name  string
	tag   reflect.StructTag
	field reflect.Value
}

// LoadEnv sets each field of *config that has an envconfig tag and a non-empty variable. A
// field tagged secret:"true" keeps its spaces, and its value is never quoted in an error.
// A duration tagged days:"true" may be given in days.
//
// envconfig only reads the variables as strings, and LoadEnv converts them, because
// envconfig stops at the first bad value and rejects empty and padded ones. Its Decoder
// interface would still stop at the first error, and would need custom field types in the
// public configuration structs.
func LoadEnv(config any) Problems {
	variables := collect(reflect.ValueOf(config).Elem())
	fields := make([]reflect.StructField, len(variables))
	for i, v := range variables {
		fields[i] = reflect.StructField{Name: "V" + strconv.Itoa(i), Type: reflect.TypeFor[string](), Tag: v.tag}
	}
	texts := reflect.New(reflect.StructOf(fields))
	var problems Problems
	problems.Add(envconfig.Process("", texts.Interface()))
	failed := map[string]bool{}
	for i, v := range variables {
		text := texts.Elem().Field(i).String()
		if strings.TrimSpace(text) == "" || failed[v.name] {
			continue
		}
		secret := v.tag.Get("secret") == "true"
		if !secret {
			text = strings.TrimSpace(text)
		}
		err := set(v.field, text, v.tag)
		failed[v.name] = err != nil
		if err != nil && secret {
			problems.Addf(v.name, "the value %v", err)
		} else if err != nil {
			problems.Addf(v.name, "%q %v", text, err)
		}
	}
	return problems
}

// EnvNames returns the names of the variables that LoadEnv reads for config.
func EnvNames(config any) []string {
	var names []string
	for _, v := range collect(reflect.ValueOf(config).Elem()) {
		names = append(names, v.name)
	}
	return names
}

func collect(config reflect.Value) []variable {
	var found []variable
	for field, value := range config.Fields() {
		if name := field.Tag.Get("envconfig"); name != "" {
			found = append(found, variable{name, field.Tag, value})
		} else if field.IsExported() && field.Type.Kind() == reflect.Struct {
			found = append(found, collect(value)...)
		}
	}
	return found
}

func set(field reflect.Value, text string, tag reflect.StructTag) (err error) {
	switch target := field.Addr().Interface().(type) {
	case *bool:
		*target, err = parseBool(text)
	case **bool:
		*target = new(bool)
		**target, err = parseBool(text)
	case *map[string][]string:
		*target, err = parseTable(text)
	case *[]string:
		*target = split(text)
	case *slog.Level:
		*target, err = parseLevel(text)
	case *time.Duration:
		if tag.Get("days") == "true" {
			text = inHours(text)
		}
		*target, err = parseDuration(text)
	case **time.Duration:
		*target = new(time.Duration)
		**target, err = parseDuration(text)
	case *int, *int64:
		var n int64
		n, err = parseCount(text, tag.Get("zero") == "off")
		field.SetInt(n)
	default:
		field.SetString(text)
	}
	return err
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "t", "1", "yes", "y", "on":
		return true, nil
	case "false", "f", "0", "no", "n", "off":
		return false, nil
	}
	return false, errors.New("is not a boolean; use true or false")
}

func parseCount(text string, zeroAllowed bool) (int64, error) {
	n, err := strconv.ParseInt(text, 10, strconv.IntSize)
	if err != nil || n < 0 || n == 0 && !zeroAllowed {
		return 0, errors.New("is not a positive whole number; use digits only")
	}
	return n, nil
}

// inHours converts a whole number of days, such as "30d", to hours. It returns other text unchanged.
func inHours(text string) string {
	number, inDays := strings.CutSuffix(strings.ToLower(text), "d")
	if n, err := strconv.ParseInt(number, 10, 32); err == nil && inDays {
		return strconv.FormatInt(24*n, 10) + "h"
	}
	return text
}

// parseDuration takes a bare number as seconds.
func parseDuration(text string) (time.Duration, error) {
	if _, err := strconv.Atoi(text); err == nil {
		text += "s"
	}
	d, err := time.ParseDuration(strings.ToLower(text))
	if err != nil {
		return 0, errors.New("is not a duration; use one such as 30s, 5m or 1h")
	}
	return d, nil
}

func parseLevel(text string) (slog.Level, error) {
	var level slog.Level
	if strings.EqualFold(text, "warning") {
		text = "warn"
	}
	if level.UnmarshalText([]byte(text)) != nil {
		return 0, errors.New("is not a level; use debug, info, warn or error")
	}
	return level, nil
}

func split(text string) []string {
	var items []string
	for item := range strings.SplitSeq(text, ",") {
		item = strings.TrimSpace(item)
		if item != "" {
			items = append(items, item)
		}
	}
	return items
}

// parseTable reads "name=a b, other=c", or a JSON object of arrays for names with commas or equals signs.
func parseTable(text string) (table map[string][]string, err error) {
	if strings.HasPrefix(text, "{") {
		if json.Unmarshal([]byte(text), &table) != nil {
			return nil, errors.New(`is not a JSON object of arrays; use one such as {"admin":["read","write"]}`)
		}
		return table, nil
	}
	table = map[string][]string{}
	for _, row := range split(text) {
		name, values, _ := strings.Cut(row, "=")
		name = strings.TrimSpace(name)
		if name == "" || strings.TrimSpace(values) == "" || strings.Contains(values, "=") {
			return nil, errors.New("is not a list of name=values; use one such as admin=read write, viewer=read")
		}
		table[name] = append(table[name], strings.Fields(values)...)
	}
	return table, nil
}
