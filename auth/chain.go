package auth

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/mcpguard-go/mcpguard/internal/clock"
)

// Chain returns a Strategy that tries each strategy in order, until one returns a caller
// or rejects a credential that it recognizes. It moves on to the next strategy after
// ErrUnrecognized or a missing token.
//
// If a strategy other than the first returns a caller with an Issuer and no Namespace,
// Chain sets the Namespace to that Issuer. Users of different issuers then share nothing
// even if their names are equal, and appending a strategy does not affect existing data.
//
// A caller with neither field is in MainNamespace, and shares data with the first
// strategy's user of the same name. The guard logs a warning for the first such caller;
// set Namespace to MainNamespace if the sharing is intended.
//
// Chain panics if one of the strategies is None.
func Chain(first Strategy, others ...Strategy) Strategy {
	strategies := append([]Strategy{first}, others...)
	if slices.ContainsFunc(strategies, isNone) {
		panic("auth: None cannot be chained, since it lets everyone in; for anonymous access use scopes.Public")
	}
	return &chain{strategies: strategies}
}

type chain struct {
	strategies []Strategy
	// onShared, if set, is called when a strategy other than the first returns a caller
	// with neither Issuer nor Namespace.
	onShared func(Strategy)
}

// ReportingSharedNamespace returns a copy of the chain, and of nested chains, with
// onShared set to report. The guard uses it to log a warning.
func (c *chain) ReportingSharedNamespace(report func(Strategy)) Strategy {
	copied := &chain{strategies: slices.Clone(c.strategies), onShared: report}
	for i, strategy := range copied.strategies {
		if nested, ok := strategy.(*chain); ok {
			copied.strategies[i] = nested.ReportingSharedNamespace(report)
		}
	}
	return copied
}

func (c *chain) Authenticate(r *http.Request) (Context, error) {
	var reported error
	for i, strategy := range c.strategies {
		caller, err := strategy.Authenticate(r)
		if err == nil {
			expired := !caller.ExpiresAt.IsZero() && !clock.Now(r.Context()).Before(caller.ExpiresAt.Add(caller.leeway))
			if expired {
				return Context{}, invalidToken("the credential has expired", nil)
			}
			if i > 0 && caller.Namespace == "" {
				caller.Namespace = caller.Issuer
			}
			if i > 0 && caller.Namespace == "" && c.onShared != nil {
				c.onShared(strategy)
			}
			return caller, nil
		}
		if !isMissing(err) && !errors.Is(err, ErrUnrecognized) {
			return Context{}, err
		}
		if reported == nil || isMissing(reported) && !isMissing(err) {
			reported = err
		}
	}
	return Context{}, reported
}

func isMissing(err error) bool {
	refusal, ok := errors.AsType[*Error](err)
	return ok && refusal.Reason == ReasonMissingToken
}

func (c *chain) AuthorizationServers() []string {
	var issuers []string
	for _, strategy := range c.strategies {
		if s, ok := strategy.(IssuerLister); ok {
			issuers = append(issuers, s.AuthorizationServers()...)
		}
	}
	var distinct []string
	for _, issuer := range issuers {
		if !slices.Contains(distinct, issuer) {
			distinct = append(distinct, issuer)
		}
	}
	return distinct
}

func (c *chain) Ready(ctx context.Context) error {
	var failures []error
	for _, strategy := range c.strategies {
		if s, ok := strategy.(ReadinessChecker); ok {
			failures = append(failures, s.Ready(ctx))
		}
	}
	return errors.Join(failures...)
}
