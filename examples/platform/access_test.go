package main

import (
	"testing"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

func TestWhoMayDoWhat(t *testing.T) {
	p := start(t, true)
	p.grant("editor", []string{scopeWrite}, true)
	p.grant("auditor", []string{scopeAdmin}, false)
	callers := map[string]guardtest.Caller{
		"owner":          member("owner", scopeAdmin),
		"owner, reading": member("owner", scopeRead),
		"editor":         member("editor", scopeAdmin),
		"auditor":        member("auditor", scopeAdmin),
		"colleague":      member("colleague", scopeAdmin),
		"other tenant":   {Tenant: "globex", Subject: "owner", Scopes: []string{scopeAdmin}},
		"key":            {Credential: p.key("crm")},
		"anonymous":      {Anonymous: true},
	}
	admins := []string{"owner"}
	writers := []string{"owner", "editor"}
	readers := []string{"owner", "editor", "auditor", "owner, reading"}
	p.AssertAccess(callers, []guardtest.Access{
		{Tool: "list_apps", Allowed: append(readers, "colleague", "other tenant")},
		{Tool: "create_app", Arguments: object{"app": "wiki"}, Allowed: append(writers, "auditor", "colleague", "other tenant")},
		{Tool: "grant_access", Arguments: crm("user", "guest", "scopes", "read"), Allowed: admins},
		{Tool: "create_app_key", Arguments: crm(), Allowed: admins},
		{Tool: "records", Arguments: crm("action", "query"), Allowed: readers},
		{Tool: "records", Arguments: crm("action", "insert", "record", object{}), Allowed: writers},
		{Tool: "records", Arguments: crm("action", "bulk_insert", "record", object{}), Allowed: writers},
		{Tool: "records", Arguments: crm("action", "update", "id", "1", "record", object{}), Allowed: writers},
		{Tool: "records", Arguments: crm("action", "delete", "id", "1"), Allowed: writers},
		{Tool: "list_apis", Arguments: crm(), Allowed: append(readers, "key")},
		{Tool: "get_api_schema", Arguments: crm(), Allowed: append(readers, "key")},
		{Tool: "export_app", Arguments: crm(), Allowed: readers},
		{Resource: "app://crm", Allowed: readers},
		{Tool: "manage_app", Arguments: crm("action", "update", "title", "CRM"), Allowed: writers},
		{Tool: "manage_app", Arguments: crm("action", "archive"), Allowed: admins},
		{Tool: "manage_app", Arguments: crm("action", "unarchive"), Allowed: admins},
		{Tool: "manage_app", Arguments: crm("action", "delete"), Allowed: admins},
	})
}

func TestEachReasonForRefusal(t *testing.T) {
	inBothVersions(t, func(t *testing.T, p *platform) {
		archive := crm("action", "archive")
		p.user("owner", scopeWrite).Tool("manage_app", archive).
			Refused(403, 403, auth.ReasonMissingScope).Challenge(`scope="admin"`)

		bob := p.user("bob", scopeAdmin)
		p.grant("bob", "admin", false)
		bob.Tool("manage_app", archive).Refused(200, 403, auth.ReasonEndpointForbidden)
		p.grant("bob", "read, write", true)
		mcptest.Equal(t, bob.Tool("manage_app", archive).Refused(200, 403, auth.ReasonMissingScope).Challenge(), "")

		p.owner.Tool("create_app", object{"app": "wiki"}).OK()
		key := p.client(p.key("crm"))
		key.Tool("list_apis", crm()).OK()
		key.Tool("records", crm("action", "query")).Refused(200, 403, auth.ReasonOAuthOnly)
		key.Tool("list_apis", object{"app": "wiki"}).Refused(200, 403, auth.ReasonResourceScope)
		key.Tool("list_apis", object{"app": "unknown"}).Refused(200, 403, auth.ReasonResourceScope)

		p.owner.Tool("manage_app", crm("action", "explode")).Invalid(p.v2026, mcp.INVALID_PARAMS, auth.ReasonInvalidArguments)
		p.Guard.DenyTools("manage_app")
		p.owner.Tool("manage_app", archive).Refused(200, 403, auth.ReasonToolBlocked)
	})
}

func TestAnotherUsersAppLooksUnknown(t *testing.T) {
	p := start(t, true)
	bob := p.user("bob", scopeAdmin)
	for action, reason := range map[string]auth.Reason{"query": auth.ReasonMissingScope, "insert": auth.ReasonEndpointForbidden} {
		others := bob.Tool("records", crm("action", action)).Refused(200, 403, reason)
		mcptest.Equal(t, string(bob.Tool("records", object{"app": "unknown", "action": action}).Body), string(others.Body))
	}
	mcptest.Lacks(t, bob.Tool("list_apps", nil).Text(), "crm")
	p.grant("bob", "read", false)
	mcptest.Contains(t, bob.Tool("list_apps", nil).Text(), "crm")
	p.grant("bob", []string{}, false)
	mcptest.Lacks(t, bob.Tool("list_apps", nil).Text(), "crm")
}
