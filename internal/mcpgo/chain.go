package mcpgo

import (
	"reflect"
	"slices"
	"sync"

	"github.com/mcpguard-go/mcpguard/internal/reflectx"
)

// Chain is one of mcp-go's lists of middleware, from the outermost to the innermost.
type Chain[M any] struct {
	mu     *sync.RWMutex
	layers *[]M
	last   M
}

func openChain[M any](f *reflectx.Fields, owner reflect.Value, lock, name string) Chain[M] {
	return Chain[M]{mu: reflectx.PointerTo[sync.RWMutex](f, owner, lock), layers: reflectx.PointerTo[[]M](f, owner, name)}
}

// Install puts first before the present middleware, and middle and last after it.
func (c *Chain[M]) Install(first, middle, last M) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.last = last
	*c.layers = slices.Concat([]M{first}, *c.layers, []M{middle, last})
}

// KeepLast moves Install's last middleware behind any that has been added since.
func (c *Chain[M]) KeepLast() {
	own := reflectx.FuncIDOf(c.last)
	c.mu.RLock()
	inPlace := reflectx.FuncIDOf((*c.layers)[len(*c.layers)-1]) == own
	c.mu.RUnlock()
	if inPlace {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	others := slices.DeleteFunc(slices.Clone(*c.layers), func(layer M) bool { return reflectx.FuncIDOf(layer) == own })
	*c.layers = slices.Concat(others, []M{c.last})
}
