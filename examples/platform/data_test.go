package main

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/state"
)

func TestOnlyOneConcurrentCreateSucceeds(t *testing.T) {
	p := start(t, true)
	var created atomic.Int32
	var group sync.WaitGroup
	for i := range 8 {
		group.Go(func() {
			if result, err := p.CallTool(member(strconv.Itoa(i), scopeWrite), "create_app", object{"app": "wiki"}); err == nil && !result.IsError {
				created.Add(1)
			}
		})
	}
	group.Wait()
	mcptest.Equal(t, created.Load(), 1)
}

func TestRecords(t *testing.T) {
	p := start(t, true)
	records := func(action string, more ...any) mcptest.Answer {
		return p.owner.Tool("records", crm(append(more, "action", action)...))
	}
	id := decode[record](t, records("insert", "record", json.RawMessage(`{"n":9007199254740993}`))).ID
	mcptest.Contains(t, records("query", "id", id).Text(), `{"n":9007199254740993}`)
	wantFailure(t, records("insert", "id", id, "record", object{}), "already exists")
	records("update", "id", id, "record", object{"n": 2}).OK()
	mcptest.Contains(t, records("query").Text(), `{"n":2}`)

	p.owner.Tool("manage_app", crm("action", "archive")).OK()
	wantFailure(t, records("delete", "id", id), "archived")
	mcptest.Lacks(t, p.owner.Tool("list_apis", crm()).Text(), "insert")
	p.owner.Tool("manage_app", crm("action", "unarchive")).OK()
	mcptest.Contains(t, p.owner.Tool("list_apis", crm()).Text(), "insert")

	records("delete", "id", id).OK()
	wantFailure(t, records("query", "id", id), "not found")
	wantFailure(t, records("update", "id", id, "record", object{}), "not found")

	records("bulk_insert", "record", slices.Repeat([]object{{}}, 101)).OK()
	type page struct {
		Records    []record
		NextCursor string
	}
	first := decode[page](t, records("query"))
	mcptest.Equal(t, len(first.Records), 100)
	mcptest.Equal(t, len(decode[page](t, records("query", "cursor", first.NextCursor)).Records), 1)
}

func TestBadArgumentsChangeNothing(t *testing.T) {
	p := start(t, true)
	for tool, calls := range map[string][]object{
		"create_app":   {nil, {"app": "a/b"}, {"app": 1}},
		"grant_access": {crm("scopes", "read"), crm("user", "bob"), crm("user", "bob", "scopes", "root"), crm("user", "bob", "scopes", 1)},
		"records": {
			crm("action", "insert"), crm("action", "insert", "record", "text"), crm("action", "delete"),
			crm("action", "bulk_insert", "record", []any{object{}, 1}),
		},
	} {
		for _, arguments := range calls {
			p.owner.Tool(tool, arguments).Invalid(true, mcp.INVALID_PARAMS, auth.ReasonInvalidArguments)
		}
	}
	mcptest.Equal(t, p.owner.Tool("records", crm("action", "query")).Text(), `{"records":[]}`)
}

func TestTheSchemaFollowsTheRecords(t *testing.T) {
	p := start(t, true)
	p.owner.Tool("records", crm("action", "bulk_insert", "record", []object{{"name": "Ada", "age": 36}, {"name": nil}})).OK()
	mcptest.Equal(t, p.owner.Tool("get_api_schema", crm()).Text(),
		`{"app":"crm","schema":{"properties":{"age":{"type":["number"]},"name":{"type":["null","string"]}},"required":["name"],"type":"object"}}`)
}

func TestRecreatedAppInheritsNothing(t *testing.T) {
	p := start(t, true)
	p.owner.Tool("create_app", object{"app": "wiki"}).OK()
	key := p.client(p.key("crm"))
	wikiKey := p.client(p.key("wiki"))
	p.grant("bob", "read", false)
	p.owner.Tool("records", crm("action", "insert", "record", object{"name": "Ada"})).OK()

	p.owner.Tool("manage_app", crm("action", "delete")).OK()
	p.owner.Tool("create_app", crm()).OK()

	key.Tool("list_apis", crm()).Refused(401, -32001, auth.ReasonInvalidToken)
	wikiKey.Tool("list_apis", object{"app": "wiki"}).OK()
	p.user("bob", scopeRead).Tool("list_apis", crm()).Refused(200, 403, auth.ReasonMissingScope)
	ctx := state.NewContext(guardtest.Context(t, member("owner", scopeRead)), p.Guard.Store())
	mcptest.Equal(t, len(mcptest.Must(state.For(ctx).List(ctx, appPrefix, "", 0)).Items), 2)
	mcptest.Equal(t, len(mcptest.Must(state.For(ctx).List(ctx, "record/", "", 0)).Items), 0)
}

func TestSubscriberIsNotifiedOfChanges(t *testing.T) {
	inBothVersions(t, func(t *testing.T, p *platform) {
		stream := p.owner.Listen("app://crm")
		p.owner.Tool("manage_app", crm("action", "update", "title", "Customers")).OK()
		mcptest.Contains(t, stream.Expect(mcp.MethodNotificationResourceUpdated), "app://crm")
		p.owner.Tool("records", crm("action", "insert", "record", object{})).OK()
		mcptest.Contains(t, stream.Expect(mcp.MethodNotificationResourceUpdated), "app://crm")
		mcptest.Contains(t, string(p.owner.Call(mcp.MethodResourcesRead, object{"uri": "app://crm"}).OK().Result), "Customers", `\"records\":1`)
	})
}

func TestAnExportRunsAsATask(t *testing.T) {
	inBothVersions(t, func(t *testing.T, p *platform) {
		p.owner.Tool("records", crm("action", "insert", "record", object{"name": "Ada"})).OK()
		var created struct{ Task mcp.Task }
		p.owner.Call(mcp.MethodToolsCall, object{"name": "export_app", "arguments": crm(), "task": object{}}).Decode(&created)
		task := object{"taskId": created.Task.TaskId}
		p.user("bob", scopeAdmin).Call(mcp.MethodTasksGet, task).Invalid(p.v2026, mcp.INVALID_PARAMS, auth.ReasonInvalidArguments)

		// Only 2025-11-25 has a request that waits for a task.
		waiter := p.owner
		waiter.V2026 = false
		mcptest.Contains(t, waiter.Connect().Call(mcp.MethodTasksResult, task).Text(), "Ada")
		if p.v2026 {
			mcptest.Contains(t, string(p.owner.Call(mcp.MethodTasksGet, task).OK().Result), "completed", "Ada")
		}
	})
}

func TestAWalkOverRecordsStopsWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(guardtest.Context(t, member("owner", scopeRead)))
	defer cancel()
	source := app{ID: "1"}
	visited := 0
	mcptest.Must(bulkInsert(ctx, source, json.RawMessage(`[{},{},{}]`)))
	err := eachRecord(ctx, source, func(record) error {
		visited++
		cancel()
		return nil
	})
	mcptest.Equal(t, errors.Is(err, context.Canceled), true)
	mcptest.Equal(t, visited, 1)
}
