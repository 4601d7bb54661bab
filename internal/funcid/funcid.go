// Package funcid compares functions, which Go's == does not.
package funcid

import (
	"reflect"
	"unsafe"
)

// ID is equal for copies of one function value, and differs between two
// closures that captured their own variables. It keeps the function alive.
type ID struct{ closure unsafe.Pointer }

// Of returns the ID of f, which must be a function.
func Of[F any](f F) ID {
	if reflect.TypeFor[F]().Kind() != reflect.Func {
		panic("funcid: not a function")
	}
	// A function value is a pointer to its closure.
	return ID{*(*unsafe.Pointer)(unsafe.Pointer(&f))} //nolint:gosec // The pointer is only compared.
}

// Code returns the address of f's code, which all closures of one function literal share.
func Code[F any](f F) uintptr { return reflect.ValueOf(f).Pointer() }
