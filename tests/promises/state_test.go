package promises_test

import (
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

func TestStateIsSeparateForEachTenant(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.addStateTools()
		f.user("ann").Tool("put", object{"value": "acme's"}).OK()
		mcptest.Equal(t, f.user("bob").Tool("get", nil).Text(), "acme's")
		mcptest.Equal(t, f.as(guardtest.Caller{Subject: "ann", Tenant: "other"}).Tool("get", nil).Text(), "nothing")
		for tenant, says := range map[string]string{"": "no tid claim", "a..b": "'..'"} {
			lost := f.as(guardtest.Caller{Tenant: tenant, Scopes: []string{"read"}})
			mcptest.Contains(t, lost.Tool("get", nil).Invalid(f.v2026, -32600, auth.ReasonInvalidTenant).Error.Message, says)
			lost.Connect().Tool("read", nil).OK()
		}
	})
}

func TestStoreFailureInAHandlerIsAPlainError(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		store := newFlakyStore(t)
		f := s.start(t, mcpguard.Config{Store: store})
		f.addStateTools()
		store.down.Store(true)
		mcptest.Lacks(t, string(f.user("ann").Tool("get", nil).Refused(200, -32603, auth.ReasonUnavailable).Body), "db.internal")
		mcptest.Contains(t, f.log.String(), "db.internal")
	})
}
