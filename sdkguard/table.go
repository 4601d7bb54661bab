package sdkguard

import (
	"reflect"
	"slices"
	"sync"

	"github.com/mcpguard-go/mcpguard/internal/reflectx"
)

// table is one of the SDK's sets of definitions D with their handlers H.
type table[D, H any] struct {
	mu *sync.Mutex
	// entries maps a name to a pointer to the SDK's struct of a definition and a handler.
	entries reflect.Value
	// nameOf is the function by which the SDK finds an entry's name as it adds the entry.
	nameOf     reflect.Value
	definition reflectx.Accessor[*D]
	handler    reflectx.Accessor[H]
	// boundCode is the code of the handlers that bind makes for this table.
	boundCode uintptr
}

func (t *table[D, H]) open(f *reflectx.Fields, private reflect.Value, setName, definitionName string) {
	setType := f.Elements(private.Type(), setName)
	entryType := f.Elements(setType, "features")
	entryPointer := reflect.PointerTo(entryType)
	name := reflect.TypeFor[string]()
	f.Declared(setType, "features", func(t reflect.Type) bool { return t == reflect.MapOf(name, entryPointer) })
	f.Declared(setType, "uniqueID", func(t reflect.Type) bool {
		return t == reflect.FuncOf([]reflect.Type{entryPointer}, []reflect.Type{name}, false)
	})
	t.mu = reflectx.PointerTo[sync.Mutex](f, private, "mu")
	t.definition = reflectx.Access[*D](f, entryType, definitionName)
	t.handler = reflectx.Access[H](f, entryType, "handler")
	if f.Missing == nil {
		set := reflectx.Writable(private, setName).Elem()
		t.entries = reflectx.Writable(set, "features")
		t.nameOf = reflectx.Writable(set, "uniqueID")
	}
}

// get returns what is registered under name, or nils.
func (t *table[D, H]) get(name string) (definition *D, handler H) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if entry := t.entries.MapIndex(reflect.ValueOf(name)); entry.IsValid() {
		return *t.definition(entry.Elem()), *t.handler(entry.Elem())
	}
	return nil, handler
}

func (t *table[D, H]) names() []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return sortedKeys(t.entries)
}

// watch calls visit with every entry: now with the present ones, and with each later one before
// the SDK can serve it. visit may replace the handler, and may see an entry more than once.
// It runs under the SDK's lock, so it must not use the server.
func (t *table[D, H]) watch(visit func(*D, *H)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	show := func(entry reflect.Value) { visit(*t.definition(entry.Elem()), t.handler(entry.Elem())) }
	for _, entry := range t.entries.Seq2() {
		show(entry)
	}
	original := reflect.ValueOf(t.nameOf.Interface())
	t.nameOf.Set(reflect.MakeFunc(t.nameOf.Type(), func(arguments []reflect.Value) []reflect.Value {
		show(arguments[0])
		return original.Call(arguments)
	}))
}

// isWatched reports whether watch has been called. All results of reflect.MakeFunc share their code.
func (t *table[D, H]) isWatched() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.nameOf.Pointer() == reflect.MakeFunc(t.nameOf.Type(), nil).Pointer()
}

func sortedKeys(stringMap reflect.Value) []string {
	var keys []string
	for key := range stringMap.Seq() {
		keys = append(keys, key.String())
	}
	slices.Sort(keys)
	return keys
}
