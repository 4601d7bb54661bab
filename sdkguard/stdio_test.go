package sdkguard

import (
	"context"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	mcpgo "github.com/mark3labs/mcp-go/mcp"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

// stdioPeer is the client's end of a draining transport.
type stdioPeer struct {
	input   *io.PipeWriter
	output  mcptest.Log
	stop    context.CancelFunc
	session *mcp.ServerSession
}

func (p *stdioPeer) Write(data []byte) (int, error) { return p.output.Write(data) }
func (p *stdioPeer) Close() error                   { return nil }

// startCall connects a server whose one tool takes that long, and sends it a request.
func startCall(t *testing.T, takes time.Duration, method string, params mcpclient.Object) *stdioPeer {
	srv := newScratchServer(nil)
	mcp.AddTool(srv, &mcp.Tool{Name: "slow"}, func(ctx context.Context, _ *mcp.CallToolRequest, _ any) (*mcp.CallToolResult, any, error) {
		select {
		case <-time.After(takes):
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: "finished"}}}, nil, nil
		case <-ctx.Done():
			return nil, nil, ctx.Err()
		}
	})
	reader, input := io.Pipe()
	reading, stop := context.WithCancel(t.Context())
	p := &stdioPeer{input: input, stop: stop}
	p.session = mcptest.Must(srv.Connect(t.Context(), newDrainingTransport(reading, &mcp.IOTransport{Reader: reader, Writer: p}), nil))
	body := mcptest.Must(mcpclient.Client{V2026: true}.Body(mcpgo.MCPMethod(method), params))
	mcptest.Must(input.Write(append(body, '\n')))
	synctest.Wait()
	return p
}

func TestStdioLetsCallsFinishForTenSeconds(t *testing.T) {
	for name, end := range map[string]func(*stdioPeer){
		"closed input":  func(p *stdioPeer) { _ = p.input.Close() },
		"ended context": func(p *stdioPeer) { p.stop() },
	} {
		for _, takes := range []time.Duration{9 * time.Second, time.Hour} {
			t.Run(fmt.Sprint(name, " ", takes), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					p := startCall(t, takes, "tools/call", mcpclient.Object{"name": "slow"})
					began := time.Now()
					end(p)
					mcptest.Equal(t, p.session.Wait(), nil)
					mcptest.Equal(t, time.Since(began), min(takes, 10*time.Second))
					mcptest.Equal(t, strings.Contains(p.output.String(), "finished"), takes < 10*time.Second)
				})
			})
		}
	}
}

func TestStdioDoesNotWaitForAListenRequestOrANotification(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := startCall(t, 0, "subscriptions/listen", mcpclient.Object{"notifications": mcpclient.Object{"toolsListChanged": true}})
		mcptest.Contains(t, p.output.String(), "acknowledged")
		mcptest.Must(io.WriteString(p.input, `{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":7}}`+"\n"))
		synctest.Wait()
		began := time.Now()
		p.stop()
		mcptest.Equal(t, p.session.Wait(), nil)
		mcptest.Equal(t, time.Since(began), 0)
	})
}
