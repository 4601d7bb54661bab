package auth

import (
	"net/http"

	"github.com/mcpguard-go/mcpguard/tenant"
)

// None is the strategy that asks for no credential. Every request comes from
// one caller of KindLocal in the default tenant, who passes every scope check.
//
// As a guard's Config.Strategy it is the same as MCP_AUTH_MODE=none. It cannot
// be part of a Chain, where it would admit every caller that the others do not recognize.
type None struct{}

// NewNone returns the strategy that asks for no credential.
func NewNone() *None { return new(None) }

// Authenticate returns the local caller.
func (None) Authenticate(*http.Request) (Context, error) {
	return Context{Kind: KindLocal, ClientID: "local", TenantID: tenant.Default}, nil
}

func isNone(strategy Strategy) bool {
	switch strategy.(type) {
	case None, *None:
		return true
	default:
		return false
	}
}
