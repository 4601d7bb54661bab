package backend_test

import (
	"io"
	"net/http"
	"testing"

	"github.com/mcpguard-go/mcpguard/backend"
	"github.com/mcpguard-go/mcpguard/guardtest"
	. "github.com/mcpguard-go/mcpguard/internal/wiretest"
)

// A proxy at the backend's address would route by the Host header.
func TestAnotherHostHeaderGetsNoCredential(t *testing.T) {
	b := Must(backend.New(backend.Config{URL: serve(t, mirror), Source: backend.SourceForward}))
	request := Must(http.NewRequestWithContext(t.Context(), http.MethodGet, b.URL("items"), nil))
	request.Host = "other.test"
	response := Must(b.Client(guardtest.Context(t, guardtest.Caller{})).Do(request))
	defer response.Body.Close()
	Equal(t, string(Must(io.ReadAll(response.Body))), "")
}
