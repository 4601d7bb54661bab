package appkey

import (
	"errors"
	"net/http"
	"strings"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	"github.com/mcpguard-go/mcpguard/state"
)

// Strategy accepts the keys in store as bearer tokens. The caller's Kind is auth.KindAppKey, and its
// ClientID and Subject are "appkey:" followed by the key's ID. Use it for your own routes; for a
// guard, set mcpguard.Config.AppKeys.
func Strategy(store state.Store) auth.Strategy {
	return auth.StrategyFunc(func(r *http.Request) (auth.Context, error) {
		token, err := auth.BearerToken(r)
		if err != nil {
			return auth.Context{}, err
		}
		// A key is the prefix, its tenant's tag, its ID and a secret.
		body, ok := strings.CutPrefix(token, secrets.AppKey)
		if !ok {
			return auth.Context{}, auth.ErrUnrecognized
		}
		if !secrets.WellFormed(body, identity.TagLength+idLength+secrets.Length) {
			return auth.Context{}, unknownKey()
		}
		row, err := table(store, body[:identity.TagLength]).Get(r.Context(), body[identity.TagLength:][:idLength])
		switch {
		case errors.Is(err, state.ErrNotFound), err == nil && !secrets.Matches(token, row.Value.Hash):
			return auth.Context{}, unknownKey()
		case err != nil:
			return auth.Context{}, unavailable(r.Context(), err)
		}
		key := row.Value
		return auth.Context{
			Kind: auth.KindAppKey, ClientID: "appkey:" + key.ID, Subject: "appkey:" + key.ID,
			Scopes: key.Scopes, TenantID: key.Tenant, Namespace: key.Namespace, Target: key.Target,
			ExpiresAt: key.ExpiresAt, Token: auth.NewSecret(token),
		}, nil
	})
}

func unknownKey() error {
	return &auth.Error{Reason: auth.ReasonInvalidToken, Message: "the app key is unknown, expired or revoked"}
}
