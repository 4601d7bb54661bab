package main

import (
	"context"
	"errors"
	"regexp"

	"github.com/mcpguard-go/mcpguard/state"
)

const appPrefix = "app/"

// validName allows only names that need no escaping in a URI or a key.
var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$`)

// app is stored with its grants, so that one write creates or deletes both.
type app struct {
	summary
	// ID is unique to each app, and empty if the app is unknown or deleted. Records and keys are tied to
	// the ID, so a later app of the same name inherits nothing, even from a write that raced the deletion.
	ID     string           `json:"id,omitempty"`
	Grants map[string]grant `json:"grants,omitempty"`
}

// summary is what any reader of an app may see.
type summary struct {
	Name     string `json:"app"`
	Title    string `json:"title"`
	Archived bool   `json:"archived"`
}

func (a app) target() string       { return a.Name + "@" + a.ID }
func (a app) recordPrefix() string { return "record/" + a.ID + "/" }

// findApp returns an app without an ID if there is none of that name.
func findApp(ctx context.Context, name string) (found app, err error) {
	if validName.MatchString(name) {
		err = state.For(ctx).Get(ctx, appPrefix+name, &found)
		if errors.Is(err, state.ErrNotFound) {
			err = nil
		}
	}
	found.Name = name
	return found, err
}

func loadApp(ctx context.Context, name string) (app, error) {
	found, err := findApp(ctx, name)
	if err == nil && found.ID == "" {
		err = failf("app %q not found", name)
	}
	return found, err
}

// changeApp applies change atomically, to an app that the caller manages.
func changeApp(ctx context.Context, name string, change func(*app)) (app, error) {
	return state.Update(ctx, state.For(ctx), appPrefix+name, func(current app, _ bool) (app, error) {
		if err := current.checkManager(ctx); err != nil {
			return current, err
		}
		change(&current)
		return current, nil
	})
}
