// Package tenant validates tenant IDs and finds the tenant of a request.
//
// A tenant is the unit of state isolation: a customer, a team or an organization. Handlers rarely need
// this package, because state.For already uses the caller's tenant.
package tenant

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/mcpguard-go/mcpguard/internal/ctxkey"
)

// Default is the tenant on stdio and when authentication is off.
const Default = "default"

const maxLength = 128

var errNone = errors.New("the request has no tenant")

// Validate reports which rule id breaks, if any. An ID has at most 128 ASCII
// letters, digits, '-', '_' and '.', begins and ends with a letter or digit,
// and holds no "..", so it is safe in a path, a key or a log line.
func Validate(id string) error {
	switch {
	case id == "":
		return errors.New("a tenant ID must not be empty")
	case len(id) > maxLength:
		return fmt.Errorf("a tenant ID has at most %d characters", maxLength)
	case strings.ContainsFunc(id, func(r rune) bool { return !alphanumeric(r) && r != '-' && r != '_' && r != '.' }):
		return errors.New("a tenant ID holds only ASCII letters, digits, '-', '_' and '.'")
	case !alphanumeric(rune(id[0])) || !alphanumeric(rune(id[len(id)-1])):
		return errors.New("a tenant ID begins and ends with a letter or digit")
	case strings.Contains(id, ".."):
		return errors.New("a tenant ID must not hold '..'")
	}
	return nil
}

func alphanumeric(r rune) bool {
	return 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9'
}

// NewContext returns a context that acts for the tenant id, for work outside a request. If id is
// invalid, FromContext reports why.
func NewContext(ctx context.Context, id string) context.Context {
	return context.WithValue(ctx, ctxkey.Tenant{}, &ctxkey.TenantValue{ID: id, Problem: Validate(id)})
}

// FromContext returns the tenant's ID, which is always valid, or an error that
// says which claim is missing or which rule it breaks.
func FromContext(ctx context.Context) (string, error) {
	value, ok := ctx.Value(ctxkey.Tenant{}).(*ctxkey.TenantValue)
	switch {
	case !ok:
		return "", errNone
	case value.Problem != nil:
		return "", value.Problem
	}
	return value.ID, nil
}
