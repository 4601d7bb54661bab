package caller_test

import (
	"testing"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/caller"
)

// Otherwise a credential for one target could use the sessions and tasks of another.
func TestCredentialsForTwoTargetsAreTwoOwners(t *testing.T) {
	if caller.Owner(&auth.Context{Subject: "ann", Target: "hr"}) == caller.Owner(&auth.Context{Subject: "ann", Target: "wiki"}) {
		t.Error("they have the same owner")
	}
}
