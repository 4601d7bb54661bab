package transport

import (
	"encoding/json"

	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// screen returns the request's response as the client may have it.
func (r *responder) screen(response rpc.Event) (data []byte, changed bool) {
	if response.IsResult && r.onResult != nil {
		r.onResult()
	}
	if !response.IsResult || !r.exchange.call.Private.Load() || !mayBeShared(response.Result) {
		return response.Data, false
	}
	return madePrivate(response.Data), true
}

func madePrivate(response []byte) []byte {
	return rpc.EditResult(response, func(result map[string]json.RawMessage) {
		if _, cacheable := result["cacheScope"]; cacheable {
			result["cacheScope"] = json.RawMessage(`"private"`)
		}
	})
}

// mayBeShared reports whether a result lets shared caches keep it, or is too deeply nested to tell.
func mayBeShared(result []byte) bool {
	shared := false
	err := rpc.Members(result, func(name, value []byte) error {
		shared = shared || string(name) == "cacheScope" && string(value) != `"private"`
		return nil
	})
	return shared || err != nil
}
