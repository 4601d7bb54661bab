package backend_test

import (
	"io"
	"net/http"
	"testing"

	"github.com/mcpguard-go/mcpguard/backend"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

// A proxy at the backend's address would route by the Host header.
func TestAnotherHostHeaderGetsNoCredential(t *testing.T) {
	b := mcptest.Must(backend.New(backend.Config{URL: serve(t, mirror), Source: backend.SourceForward}))
	request := mcptest.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, b.URL("items"), nil))
	request.Host = "other.test"
	response := mcptest.Must(b.Client(guardtest.Context(t, guardtest.Caller{})).Do(request))
	defer response.Body.Close()
	mcptest.Equal(t, string(mcptest.Must(io.ReadAll(response.Body))), "")
}
