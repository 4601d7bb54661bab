// Package reflectx does what Go's rules do not allow directly: it compares
// functions, and it reaches the unexported fields of an SDK's types.
package reflectx

import (
	"reflect"
	"unsafe"
)

// FuncID is equal for copies of one function value, and differs between two
// closures that captured their own variables. It keeps the function alive.
type FuncID struct{ closure unsafe.Pointer }

// FuncIDOf returns the FuncID of f, which must be a function.
func FuncIDOf[F any](f F) FuncID {
	if reflect.TypeFor[F]().Kind() != reflect.Func {
		panic("funcid: not a function")
	}
	// A function value is a pointer to its closure.
	return FuncID{*(*unsafe.Pointer)(unsafe.Pointer(&f))} //nolint:gosec // The pointer is only compared.
}

// FuncCode returns the address of f's code, which all closures of one function literal share.
func FuncCode[F any](f F) uintptr { return reflect.ValueOf(f).Pointer() }
