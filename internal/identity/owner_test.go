package identity_test

import (
	"testing"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/identity"
)

// Otherwise a credential for one target could use the sessions and tasks of another.
func TestOwnerDiffersByTarget(t *testing.T) {
	if identity.Owner(&auth.Context{Subject: "ann", Target: "hr"}) == identity.Owner(&auth.Context{Subject: "ann", Target: "wiki"}) {
		t.Error("they have the same owner")
	}
}
