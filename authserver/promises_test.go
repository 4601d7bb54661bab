package authserver_test

import (
	"testing"

	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

// An old browser does not know frame-ancestors.
func TestPagesRefuseFramingInOldBrowsers(t *testing.T) {
	f := start(t)
	ann := f.browser("ann")
	for _, shown := range []reply{ann.authorize(f.newClient()), ann.get("/oauth/connections")} {
		mcptest.Equal(t, shown.page(200).header.Get("X-Frame-Options"), "DENY")
	}
}
