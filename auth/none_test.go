package auth_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/tenant"
)

func TestNoneGivesTheLocalCaller(t *testing.T) {
	caller := mcptest.Must(auth.NewNone().Authenticate(httptest.NewRequest(http.MethodGet, "/", nil)))
	mcptest.Equal(t, caller.Kind, auth.KindLocal)
	mcptest.Equal(t, caller.TenantID, tenant.Default)
}

func TestNoneCannotBeChained(t *testing.T) {
	for _, none := range []auth.Strategy{auth.None{}, auth.NewNone()} {
		func() {
			defer func() { mcptest.Contains(t, fmt.Sprint(recover()), "None cannot be chained") }()
			auth.Chain(auth.StrategyFunc(nil), none)
		}()
	}
}
