package main

import (
	"maps"
	"slices"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/scopes"
)

const (
	scopeRead  = "read"
	scopeWrite = "write"
	scopeAdmin = "admin"
)

var (
	read  = scopes.All(scopeRead).ReadOnly()
	write = scopes.All(scopeWrite)
	admin = scopes.All(scopeAdmin)

	manageRules = map[string]scopes.Rule{"update": write, "archive": admin, "unarchive": admin, "delete": admin}
	recordRules = map[string]scopes.Rule{"query": read, "insert": write, "update": write, "delete": write, "bulk_insert": write}
)

// hub holds the handlers that change an app and must notify its subscribers.
type hub struct{ guard *mcpguard.Guard }

func register(guard *mcpguard.Guard) {
	h := hub{guard}
	name := mcp.WithString("app", mcp.Required(), mcp.Description("The app's name"))
	readOnly := mcp.WithReadOnlyHintAnnotation(true)

	guard.AddTool(mcpguard.Tool{
		Tool:    mcp.NewTool("list_apps", mcp.WithDescription("List the apps that you have rights on"), readOnly),
		Scopes:  read,
		Handler: handle(listApps),
	})
	guard.AddTool(mcpguard.Tool{
		Tool:    mcp.NewTool("create_app", mcp.WithDescription("Create an app, with all rights on it for you"), name),
		Scopes:  write,
		Handler: handle(h.createApp),
	})
	guard.AddTool(mcpguard.Tool{
		Tool: mcp.NewTool("grant_access", mcp.WithDescription("Replace a user's rights on an app"), name,
			mcp.WithString("user", mcp.Required(), mcp.Description("The user's subject")),
			mcp.WithArray("scopes", mcp.Required(), mcp.WithStringEnumItems(knownScopes), mcp.Description("Empty takes them away")),
			mcp.WithBoolean("canManage", mcp.Description("Needed, beside the scope, for any change"))),
		Scopes:  admin,
		Target:  resolveApp,
		Handler: handle(h.grantAccess),
	})
	guard.AddTool(mcpguard.Tool{
		Tool: mcp.NewTool("manage_app", mcp.WithDescription("Retitle, archive, unarchive or delete an app"), name,
			mcp.WithString("action", mcp.Required(), mcp.Enum(actionsOf(manageRules)...)),
			mcp.WithString("title", mcp.Description("The new title, for update"))),
		Scopes:  scopes.ByArgument("action", manageRules),
		Target:  resolveApp,
		Handler: handle(h.manageApp),
	})
	guard.AddTool(mcpguard.Tool{
		Tool: mcp.NewTool("records", mcp.WithDescription("Read or change an app's records; update replaces a whole record"), name,
			mcp.WithString("action", mcp.Required(), mcp.Enum(actionsOf(recordRules)...)),
			mcp.WithString("id", mcp.Description("Without it, insert makes one and query lists")),
			mcp.WithAny("record", mcp.Description("An object, or for bulk_insert an array of objects")),
			mcp.WithString("cursor", mcp.Description("The last page's nextCursor, for query"))),
		Scopes:  scopes.ByArgument("action", recordRules),
		Target:  resolveApp,
		Handler: handle(h.records),
	})
	guard.AddTool(mcpguard.Tool{
		Tool:    mcp.NewTool("create_app_key", mcp.WithDescription("Issue a key that can describe this app; it is shown once"), name),
		Scopes:  admin,
		Target:  resolveApp,
		Handler: handle(createAppKey),
	})
	guard.AddTool(mcpguard.Tool{
		Tool:    mcp.NewTool("list_apis", mcp.WithDescription("List the record actions that an app accepts now"), name, readOnly),
		Scopes:  read,
		Target:  resolveApp,
		AppKeys: true,
		Handler: handle(listAPIs),
	})
	guard.AddTool(mcpguard.Tool{
		Tool:    mcp.NewTool("get_api_schema", mcp.WithDescription("Give the JSON Schema of an app's records"), name, readOnly),
		Scopes:  read,
		Target:  resolveApp,
		AppKeys: true,
		Handler: handle(getAPISchema),
	})
	guard.AddTool(mcpguard.Tool{
		Tool: mcp.NewTool("export_app", mcp.WithDescription("Export an app with all of its records"), name, readOnly,
			mcp.WithTaskSupport(mcp.TaskSupportOptional)),
		Scopes:  read,
		Target:  resolveApp,
		Handler: handle(exportApp),
	})
	guard.AddResourceTemplate(mcpguard.ResourceTemplate{
		Template: mcp.NewResourceTemplate(uriPrefix+"{app}", "app", mcp.WithTemplateMIMEType("application/json"),
			mcp.WithTemplateDescription("An app's title, status and number of records")),
		Scopes:  read,
		Target:  resolveApp,
		Handler: appResource,
	})
}

func actionsOf(rules map[string]scopes.Rule) []string {
	return slices.Sorted(maps.Keys(rules))
}
