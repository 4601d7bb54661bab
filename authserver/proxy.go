package authserver

import (
	"context"
	"fmt"
	"net/http"
	"net/url"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
)

const callbackPath = "/auth/callback"

// sendUpstream redirects the browser to the provider. It must run after consent: the provider sees
// only the proxy's client ID, so it would approve any client for a returning user without asking.
func (s *Server) sendUpstream(w http.ResponseWriter, r *http.Request, f *flow, consented []string) error {
	at, err := s.upstream.endpoints(r.Context())
	if err != nil {
		return err
	}
	state := s.stateFor(r, secrets.Random())
	pending := &pendingLogin{flow: *f, Consented: consented, Nonce: secrets.Random(), Verifier: secrets.Random()}
	if err := s.savePendingLogin(w, r, state, pending); err != nil {
		return s.redirectError(w, r, f.request, err)
	}
	seeOther(w, r, s.upstream.authorizationURL(at, state, pending.Nonce, pending.Verifier))
	return nil
}

// callback handles the provider's authorization response. A response from another issuer leaves the
// pending login in place.
func (s *Server) callback(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	answer := r.URL.Query()
	if err := checkRepeats(answer, ""); err != nil {
		return err
	}
	pending, endLogin, err := s.findPendingLogin(w, r, answer.Get("state"))
	if err != nil {
		return err
	}
	auditInfoOf(ctx).clientID = pending.ClientID
	at, err := s.upstream.endpoints(ctx)
	if err == nil {
		err = s.upstream.checkIssuer(at, answer)
	}
	if err != nil {
		return err
	}
	// A browser can replay its cookies, and each code that it submits uses some of the proxy's quota at the provider.
	wait, undo := s.wrongCodes.Take(httpserver.ClientAddress(r), clock.Now(ctx))
	if wait > 0 {
		return tooMany(wait, fmt.Sprintf("An address may bring %d codes a minute that the provider does not take. Reload this page in a moment.", wrongCodesPerMinute))
	}
	if err := endLogin(); err != nil {
		return err
	}
	tokens, admitted, err := s.finishLogin(ctx, at, pending, answer)
	if tokens != nil || answer.Get("error") != "" {
		undo()
	}
	if err != nil {
		// The pending login has been deleted, so reloading an error page would not help.
		if !isRefusal(err) {
			err = refuse("temporarily_unavailable", "The provider cannot be reached. Try again in a moment.").because(err)
		}
		return s.redirectError(w, r, pending.request, err)
	}
	auditInfoOf(ctx).setUser(admitted.Subject, admitted.TenantID)
	g := &grant{Consented: pending.Consented}
	return s.issueCode(w, r, &pending.flow, admitted.User, g, func(key grantKey) error {
		g.Upstream = new(upstreamGrant)
		g.storeAdmission(admitted)
		return s.upstream.keep(g, key, tokens, clock.Now(ctx))
	})
}

func (s *Server) finishLogin(ctx context.Context, at endpoints, pending *pendingLogin, answer url.Values) (*idp.Tokens, admission, error) {
	if code := answer.Get("error"); code == "access_denied" {
		return nil, admission{}, refuse(code, "The user or the provider denied the request.")
	} else if code != "" || answer.Get("code") == "" {
		return nil, admission{}, providerFault(fmt.Errorf("%.100q: %.300q", code, answer.Get("error_description")))
	}
	tokens, err := s.upstream.redeem(ctx, at, answer.Get("code"), pending.Verifier)
	if idp.CodeOf(err) != "" {
		err = providerFault(err)
	}
	if err != nil {
		return nil, admission{}, err
	}
	admitted, err := s.upstream.admit(ctx, at, login{tokens: tokens, fresh: true, nonce: pending.Nonce})
	return tokens, admitted, err
}

func providerFault(cause error) error {
	return refuse("server_error", "The provider refused this server's request. The server's log says why.").because(cause)
}
