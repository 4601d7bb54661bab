package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/tenant"
)

type user struct{ name, password, tenant string }

// parseUsers reads name:password:tenant entries. A password is taken as it is, colons and spaces included.
func parseUsers(listed string) (users []user, err error) {
	for i, entry := range strings.Split(listed, ",") {
		entry = strings.TrimSpace(entry)
		if entry == "" {
			continue
		}
		name, rest, _ := strings.Cut(entry, ":")
		last := strings.LastIndexByte(rest, ':')
		name = strings.TrimSpace(name)
		if name == "" || last < 1 {
			return nil, fmt.Errorf("SIGNIN_USERS: entry %d is not name:password:tenant", i+1)
		}
		u := user{name, rest[:last], strings.TrimSpace(rest[last+1:])}
		if err := tenant.Validate(u.tenant); err != nil {
			return nil, fmt.Errorf("SIGNIN_USERS: entry %d: %w", i+1, err)
		}
		if slices.ContainsFunc(users, func(other user) bool { return other.name == name }) {
			return nil, fmt.Errorf("SIGNIN_USERS: %q is listed twice", name)
		}
		users = append(users, u)
	}
	if users == nil {
		return nil, errors.New("SIGNIN_USERS: lists nobody; give name:password:tenant, or unset it")
	}
	return users, nil
}
