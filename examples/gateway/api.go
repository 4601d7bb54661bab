package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/http"

	"github.com/mcpguard-go/mcpguard/auth"
)

// seen is what the backend read in the token.
type seen struct {
	Workspace string `json:"workspace,omitempty"`
	Subject   string `json:"subject"`
	Tenant    string `json:"tenant"`
	Audience  any    `json:"audience"`
}

// newAPI returns the REST backend. It validates each token itself and does not trust the gateway.
func newAPI(tokens auth.Strategy) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /me", authenticated(tokens, func(who seen) seen { return who }))
	mux.Handle("GET /workspace", authenticated(tokens, func(who seen) seen {
		who.Workspace = cmp.Or(who.Tenant, who.Subject) + "'s workspace"
		return who
	}))
	return mux
}

func authenticated(tokens auth.Strategy, answer func(seen) seen) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		who, err := tokens.Authenticate(r)
		var claims map[string]any
		if err == nil {
			err = who.Claims.Decode(&claims)
		}
		switch {
		case errors.Is(err, auth.ErrUnavailable):
			writeError(w, http.StatusServiceUnavailable, "temporarily_unavailable")
		case err != nil:
			w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token"`)
			writeError(w, http.StatusUnauthorized, "invalid_token")
		default:
			writeJSON(w, http.StatusOK, answer(seen{Subject: who.Subject, Tenant: who.TenantID, Audience: claims["aud"]}))
		}
	}
}

func writeError(w http.ResponseWriter, status int, code string) {
	writeJSON(w, status, map[string]string{"error": code})
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // It fails only when the client has gone.
}
