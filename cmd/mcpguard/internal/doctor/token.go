package doctor

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/jose"
)

const tokenCheck = "token"

// CheckToken sends token to the server, and to nobody else, and explains a rejection. Call
// CheckKeys first.
func (w *Walk) CheckToken(ctx context.Context, token string, now time.Time) {
	if _, err := httpclient.ParseSecureURL(w.endpoint.String()); err != nil || !w.Reached {
		w.note(Warning, tokenCheck, "Mend the endpoint first.", "it was not sent")
		return
	}
	first := len(w.Findings)
	switch answer, err := w.listTools(ctx, token, nil); {
	case err != nil:
		w.note(Fault, tokenCheck, "Try again.", "there is no answer: %v", err)
	case passedAuth(answer) && w.ignoresTokens(ctx):
		w.note(Warning, tokenCheck, "Try it on a tool, with `mcpguard call`.",
			"it cannot be tested: the server answers a list in the same way for any token")
		w.examine(token, now)
	case answer.Status == http.StatusOK && answer.Result != nil:
		w.pass(tokenCheck, "the server lists its tools for it")
	case passedAuth(answer) && (answer.Status != http.StatusOK || hasNoTools(answer)) && ParseChallenge(answer.Header) == nil:
		w.pass(tokenCheck, "it is not refused, though the server lists no tools: %s", Describe(answer))
	case ParseChallenge(answer.Header)["error"] == "insufficient_scope":
		w.note(Fault, tokenCheck, "Get a token with those scopes.",
			"it lacks a scope; the server asks for %.200q", ParseChallenge(answer.Header)["scope"])
	case answer.Status == http.StatusTooManyRequests || answer.Status >= http.StatusInternalServerError:
		w.note(Fault, tokenCheck, "Check that the server can reach its issuer's keys and its store; its log has the cause.",
			"the server cannot check it: %s", Describe(answer))
	default:
		w.note(Fault, tokenCheck,
			"Get a new token. With mcpguard, the log has the full cause, and so has `mcpguard inspect` under the server's variables.",
			"the server refuses it: %s", Describe(answer))
		w.examine(token, now)
	}
	// If the token works, a missing authorization server is only a warning.
	at := slices.IndexFunc(w.Findings, func(f Finding) bool { return f.Cause == causeNoIssuer })
	if at >= 0 && w.Findings[first].Status == OK {
		w.Findings[at].Status = Warning
	}
	for i := first; i < len(w.Findings); i++ {
		w.Findings[i].Cause = Redact(w.Findings[i].Cause, token)
	}
}

func (w *Walk) ignoresTokens(ctx context.Context) bool {
	if !w.open {
		return false
	}
	answer, err := w.listTools(ctx, "not-a-token", nil)
	return err == nil && passedAuth(answer)
}

// Redact removes token from text, since some servers repeat it in their error messages.
func Redact(text, token string) string {
	// A token this short is not a real secret, and would match inside ordinary words.
	if len(token) < 8 {
		return text
	}
	return strings.ReplaceAll(text, token, "[token]")
}

// examine records the problems visible in the JWT itself, since many servers give no
// reason for a rejection.
func (w *Walk) examine(compact string, now time.Time) {
	token, err := jose.Parse(compact)
	if err != nil {
		w.note(Warning, tokenCheck,
			"If the server expects a JWT, check that the token was copied whole, and was asked for with this server as its resource or audience.",
			"it is not a signed JWT, so only its issuer can tell whether it has expired or been revoked")
		return
	}
	claims := token.Registered()
	switch {
	case claims.Expires.IsZero():
		w.note(Fault, tokenCheck, "Have the issuer set one.", "it has no exp claim")
	case !now.Before(claims.Expires):
		w.note(Fault, tokenCheck, "Get a new one.", "it expired at %s", claims.Expires.UTC().Format(time.RFC3339))
	case now.Before(claims.NotBefore):
		w.note(Fault, tokenCheck, "Check the clocks of the issuer and the server.",
			"it is not valid before %s", claims.NotBefore.UTC().Format(time.RFC3339))
	}
	isResource := func(audience string) bool {
		return httpclient.CanonicalURL(audience) == httpclient.CanonicalURL(w.Resource)
	}
	if len(w.listedIssuers) > 0 && w.Resource != "" && !slices.ContainsFunc(claims.Audiences, isResource) {
		w.note(Warning, tokenCheck,
			"Ask for the token with that resource, unless the server expects another audience (with mcpguard, OAUTH_AUDIENCE).",
			"its audience is %.200q, not the resource %q", claims.Audiences[:min(len(claims.Audiences), 5)], w.Resource)
	}
	w.examineIssuer(token, claims.Issuer)
}

func (w *Walk) examineIssuer(token *jose.Token, from string) {
	at := slices.IndexFunc(w.Issuers, func(issuer *Issuer) bool { return issuer.URL == from })
	switch {
	case slices.ContainsFunc(w.listedIssuers, func(name string) bool { return httpclient.OnlySlashDiffers(name, from) }):
		w.note(Fault, tokenCheck, "Give the server the issuer exactly as the token has it: with mcpguard, in OAUTH_ISSUER_URL.",
			"its issuer %q differs from the server's only by a trailing slash", from)
	case len(w.listedIssuers) > 0 && !slices.Contains(w.listedIssuers, from):
		w.note(Warning, tokenCheck, "Get a token from the server's issuer.",
			"it is from %.200q, and the server names %.200q", cmp.Or(from, "no issuer"), w.listedIssuers)
	case at < 0 || len(w.Issuers[at].keys) == 0:
	case !slices.Contains(jose.AsymmetricAlgorithms(), token.Algorithm):
		w.note(Fault, tokenCheck, "Have the issuer sign access tokens with one of its published keys.",
			"it is signed with %.20q, which no public key can verify", token.Algorithm)
	default:
		if key, _ := w.Issuers[at].keys.Signer(token); key == nil {
			w.note(Fault, tokenCheck, "Get a new one: this one was changed, or its key has been withdrawn.",
				"none of the issuer's keys signed it (its key ID is %.100q)", token.KeyID)
		}
	}
}
