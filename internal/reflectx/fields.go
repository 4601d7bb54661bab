package reflectx

import "reflect"

// Fields finds unexported fields, and notes each one whose name or type is not as expected.
type Fields struct {
	// Missing names those fields. Nothing that Fields has returned may be used unless it is empty.
	Missing []string
}

// Declared returns the field that the struct type owner has under name, if its type fits.
func (f *Fields) Declared(owner reflect.Type, name string, fits func(reflect.Type) bool) (reflect.StructField, bool) {
	if owner.Kind() == reflect.Struct {
		if found, ok := owner.FieldByName(name); ok && fits(found.Type) {
			return found, true
		}
	}
	f.Missing = append(f.Missing, owner.Name()+"."+name)
	return reflect.StructField{}, false
}

// Elements returns the type of the structs that a field points to or maps strings to.
func (f *Fields) Elements(owner reflect.Type, name string) reflect.Type {
	found, ok := f.Declared(owner, name, func(t reflect.Type) bool {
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

// Accessor returns a pointer to one field of an addressable struct.
type Accessor[T any] func(owner reflect.Value) *T

// Access returns the accessor for a field of type T. If there is no such field, the accessor returns a spare value.
func Access[T any](f *Fields, owner reflect.Type, name string) Accessor[T] {
	found, ok := f.Declared(owner, name, func(t reflect.Type) bool { return t == reflect.TypeFor[T]() })
	if !ok {
		return func(reflect.Value) *T { return new(T) }
	}
	return func(owner reflect.Value) *T { return (*T)(owner.FieldByIndex(found.Index).Addr().UnsafePointer()) }
}

// PointerTo returns a pointer to owner's field of type T.
func PointerTo[T any](f *Fields, owner reflect.Value, name string) *T {
	return Access[T](f, owner.Type(), name)(owner)
}

// Writable returns an unexported field of an unexported type as a value that can be read and set.
func Writable(owner reflect.Value, name string) reflect.Value {
	field := owner.FieldByName(name)
	if !field.IsValid() {
		return field
	}
	return reflect.NewAt(field.Type(), field.Addr().UnsafePointer()).Elem()
}
