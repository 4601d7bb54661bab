package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"

	"github.com/mcpguard-go/mcpguard/state"
)

const maxTextBytes = 256

func listApps(ctx context.Context, _ input) (any, error) {
	type entry struct {
		summary
		grant
	}
	apps := []entry{}
	user := subject(ctx)
	for item, err := range state.For(ctx).All(ctx, appPrefix) {
		if err != nil {
			return nil, err
		}
		var found app
		if err := item.Decode(&found); err != nil {
			return nil, err
		}
		if held := found.Grants[user]; len(held.Scopes) > 0 || held.CanManage {
			apps = append(apps, entry{found.summary, held})
		}
	}
	return object{"apps": apps}, nil
}

func (h hub) createApp(ctx context.Context, in input) (any, error) {
	if !validName.MatchString(in.App) {
		return nil, invalidf("an app's name is 1 to 64 letters, digits, '-', '_' and '.', and begins with a letter or digit")
	}
	created, err := state.Update(ctx, state.For(ctx), appPrefix+in.App, func(current app, _ bool) (app, error) {
		if current.ID != "" {
			return current, failf("app %q already exists", in.App)
		}
		return app{
			summary: summary{Name: in.App, Title: in.App},
			ID:      rand.Text(),
			Grants:  map[string]grant{subject(ctx): {knownScopes, true}},
		}, nil
	})
	if err != nil {
		return nil, err
	}
	return created.summary, h.announce(ctx, in.App)
}

func (h hub) manageApp(ctx context.Context, in input) (any, error) {
	if in.Action == "delete" {
		return h.deleteApp(ctx, in.App)
	}
	if len(in.Title) > maxTextBytes {
		return nil, invalidf("a title has at most %d bytes", maxTextBytes)
	}
	changed, err := changeApp(ctx, in.App, func(a *app) {
		if in.Action == "update" {
			a.Title = cmp.Or(in.Title, a.Title)
		} else {
			a.Archived = in.Action == "archive"
		}
	})
	if err != nil {
		return nil, err
	}
	return changed.summary, h.announce(ctx, in.App)
}

// deleteApp overwrites the app with an empty entry. Delete is unconditional, so it could remove a
// newer app of the same name.
func (h hub) deleteApp(ctx context.Context, name string) (any, error) {
	var deleted app
	_, err := changeApp(ctx, name, func(a *app) {
		deleted = *a
		*a = app{}
	})
	if err != nil {
		return nil, err
	}
	// The clean-up cannot be retried, so it continues even if the client disconnects.
	ctx = context.WithoutCancel(ctx)
	return object{"deleted": name}, errors.Join(revokeKeys(ctx, deleted), deleteRecords(ctx, deleted), h.announce(ctx, name))
}
