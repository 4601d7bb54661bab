package authserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"unicode/utf8"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	"github.com/mcpguard-go/mcpguard/tenant"
)

const maxParameterBytes = 4 << 10

// request is an authorization request whose client and redirect URI have been validated.
type request struct {
	ClientID    string `json:"clientId"`
	ClientName  string `json:"clientName,omitempty"`
	RedirectURI string `json:"redirectUri"`
	State       string `json:"state,omitempty"`
	Challenge   string `json:"challenge"`
	// Tenant owns the endpoint that the client named, if it named one.
	Tenant string `json:"tenant,omitempty"`
}

// authorize begins the authorization code grant. Until the client and its redirect URI are validated,
// errors are shown as a page, because a redirect could lead anywhere.
func (s *Server) authorize(w http.ResponseWriter, r *http.Request) error {
	if wait, _ := s.authorizations.Take(httpserver.ClientAddress(r), clock.Now(r.Context())); wait > 0 {
		return tooMany(wait, fmt.Sprintf("An address may begin %d sign-ins a minute.", authorizationsPerMinute))
	}
	query := r.URL.Query()
	if len(query["client_id"]) != 1 || len(query["redirect_uri"]) > 1 {
		return refuse("invalid_request", "The link must have one client_id and one redirect_uri. Start again from the application.")
	}
	c, err := s.findClient(r, query.Get("client_id"))
	if err != nil {
		return err
	}
	asked := request{
		ClientID:    c.ID,
		ClientName:  c.Name,
		RedirectURI: query.Get("redirect_uri"),
		State:       query.Get("state"),
		Challenge:   query.Get("code_challenge"),
	}
	if asked.RedirectURI == "" && len(c.RedirectURIs) == 1 {
		asked.RedirectURI = c.RedirectURIs[0]
	}
	if err := s.checkRequest(r.Context(), c, asked); err != nil {
		return err
	}
	err = s.askConsent(w, r, c, asked, query)
	// Anyone can register a redirect URI, so redirecting without a click would be an open redirect, and
	// would reveal the user's rights to that site (RFC 9700 section 4.11.2).
	if failure, ok := errors.AsType[*refusal](err); ok && !c.byOperator && !leadsToLoopback(asked.RedirectURI) {
		failure.returnTo = s.answerURL(asked, failure.parameters())
		failure.returnHost, _ = destination(asked.RedirectURI)
		return failure
	}
	return s.redirectError(w, r, asked, err)
}

// checkRequest returns nil if a response may be sent to the request's redirect URI.
func (s *Server) checkRequest(ctx context.Context, c *client, asked request) error {
	if !c.hasRedirect(asked.RedirectURI) || checkRedirect(asked.RedirectURI, s.config.RedirectSchemes) != nil {
		return refuse("invalid_request", "The application asked to return to an address (redirect_uri) that it has not registered.").
			because(fmt.Errorf("%.200q is not among %q", asked.RedirectURI, c.RedirectURIs))
	}
	if len(asked.State) > maxParameterBytes || !utf8.ValidString(asked.State) {
		return refuse("invalid_request", fmt.Sprintf("state must be text of at most %d bytes.", maxParameterBytes))
	}
	return s.checkPolicy(ctx, c, asked.RedirectURI)
}

// redirectError sends a refusal to the client's redirect URI. It returns any other error, to be shown
// as a page that the user can reload.
func (s *Server) redirectError(w http.ResponseWriter, r *http.Request, asked request, err error) error {
	if _, ok := errors.AsType[*refusal](err); !ok {
		return err
	}
	seeOther(w, r, s.answerURL(asked, s.report(w, r, err).parameters()))
	return nil
}

func (r *refusal) parameters() url.Values {
	return url.Values{"error": {r.Code}, "error_description": {r.Description}}
}

func (s *Server) answerURL(asked request, answer url.Values) string {
	answer.Set("iss", s.config.Issuer) // RFC 9207.
	if asked.State != "" {
		answer.Set("state", asked.State)
	}
	return withQuery(asked.RedirectURI, answer)
}

func checkCodeRequest(query url.Values) error {
	switch {
	case query.Get("response_type") == "":
		return refuse("invalid_request", "response_type is required.")
	case query.Get("response_type") != "code":
		return refuse("unsupported_response_type", "response_type must be code.")
	case query.Get("code_challenge_method") != "S256" || !secrets.WellFormed(query.Get("code_challenge"), secrets.Length):
		return refuse("invalid_request", "PKCE is required: send a code_challenge with code_challenge_method S256.")
	case cmp.Or(query.Get("response_mode"), "query") != "query":
		return refuse("invalid_request", "response_mode must be query.")
	case query.Get("prompt") == "none":
		return refuse("consent_required", "Consent is asked for every time.")
	}
	return checkRepeats(query, "resource")
}

func (s *Server) askConsent(w http.ResponseWriter, r *http.Request, c *client, asked request, query url.Values) error {
	ctx := r.Context()
	if err := checkCodeRequest(query); err != nil {
		return err
	}
	requested, err := s.requestedScopes(query.Get("scope"))
	if err != nil {
		return err
	}
	asked.Tenant, err = s.tenantOfResources(ctx, query["resource"])
	if err != nil {
		return err
	}
	user, err := s.user(r)
	if err != nil {
		return err
	}
	if s.upstream == nil && user.Subject == "" {
		s.sendToLogin(w, r, authorizePath+"?"+query.Encode())
		return nil
	}
	if err := asked.admits(user); err != nil && s.upstream == nil {
		return err
	}
	f := &flow{request: asked, ID: newGrantID(), Requested: requested, Expires: clock.Now(ctx).Add(flowLifetime).Unix()}
	f.offer, err = s.offerTo(user, requested)
	if err != nil {
		return err
	}
	sealed, err := s.sealFlow(f, s.pages.browser(w, r), user)
	if err != nil {
		return err
	}
	page := &ConsentPage{
		Action:      s.prefix + consentPath,
		Flow:        sealed,
		RedirectURI: asked.RedirectURI,
		ClientName:  nameOrDefault(c.Name),
		Verified:    c.byOperator,
		Account:     accountOf(user),
		Included:    s.describe(f.Included, nil),
		Optional:    s.describe(f.Optional, requested),
	}
	page.RedirectHost, page.OnThisDevice = destination(asked.RedirectURI)
	if c.hasDocument() {
		page.ClientHost, _ = destination(c.ID)
	}
	if s.upstream != nil {
		page.ProviderHost, _ = destination(cmp.Or(s.upstream.config.AuthorizationURL, s.upstream.provider.Issuer))
		page.ProviderScopes = s.upstream.config.Scopes
	}
	return s.pages.render(w, http.StatusOK, "consent", page, &page.Page)
}

func (r request) admits(user User) error {
	if r.Tenant != "" && r.Tenant != user.TenantID {
		return refuse("access_denied", "The account does not belong to the tenant that owns this endpoint.")
	}
	return nil
}

// user returns the zero User if nobody is logged in. A proxy has no login session, so it always does.
func (s *Server) user(r *http.Request) (User, error) {
	if s.upstream != nil {
		return User{}, nil
	}
	user, err := s.config.User(r)
	if err == nil {
		err = user.check()
	}
	if err != nil {
		return User{}, fmt.Errorf("Config.User: %w", err)
	}
	auditInfoOf(r.Context()).setUser(user.Subject, user.TenantID)
	return user, nil
}

func (u User) check() error {
	if !utf8.ValidString(u.Subject) {
		return errors.New("the subject is not UTF-8")
	}
	if u.TenantID != "" {
		return tenant.Validate(u.TenantID)
	}
	return nil
}

func (s *Server) sendToLogin(w http.ResponseWriter, r *http.Request, back string) {
	seeOther(w, r, withQuery(s.config.LoginURL, url.Values{"next": {s.prefix + back}}))
}
