package transport

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"sync/atomic"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/answer"
	"github.com/mcpguard-go/mcpguard/internal/caller"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/mcpgo"
	"github.com/mcpguard-go/mcpguard/internal/peek"
	"github.com/mcpguard-go/mcpguard/internal/rule"
)

// taskQuery is a client's request about its tasks.
type taskQuery struct {
	exchange *exchange
	// dispatched is set when mcp-go has noted the request's ID and turns to its method.
	dispatched atomic.Bool
	// failure is what a task was refused with, which mcp-go would report as an internal error.
	failure *auth.Error
	// outcome is the result or error of a finished task, by its name in the answer.
	outcome map[string]any
}

type taskQueryKey struct{}

func taskQueryOf(ctx context.Context) *taskQuery {
	query, _ := ctx.Value(taskQueryKey{}).(*taskQuery)
	return query
}

// sessionID is what mcp-go takes for the request's session: the folder of the
// caller's tasks. Request IDs must be unique under it too, which those of a
// caller's several clients are not; so the folder applies only from dispatch on.
func (q *taskQuery) sessionID(own string) string {
	if q != nil && q.dispatched.Load() {
		return taskFolder(caller.Owner(q.exchange.caller))
	}
	return own
}

// queryTasks forwards a request about the caller's tasks.
func (x *exchange) queryTasks(body []byte) *auth.Error {
	x.query = &taskQuery{exchange: x}
	x.ctx = context.WithValue(x.ctx, taskQueryKey{}, x.query)
	if x.call.Message.Method == mcp.MethodTasksResult {
		return x.stream(body) // It waits for the task.
	}
	x.forward(x.ctx, body)
	return nil
}

func namesTask(method mcp.MCPMethod) bool {
	return method == mcp.MethodTasksGet || method == mcp.MethodTasksCancel || method == mcp.MethodTasksResult
}

func (x *exchange) checkTaskOwner() *auth.Error {
	message := &x.call.Message
	// mcp-go explains that tasks/result is gone.
	if !namesTask(message.Method) || x.modern && message.Method == mcp.MethodTasksResult {
		return nil
	}
	return x.gate.checkTask(x.ctx, message.TaskID, true)
}

// CheckTask applies the owner's check to a message from stdio, a handler or the program.
func (g *Gate) CheckTask(ctx context.Context, message *peek.Message) *auth.Error {
	if !namesTask(message.Method) || taskQueryOf(ctx) != nil {
		return nil
	}
	return g.checkTask(ctx, message.TaskID, false)
}

// checkTask returns nil if the context's caller owns the task, and passes now every check that its call has passed.
func (g *Gate) checkTask(ctx context.Context, id string, overHTTP bool) *auth.Error {
	known := g.tasks.find(id, clock.Now(ctx))
	if known == nil || known.owner != caller.Owner(caller.From(ctx)) || overHTTP && known.message != nil {
		return answer.Refusef(auth.ReasonInvalidArguments, "task not found")
	}
	return known.ledger.Repeat(ctx, rule.SettingsFrom(ctx))
}

// checkTaskNow is checkTask for a request that has waited, whose credential may have changed meanwhile.
func (x *exchange) checkTaskNow(id string) *auth.Error {
	ctx, refusal := x.identify()
	if refusal != nil {
		return refusal
	}
	return x.gate.checkTask(ctx, id, true)
}

// withholds checks again before an answer tells how a task ended, since a running
// task goes on to need more. If that fails, the gate sends the refusal in the answer's place.
func (g *Gate) withholds(ctx context.Context, id string) bool {
	query := taskQueryOf(ctx)
	if query == nil {
		return g.checkTask(g.Policy.Enter(ctx), id, false) != nil
	}
	if !g.owns(ctx) {
		return false
	}
	x := query.exchange
	refusal := x.checkTaskNow(id)
	if refusal != nil {
		g.Policy.Refused(ctx, &x.call.Message, refusal)
		x.call.Refusal.Store(refusal)
	}
	return refusal != nil
}

// afterTaskQuery screens the result of a request about tasks.
func (g *Gate) afterTaskQuery(ctx context.Context, request, result any) {
	switch result := result.(type) {
	case *mcp.ListTasksResult:
		g.filterTasks(ctx, result)
	case *mcp.TaskResultResult:
		if asked, ok := request.(*mcp.TaskResultRequest); !ok || g.withholds(ctx, asked.Params.TaskId) {
			*result = mcp.TaskResultResult{Content: []mcp.Content{mcp.NewTextContent("the task's result is not this caller's to read")}, IsError: true}
		}
	case *mcp.GetTaskResult:
		query := taskQueryOf(ctx)
		switch {
		case !result.Status.IsTerminal():
		case g.withholds(ctx, result.TaskId):
			result.StatusMessage = ""
		case query != nil && server.IsModernRequest(ctx):
			query.outcome = g.outcomeOf(ctx, result.Task)
		}
	}
}

// afterTaskError does the same for the error of a task that has failed.
func (g *Gate) afterTaskError(ctx context.Context, asked *mcp.TaskResultRequest, err error) {
	query := taskQueryOf(ctx)
	if query == nil || ctx.Err() != nil || server.IsModernRequest(ctx) || g.withholds(ctx, asked.Params.TaskId) {
		return
	}
	query.failure = failureOf(err)
	if g.owns(ctx) {
		query.exchange.call.Refusal.Store(query.failure)
	}
}

type refillingKey struct{}

func (g *Gate) filterTasks(ctx context.Context, page *mcp.ListTasksResult) {
	if ctx.Value(refillingKey{}) != nil {
		return
	}
	query, checked := taskQueryOf(ctx), g.Policy.Enter(ctx)
	var outage *auth.Error
	shows := func(listed mcp.Task) bool {
		refusal := g.checkTask(checked, listed.TaskId, query != nil)
		if refusal != nil && errors.Is(refusal, auth.ErrUnavailable) {
			outage = refusal
		}
		return refusal == nil
	}
	parts := func(p *mcp.ListTasksResult) (*[]mcp.Task, *mcp.Cursor) { return &p.Tasks, &p.NextCursor }
	cursorAfter := func(last mcp.Task) mcp.Cursor { return mcpgo.CursorAfter(last.TaskId) }
	if !mcpgo.FilterPage(context.WithValue(ctx, refillingKey{}, true), g.Server, mcp.MethodTasksList, page, parts, shows, cursorAfter) {
		outage = answer.Refusef(auth.ReasonUnavailable, "the list cannot be read to its end; try again")
	}
	if outage != nil && query != nil {
		g.Policy.Refused(ctx, &query.exchange.call.Message, outage)
		query.exchange.call.Refusal.Store(outage)
	}
}

func failureOf(err error) *auth.Error {
	refusal := answer.Of(err)
	if refusal == nil || errors.Is(refusal, auth.ErrUnavailable) || errors.Is(refusal, auth.ErrUnauthorized) {
		return nil
	}
	// No Scopes, and so no challenge: a new token would not change a finished task.
	return &auth.Error{Reason: refusal.Reason, Message: refusal.Message}
}

// outcomeOf fetches a finished task's result. 2026-07-28 has no tasks/result
// and puts it in the answer to tasks/get, which mcp-go does not do.
func (g *Gate) outcomeOf(ctx context.Context, finished mcp.Task) map[string]any {
	if finished.Status == mcp.TaskStatusCancelled {
		return nil
	}
	switch response := g.Server.Send(ctx, mcp.MethodTasksResult, mcp.TaskResultParams{TaskId: finished.TaskId}).(type) {
	case mcp.JSONRPCResponse:
		return map[string]any{"result": response.Result}
	case mcp.JSONRPCError:
		if failure := taskQueryOf(ctx).failure; failure != nil {
			response.Error = answer.Details(failure)
		}
		return map[string]any{"error": response.Error}
	}
	return nil
}

// withOutcome adds the outcome to the result in a JSON answer.
func (q *taskQuery) withOutcome(body []byte) []byte {
	var response struct {
		JSONRPC string          `json:"jsonrpc"`
		ID      json.RawMessage `json:"id"`
		Result  map[string]any  `json:"result"`
	}
	if json.Unmarshal(body, &response) != nil || response.Result == nil {
		return body
	}
	maps.Copy(response.Result, q.outcome)
	if extended, err := json.Marshal(response); err == nil {
		return extended
	}
	return body
}
