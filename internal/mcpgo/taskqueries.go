package mcpgo

import (
	"context"
	"encoding/json"
	"errors"
	"sync/atomic"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/transport"
)

// taskQuery is a client's request about its tasks.
type taskQuery struct {
	request *transport.Request
	// dispatched is set when mcp-go has noted the request's ID and turns to its method.
	dispatched atomic.Bool
	// startedIn is the session that started the task which the request names.
	startedIn string
	// failure is what a task was refused with, which mcp-go would report as an internal error.
	failure *auth.Error
	// outcome holds a finished task's "result" or "error", to be added to the response.
	outcome map[string]any
}

type taskQueryKey struct{}

func taskQueryOf(ctx context.Context) *taskQuery {
	query, _ := ctx.Value(taskQueryKey{}).(*taskQuery)
	return query
}

// sessionID returns the ID that mcp-go takes for the request's session. mcp-go shows a task
// only to the session that started it, so that session's ID is used from dispatch on.
// Before dispatch the request's own applies, because request IDs must be unique under it.
func (q *taskQuery) sessionID(own string) string {
	if q != nil && q.startedIn != "" && q.dispatched.Load() {
		return q.startedIn
	}
	return own
}

func (a *Adapter) newTaskQuery(ctx context.Context, r *transport.Request) *taskQuery {
	query := &taskQuery{request: r}
	if named := a.tasks.find(r.Message.TaskID, clock.Now(ctx)); named != nil && named.owner == identity.Owner(identity.Caller(ctx)) {
		query.startedIn = named.sessionID
	}
	return query
}

func namesTask(method string) bool {
	return method == rpc.MethodGetTask || method == rpc.MethodCancelTask || method == rpc.MethodTaskResult
}

func (a *Adapter) checkTask(ctx context.Context, id string, overHTTP bool) *auth.Error {
	return a.tasks.find(id, clock.Now(ctx)).check(ctx, overHTTP)
}

// withholds checks the caller again before a response tells how a task ended, since a task
// may have needed more while it ran. If the check fails, the gate sends the refusal instead.
func (a *Adapter) withholds(ctx context.Context, id string) bool {
	query := taskQueryOf(ctx)
	if query == nil {
		return a.checkTask(a.policy.Enter(ctx), id, false) != nil
	}
	if !a.cameThroughGate(ctx) {
		return false
	}
	refusal := a.checkTask(query.request.Latest(), id, true)
	if refusal != nil {
		a.refuseQuery(ctx, query, refusal)
	}
	return refusal != nil
}

// afterTaskQuery screens the result of a request about tasks.
func (a *Adapter) afterTaskQuery(ctx context.Context, request, result any) {
	switch result := result.(type) {
	case *mcp.ListTasksResult:
		asked, _ := request.(*mcp.ListTasksRequest)
		a.listTasks(ctx, NameIn(asked.Params.Cursor), result)
	case *mcp.TaskResultResult:
		if asked, ok := request.(*mcp.TaskResultRequest); !ok || a.withholds(ctx, asked.Params.TaskId) {
			*result = mcp.TaskResultResult{Content: []mcp.Content{mcp.NewTextContent("the task's result is not this caller's to read")}, IsError: true}
		}
	case *mcp.GetTaskResult:
		query := taskQueryOf(ctx)
		switch {
		case !result.Status.IsTerminal():
		case a.withholds(ctx, result.TaskId):
			result.StatusMessage = ""
		case query != nil && server.IsModernRequest(ctx):
			query.outcome = a.outcomeOf(ctx, result.Task)
		}
	}
}

// afterTaskError screens the error of a task that has failed.
func (a *Adapter) afterTaskError(ctx context.Context, _ any, _ mcp.MCPMethod, request any, err error) {
	asked, ok := request.(*mcp.TaskResultRequest)
	if !ok || !a.server.Serves(ctx) {
		return
	}
	query := taskQueryOf(ctx)
	if query == nil || ctx.Err() != nil || server.IsModernRequest(ctx) || a.withholds(ctx, asked.Params.TaskId) {
		return
	}
	query.failure = failureOf(err)
	if a.cameThroughGate(ctx) {
		query.request.Refuse(query.failure)
	}
}

// listTasks replaces mcp-go's page, which is one session's, with the tasks that the caller may see.
// Its length and its cursor tell nothing of the others.
func (a *Adapter) listTasks(ctx context.Context, after string, page *mcp.ListTasksResult) {
	query := taskQueryOf(ctx)
	checked := a.policy.Enter(ctx)
	owner := identity.Owner(identity.Caller(checked))
	var sessionID string
	if session := server.ClientSessionFromContext(ctx); session != nil {
		sessionID = session.SessionID()
	}
	page.Tasks = []mcp.Task{}
	page.NextCursor = ""
	for _, id := range a.tasks.idsWhere(func(t *task) bool { return t.owner == owner && (query != nil || t.sessionID == sessionID) }) {
		state, exists := a.server.Task(id)
		if id <= after || !exists {
			continue
		}
		refusal := a.checkTask(checked, id, query != nil)
		switch {
		case refusal != nil && query != nil && errors.Is(refusal, auth.ErrUnavailable):
			a.refuseQuery(ctx, query, refusal)
			return
		case refusal != nil:
		case len(page.Tasks) > 0 && len(page.Tasks) == a.server.PageSize():
			page.NextCursor = CursorAfter(page.Tasks[len(page.Tasks)-1].TaskId)
			return
		default:
			page.Tasks = append(page.Tasks, state)
		}
	}
}

// refuseQuery reports refusal, and has the gate send it in place of mcp-go's response.
func (a *Adapter) refuseQuery(ctx context.Context, query *taskQuery, refusal *auth.Error) {
	a.policy.Refused(ctx, query.request.Message, refusal)
	query.request.Refuse(refusal)
}

func failureOf(err error) *auth.Error {
	refusal := rpc.RefusalOf(err)
	if refusal == nil || errors.Is(refusal, auth.ErrUnavailable) || errors.Is(refusal, auth.ErrUnauthorized) {
		return nil
	}
	// The refusal names no Scopes and so brings no challenge, since a new token would not change a finished task.
	return &auth.Error{Reason: refusal.Reason, Message: refusal.Message}
}

// outcomeOf fetches a finished task's result. 2026-07-28 has no tasks/result
// and puts it in the answer to tasks/get, which mcp-go does not do.
func (a *Adapter) outcomeOf(ctx context.Context, finished mcp.Task) map[string]any {
	if finished.Status == mcp.TaskStatusCancelled {
		return nil
	}
	switch response := a.server.Send(ctx, mcp.MethodTasksResult, mcp.TaskResultParams{TaskId: finished.TaskId}).(type) {
	case mcp.JSONRPCResponse:
		return map[string]any{"result": response.Result}
	case mcp.JSONRPCError:
		if failure := taskQueryOf(ctx).failure; failure != nil {
			response.Error = errorDetails(failure)
		}
		return map[string]any{"error": response.Error}
	}
	return nil
}

// withOutcome adds the outcome, if there is one, to the result in response. q may be nil.
func (q *taskQuery) withOutcome(response []byte) []byte {
	if q == nil || q.outcome == nil {
		return response
	}
	return rpc.EditResult(response, func(result map[string]json.RawMessage) {
		for name, value := range q.outcome {
			if encoded, err := json.Marshal(value); err == nil {
				result[name] = encoded
			}
		}
	})
}
