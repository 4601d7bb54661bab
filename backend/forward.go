package backend

import (
	"context"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// inboundToken returns the token that a strategy validated or, where the
// user's own middleware did the authentication, the bearer as it came.
func inboundToken(ctx context.Context, who *auth.Context) (string, error) {
	token := who.Token.Reveal()
	if request := call.RequestOf(ctx, who); token == "" && request != nil {
		token, _ = auth.BearerToken(request) // Without one it stays empty.
	}
	switch {
	case token == "":
		return "", noCredential("the request has no bearer token")
	case who.Kind == auth.KindAppKey:
		return "", rpc.Refusef(auth.ReasonOAuthOnly, "an app key is never passed on to a backend")
	}
	return token, nil
}
