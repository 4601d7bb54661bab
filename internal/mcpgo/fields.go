package mcpgo

import (
	"fmt"
	"reflect"
	"strings"
)

// fields finds the unexported fields of mcp-go's types, and notes each one that is not as expected.
type fields struct{ missing []string }

// declared returns the field that owner, a struct type, has under name, if its type fits.
func (f *fields) declared(owner reflect.Type, name string, fits func(reflect.Type) bool) (reflect.StructField, bool) {
	if owner.Kind() == reflect.Struct {
		if found, ok := owner.FieldByName(name); ok && fits(found.Type) {
			return found, true
		}
	}
	f.missing = append(f.missing, owner.Name()+"."+name)
	return reflect.StructField{}, false
}

// elements returns the type of the structs that a field points to or maps strings to.
func (f *fields) elements(owner reflect.Type, name string) reflect.Type {
	found, ok := f.declared(owner, name, func(t reflect.Type) bool {
		return t.Kind() == reflect.Pointer || t.Kind() == reflect.Map && t.Key() == reflect.TypeFor[string]()
	})
	if !ok {
		return reflect.TypeFor[struct{}]()
	}
	element := found.Type.Elem()
	if element.Kind() == reflect.Pointer {
		return element.Elem()
	}
	return element
}

func (f *fields) err() error {
	if f.missing == nil {
		return nil
	}
	return fmt.Errorf("this version of mcp-go cannot be guarded, because it has changed %s; update mcpguard, or run: go get github.com/mark3labs/mcp-go@%s",
		strings.Join(f.missing, ", "), TestedVersion)
}

// accessor returns a pointer to one field of an addressable struct.
type accessor[T any] func(owner reflect.Value) *T

// access returns the accessor for a field of type T. If there is no such field, it leads to a spare value.
func access[T any](f *fields, owner reflect.Type, name string) accessor[T] {
	found, ok := f.declared(owner, name, func(t reflect.Type) bool { return t == reflect.TypeFor[T]() })
	if !ok {
		return func(reflect.Value) *T { return new(T) }
	}
	return func(owner reflect.Value) *T { return (*T)(owner.FieldByIndex(found.Index).Addr().UnsafePointer()) }
}

// pointerTo returns a pointer to owner's field of type T.
func pointerTo[T any](f *fields, owner reflect.Value, name string) *T {
	return access[T](f, owner.Type(), name)(owner)
}

// writable returns an unexported field of an unexported type as a value that can be read and set.
func writable(owner reflect.Value, name string) reflect.Value {
	field := owner.FieldByName(name)
	if !field.IsValid() {
		return field
	}
	return reflect.NewAt(field.Type(), field.Addr().UnsafePointer()).Elem()
}
