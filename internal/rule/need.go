package rule

import (
	"context"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/auth"
)

// Need is what a rule asks of one call.
type Need struct {
	Scopes   []string
	AnyOf    bool
	ReadOnly bool
}

// Settings is how a server checks scopes. The zero value compares them exactly.
type Settings struct {
	Skip      bool
	Hierarchy Hierarchy
}

type settingsKey struct{}

var plain Settings

// NewContext returns a context whose scope checks follow settings.
func NewContext(ctx context.Context, settings *Settings) context.Context {
	return context.WithValue(ctx, settingsKey{}, settings)
}

// SettingsFrom returns the context's settings.
func SettingsFrom(ctx context.Context) *Settings {
	if settings, ok := ctx.Value(settingsKey{}).(*Settings); ok {
		return settings
	}
	return &plain
}

// NoCaller returns the refusal for a call without an authenticated caller.
func NoCaller() *auth.Error {
	return &auth.Error{Reason: auth.ReasonMissingToken, Message: "authentication required"}
}

// Check returns nil if caller's token meets need. It allocates nothing then.
func (s *Settings) Check(caller *auth.Context, need Need) *auth.Error {
	switch {
	case caller == nil:
		return NoCaller()
	case s.Exempt(caller) || s.Meets(caller.Scopes, need):
		return nil
	}
	return &auth.Error{Reason: auth.ReasonMissingScope, Message: "insufficient scope: needs " + need.String(), Scopes: need.Request()}
}

// CheckAll is Check for every one of needs.
func (s *Settings) CheckAll(caller *auth.Context, needs []Need) *auth.Error {
	for _, need := range needs {
		if refusal := s.Check(caller, need); refusal != nil {
			return WithScopes(needs, refusal)
		}
	}
	return nil
}

// WithScopes makes a challenge name all that the call needs, so that one step up is enough.
func WithScopes(needs []Need, refusal *auth.Error) *auth.Error {
	var scopes []string
	for _, need := range needs {
		scopes = append(scopes, need.Request()...)
	}
	widened := *refusal
	widened.Scopes = nil
	for _, scope := range append(scopes, refusal.Scopes...) {
		if !slices.Contains(widened.Scopes, scope) {
			widened.Scopes = append(widened.Scopes, scope)
		}
	}
	return &widened
}

// Exempt reports whether caller passes every scope check.
func (s *Settings) Exempt(caller *auth.Context) bool { return s.Skip || caller.Kind == auth.KindLocal }

// Meets reports whether the held scopes meet need.
func (s *Settings) Meets(held []string, need Need) bool {
	for _, scope := range need.Scopes {
		if s.Hierarchy.Holds(held, scope) == need.AnyOf {
			return need.AnyOf
		}
	}
	return !need.AnyOf
}

// Request returns the scopes that a client should ask for: of alternatives, the first.
func (n Need) Request() []string {
	scopes := n.Scopes
	if n.AnyOf {
		scopes = scopes[:1]
	}
	request := make([]string, len(scopes))
	for i, scope := range scopes {
		// A computed scope may hold a user's text of any length.
		request[i] = strings.Clone(scope[:min(len(scope), maxScopeBytes+1)])
	}
	return request
}

func (n Need) String() string {
	if n.AnyOf {
		return strings.Join(n.Scopes, " or ")
	}
	return strings.Join(n.Request(), " and ")
}
