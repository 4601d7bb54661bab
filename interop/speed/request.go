package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
)

var (
	hello  = mcpclient.Object{"message": "hello"}
	echoed = []byte(`"text":"hello"`)
)

// roundTripper keeps the requests of a mcpclient.Client in this process.
type roundTripper func(http.ResponseWriter, *http.Request)

func (handle roundTripper) RoundTrip(r *http.Request) (*http.Response, error) {
	recorder := httptest.NewRecorder()
	handle(recorder, r)
	return recorder.Result(), nil
}

func callEcho(ctx context.Context, c mcpclient.Client, arguments mcpclient.Object, handle roundTripper) (*mcpclient.Answer, error) {
	c.HTTP = &http.Client{Transport: handle}
	return c.Call(ctx, mcp.MethodToolsCall, mcpclient.Object{"name": echoTool.Name, "arguments": arguments})
}

// rawCall returns the bytes of a call of echo, in a session of its own if the protocol version has them.
func rawCall(ctx context.Context, c mcpclient.Client, arguments mcpclient.Object) (_ []byte, err error) {
	if !c.V2026 {
		c.Session, err = openSession(ctx, c)
		if err != nil {
			return nil, err
		}
	}
	var raw bytes.Buffer
	var failure error
	if _, err := callEcho(ctx, c, arguments, func(_ http.ResponseWriter, r *http.Request) { failure = r.Write(&raw) }); err != nil {
		return nil, err
	}
	return raw.Bytes(), failure
}

func openSession(ctx context.Context, c mcpclient.Client) (string, error) {
	answer, err := c.Call(ctx, mcp.MethodInitialize, mcpclient.Object{
		"protocolVersion": mcp.ProtocolVersion20251125, "capabilities": mcpclient.Object{}, "clientInfo": mcpclient.Object{"name": "speed", "version": "1"},
	})
	if err != nil {
		return "", err
	}
	c.Session = answer.Header.Get(mcp.HeaderSessionID)
	if c.Session == "" {
		return "", fmt.Errorf("no session: %d %s", answer.Status, answer.Body)
	}
	_, err = c.Send(ctx, http.MethodPost, []byte(`{"jsonrpc":"2.0","method":"notifications/initialized"}`))
	return c.Session, err
}

// ownToken gets an access token from the built-in authorization server at base.
func ownToken(ctx context.Context, base string) (string, error) {
	form := url.Values{"grant_type": {"client_credentials"}, "scope": {echoScope}}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, base+"/oauth/token", strings.NewReader(form.Encode()))
	if err != nil {
		return "", err
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.SetBasicAuth(clientID, clientSecret)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	var answer struct {
		Token   string `json:"access_token"`
		Problem string `json:"error_description"`
	}
	if json.NewDecoder(response.Body).Decode(&answer) != nil || answer.Token == "" {
		return "", fmt.Errorf("no token: %s %s", response.Status, answer.Problem)
	}
	return answer.Token, nil
}
