package backend

import (
	"context"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/call"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// inboundToken returns the token that a strategy validated. If the application's own middleware
// authenticated the request, it returns the request's bearer token.
func inboundToken(ctx context.Context, who *auth.Context) (string, error) {
	token := who.Token.Reveal()
	if request := call.RequestOf(ctx, who); token == "" && request != nil {
		token, _ = auth.BearerToken(request) // The token stays empty if the request has none.
	}
	switch {
	case token == "":
		return "", noCredential("the request has no bearer token")
	case who.Kind == auth.KindAppKey:
		return "", rpc.Refusef(auth.ReasonOAuthOnly, "an app key is never passed on to a backend")
	}
	return token, nil
}
