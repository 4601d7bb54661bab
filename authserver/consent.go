package authserver

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/record"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	"github.com/mcpguard-go/mcpguard/state"
)

// Each resubmission of a consent form gets a new code, and this many stay valid. Only one can be redeemed.
const maxCodesPerGrant = 4

// consent handles a submitted consent form.
func (s *Server) consent(w http.ResponseWriter, r *http.Request) error {
	form, err := postedForm(r, "scope")
	if err != nil {
		return err
	}
	user, err := s.user(r)
	if err != nil {
		return err
	}
	f, err := s.openFlow(r, form.Get("flow"), user)
	if err != nil {
		return err
	}
	decision := form.Get("decision")
	allowed := decision == "allow"
	switch {
	case s.upstream == nil && user.Subject == "":
		return otherBrowser()
	case !allowed && decision != "deny":
		return refuse("invalid_request", "The decision must be allow or deny.")
	case s.pages.hasAnswered(r, f, answerClosed), !allowed && s.pages.hasAnswered(r, f, answerAllowed):
		return flowEnded()
	}
	if err := s.recheckFlow(r, f, user); err != nil {
		return err
	}
	consented := f.accepted(form["scope"])
	switch {
	case !allowed, f.Asked && len(consented) == 0:
		s.pages.rememberAnswer(w, r, f, answerClosed)
		return s.redirectError(w, r, f.request, refuse("access_denied", "The user denied the request."))
	case s.upstream != nil:
		return s.sendUpstream(w, r, f, consented)
	}
	return s.issueCode(w, r, f, user, &grant{Consented: consented}, func(grantKey) error { return nil })
}

// issueCode limits g to the consented scopes that user may grant, stores it, and redirects the browser
// to the client with a code. complete fills in the fields that depend on the grant's key.
func (s *Server) issueCode(w http.ResponseWriter, r *http.Request, f *flow, user User, g *grant, complete func(grantKey) error) error {
	ctx := r.Context()
	g.Subject = user.Subject
	g.Tenant = user.TenantID
	g.Scopes = s.coveredScopes(g.Consented, user.Scopes)
	g.ClientID = f.ClientID
	g.ClientName = f.ClientName
	if err := s.checkGrant(f, user, g); err != nil {
		return s.redirectError(w, r, f.request, err)
	}
	key := s.newGrant(g, f.ID, clock.Now(ctx))
	if err := complete(key); err != nil {
		return err
	}
	code := key.credential(secrets.Code)
	g.Code = &grantCodeState{Hash: secrets.Hash(code), Challenge: f.Challenge, RedirectURI: f.RedirectURI}
	isRepeat := s.pages.hasAnswered(r, f, answerAllowed)
	if err := record.Retry(ctx, func() error { return s.storeConsent(ctx, key, g, isRepeat) }); err != nil {
		return err
	}
	if s.upstream == nil {
		s.pages.rememberAnswer(w, r, f, answerAllowed)
	} else {
		s.pages.rememberAnswer(w, r, f, answerClosed)
	}
	seeOther(w, r, s.answerURL(f.request, url.Values{"code": {code}}))
	return nil
}

func (s *Server) checkGrant(f *flow, user User, g *grant) error {
	switch {
	case user.Subject == "":
		return notAdmitted(errors.New("the user has no subject"))
	// On a server that has no scopes at all, a grant without scopes is not an error.
	case f.Asked && len(g.Scopes) == 0 && len(s.scopes()) > 0:
		return s.noneGranted(f.Requested)
	}
	return f.admits(user)
}

// storeConsent creates the form's grant. If the form was submitted before and no code has been
// redeemed, it adds g's code to the existing grant.
func (s *Server) storeConsent(ctx context.Context, key grantKey, g *grant, isRepeat bool) error {
	expires := clock.Now(ctx).Add(codeLifetime)
	row, err := s.grants.of(key.user).Get(ctx, key.id)
	if errors.Is(err, state.ErrNotFound) && !isRepeat {
		return s.createGrant(ctx, key, g, expires)
	}
	if err != nil {
		return replaceIfGone(err, flowEnded())
	}
	first := row.Value
	if !s.owns(&first) || !first.UsedAt.IsZero() || first.ClientID != g.ClientID || first.Code.Challenge != g.Code.Challenge {
		return flowEnded()
	}
	// Earlier codes stay valid only if the consent is unchanged, so that they gain no scopes from a later one.
	g.Code.Others = nil
	if slices.Equal(first.Consented, g.Consented) {
		earlier := append([]string{first.Code.Hash}, first.Code.Others...)
		g.Code.Others = earlier[:min(len(earlier), maxCodesPerGrant-1)]
	}
	row.Value = *g
	row.Expires = expires
	return s.grants.of(key.user).Save(ctx, row)
}

func replaceIfGone(err error, then *refusal) error {
	if record.Gone(err) {
		return then
	}
	return err
}
