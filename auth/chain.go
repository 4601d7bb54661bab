package auth

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/mcpguard-go/mcpguard/internal/clock"
)

// Chain asks each strategy in turn, until one gives a caller or refuses a
// credential of its own. It moves on after ErrUnrecognized or a missing token.
//
// A caller from any but the first strategy, who has an Issuer and no Namespace,
// gets that Issuer as its Namespace. So two issuers' equal names share nothing,
// and adding a strategy at the end moves no data. A caller with neither is in
// MainNamespace, and so is the first strategy's user of the same name. A guard
// warns of the first such caller; set Namespace to MainNamespace if that is meant.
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
	// onShared, if set, is told of a later strategy's caller who has neither Issuer nor Namespace.
	onShared func(Strategy)
}

// ReportingSharedNamespace returns a copy of the chain that calls report for each such caller. The guard uses it.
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
		if err == nil && !caller.ExpiresAt.IsZero() && !clock.Now(r.Context()).Before(caller.ExpiresAt.Add(caller.leeway)) {
			return Context{}, invalidToken("the credential has expired", nil)
		}
		if err == nil {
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
		if s, ok := strategy.(interface{ AuthorizationServers() []string }); ok {
			issuers = append(issuers, s.AuthorizationServers()...)
		}
	}
	return slices.Compact(issuers)
}

func (c *chain) Ready(ctx context.Context) error {
	var failures []error
	for _, strategy := range c.strategies {
		if s, ok := strategy.(interface{ Ready(context.Context) error }); ok {
			failures = append(failures, s.Ready(ctx))
		}
	}
	return errors.Join(failures...)
}
