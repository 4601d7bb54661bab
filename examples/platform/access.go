package main

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/scopes"
)

var knownScopes = []string{scopeRead, scopeWrite, scopeAdmin}

// grant is one user's rights on one app.
type grant struct {
	Scopes    []string `json:"scopes"`
	CanManage bool     `json:"canManage"`
}

// resolveApp gives the same answer for an unknown app as for someone else's: no rights.
func resolveApp(ctx context.Context, caller auth.Context, arguments scopes.Arguments) (scopes.Rights, error) {
	name, err := arguments.String("app")
	if err != nil {
		return scopes.Rights{}, err
	}
	found, err := findApp(ctx, name)
	if err != nil {
		return scopes.Rights{}, err
	}
	if caller.Kind == auth.KindAppKey {
		// The guard checks that the key is bound to this target.
		return scopes.Rights{Target: found.target(), Scopes: caller.Scopes}, nil
	}
	held := found.Grants[caller.Subject]
	return scopes.Rights{Target: found.target(), Scopes: held.Scopes, CanManage: held.CanManage}, nil
}

// checkManager checks the caller's rights again, because the name may refer to a different app than
// when the resolver ran.
func (a app) checkManager(ctx context.Context) error {
	if !a.Grants[subject(ctx)].CanManage {
		return &auth.Error{Reason: auth.ReasonEndpointForbidden, Message: "you may not manage this target"}
	}
	return nil
}

func subject(ctx context.Context) string {
	caller, _ := auth.FromContext(ctx)
	return caller.Subject
}

func (h hub) grantAccess(ctx context.Context, in input) (any, error) {
	if in.User == "" || len(in.User) > maxTextBytes || in.Scopes == nil {
		return nil, invalidf("give scopes, and a user of 1 to %d bytes", maxTextBytes)
	}
	for _, scope := range in.Scopes {
		if !slices.Contains(knownScopes, scope) {
			return nil, invalidf("%.100q is not one of the scopes %q", scope, knownScopes)
		}
	}
	slices.Sort(in.Scopes)
	given := grant{slices.Compact(in.Scopes), in.CanManage}
	_, err := changeApp(ctx, in.App, func(a *app) {
		a.Grants[in.User] = given
		if len(given.Scopes) == 0 && !given.CanManage {
			delete(a.Grants, in.User)
		}
	})
	if err != nil {
		return nil, err
	}
	return object{"app": in.App, "user": in.User, "scopes": given.Scopes, "canManage": given.CanManage}, h.announce(ctx, in.App)
}

// scopeList is an array, or a string with spaces or commas between the scopes.
type scopeList []string

func (l *scopeList) UnmarshalJSON(data []byte) error {
	if json.Unmarshal(data, (*[]string)(l)) == nil {
		return nil
	}
	var text string
	if json.Unmarshal(data, &text) != nil {
		return errors.New("scopes must be an array of strings, or one string")
	}
	*l = append(scopeList{}, strings.Fields(strings.ReplaceAll(text, ",", " "))...)
	return nil
}
