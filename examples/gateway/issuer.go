package main

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"net/http"
	"sync"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/examples/internal/demo"
)

const (
	standInClient   = "gateway-example"
	accessTokenType = "urn:ietf:params:oauth:token-type:access_token"
	tokenLifetime   = 5 * time.Minute
)

// issuer stands in for an identity provider. It exchanges and refreshes tokens, and logs no one in.
type issuer struct {
	url, audience, clientSecret string
	// inbound checks the gateway's tokens. outbound mints the backend's, with a key of its own.
	inbound, outbound *auth.JWT

	mu           sync.Mutex
	refreshToken string
}

func startIssuer(ctx context.Context, inbound *auth.JWT, audience string) (*issuer, error) {
	mux := http.NewServeMux()
	url, err := serveOnLoopback(ctx, mux)
	if err != nil {
		return nil, err
	}
	outbound, err := auth.NewJWT(auth.JWTConfig{Secret: rand.Text() + rand.Text(), Issuer: url, Audience: audience})
	if err != nil {
		return nil, err
	}
	i := &issuer{url: url, audience: audience, clientSecret: rand.Text(), inbound: inbound, outbound: outbound, refreshToken: rand.Text()}
	mux.HandleFunc("GET /.well-known/oauth-authorization-server", func(w http.ResponseWriter, _ *http.Request) {
		writeJSON(w, http.StatusOK, map[string]string{"issuer": url, "token_endpoint": url + "/token"})
	})
	mux.HandleFunc("POST /token", i.token)
	return i, nil
}

func (i *issuer) token(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, 64<<10)
	switch grant := r.PostFormValue("grant_type"); {
	case grant == "refresh_token":
		i.refresh(w, r.PostForm.Get("client_id"), r.PostForm.Get("refresh_token"))
	case grant == "urn:ietf:params:oauth:grant-type:token-exchange" && i.inbound != nil:
		i.exchange(w, r)
	default:
		writeError(w, http.StatusBadRequest, "unsupported_grant_type")
	}
}

func (i *issuer) exchange(w http.ResponseWriter, r *http.Request) {
	if id, secret, _ := r.BasicAuth(); id != standInClient || !same(secret, i.clientSecret) {
		writeError(w, http.StatusUnauthorized, "invalid_client")
		return
	}
	subject := r.Clone(r.Context())
	subject.Header.Set("Authorization", "Bearer "+r.PostForm.Get("subject_token"))
	switch who, err := i.inbound.Authenticate(subject); {
	case err != nil:
		writeError(w, http.StatusBadRequest, "invalid_request")
	case r.PostForm.Get("audience") != i.audience:
		writeError(w, http.StatusBadRequest, "invalid_target")
	default:
		i.grant(w, who, map[string]any{"issued_token_type": accessTokenType})
	}
}

// refresh rotates the refresh token, as providers do for public clients.
func (i *issuer) refresh(w http.ResponseWriter, client, token string) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if client != standInClient || !same(token, i.refreshToken) {
		writeError(w, http.StatusBadRequest, "invalid_grant")
		return
	}
	i.refreshToken = rand.Text()
	i.grant(w, demo.User(nil), map[string]any{"refresh_token": i.refreshToken})
}

func (i *issuer) grant(w http.ResponseWriter, who auth.Context, answer map[string]any) {
	token, err := i.outbound.Mint(who, tokenLifetime)
	if err != nil {
		writeError(w, http.StatusInternalServerError, "server_error")
		return
	}
	answer["access_token"] = token
	answer["token_type"] = "Bearer"
	answer["expires_in"] = tokenLifetime.Seconds()
	writeJSON(w, http.StatusOK, answer)
}

func same(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }
