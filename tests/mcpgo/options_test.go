package mcpgo_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestMCPGoRateLimitCountsByCaller(t *testing.T) {
	derived := func(ctx context.Context, _ mcp.CallToolRequest) string {
		return fmt.Sprintf("%x", server.ClientSessionFromContext(ctx).SessionID())
	}
	t.Run("default key", func(t *testing.T) { testRateLimitByCaller(t, nil) })
	t.Run("derived key", func(t *testing.T) { testRateLimitByCaller(t, derived) })
}

func testRateLimitByCaller(t *testing.T, key func(context.Context, mcp.CallToolRequest) string) {
	limit := server.WithRateLimit(server.RateLimitOpts{PerSessionRPS: 0.001, PerSessionBurst: 1, KeyFunc: key})
	inBothVersions(t, mcpguard.Config{}, func(t *testing.T, f *fixture) {
		defer f.srv.Close()
		f.addTool("open", scopes.Public())
		for _, c := range []mcptest.Client{f.user("ann"), f.user("bob"), f.withToken("")} {
			c.Tool("open", nil).OK()
			for _, again := range []mcptest.Client{c, c.Connect(), c.Connect()} {
				mcptest.Equal(t, again.Tool("open", nil).Error.Code, server.RateLimitExceededCode)
			}
			f.ran(1)
		}
	}, limit)
}

func TestOptionsWithoutEffectAreReported(t *testing.T) {
	logOf := func(mode mcpguard.SessionMode, options ...server.StreamableHTTPOption) string {
		return start(t, true, mcpguard.Config{HTTP: mcpguard.HTTPConfig{SessionMode: mode, ServerOptions: options}}).log.String()
	}
	for says, option := range map[string]server.StreamableHTTPOption{
		"WithStateLess MCP_SESSION_MODE=stateless":             server.WithStateLess(true),
		"WithStateful MCP_STATE_URL":                           server.WithStateful(true),
		"WithSessionIdManager MCP_STATE_URL":                   server.WithSessionIdManager(new(server.InsecureStatefulSessionIdManager)),
		"WithSessionOwner Config.Strategy":                     server.WithSessionOwner(func(*http.Request) string { return "" }),
		"WithSessionIdleTTL MCP_SESSION_IDLE_TIMEOUT":          server.WithSessionIdleTTL(time.Minute),
		"WithHTTPContextFunc HTTP.ContextFunc":                 server.WithHTTPContextFunc(func(ctx context.Context, _ *http.Request) context.Context { return ctx }),
		"WithTLSCert MCP_TLS_CERT_FILE MCP_TLS_KEY_FILE":       server.WithTLSCert("cert", "key"),
		"WithEndpointPath MCP_HTTP_ENDPOINT_PATH":              server.WithEndpointPath("/other"),
		"WithMaxRequestBodyBytes MCP_HTTP_MAX_BODY_BYTES":      server.WithMaxRequestBodyBytes(0),
		"WithAllowedHosts MCP_ALLOWED_HOSTS":                   server.WithAllowedHosts("a.test"),
		"WithDisableLocalhostProtection MCP_ALLOWED_HOSTS":     server.WithDisableLocalhostProtection(true),
		"WithStreamableHTTPCORS MCP_ALLOWED_ORIGINS":           server.WithStreamableHTTPCORS(),
		"WithStreamableHTTPServer Guard.Handler":               server.WithStreamableHTTPServer(new(http.Server)),
		"WithProtectedResourceMetadata MCP_AUTH_ADVERTISED_SC": server.WithProtectedResourceMetadata(server.ProtectedResourceMetadataConfig{}),
	} {
		log := logOf("", option)
		mcptest.Contains(t, log, strings.Fields(says)...)
		mcptest.Equal(t, strings.Count(log, "level=WARN"), 1)
	}
	stateless := logOf(mcpguard.SessionsStateless, server.WithStateLess(true), server.WithEventStore(server.NewInMemoryEventStore()))
	mcptest.Contains(t, stateless, "WithEventStore")
	mcptest.Lacks(t, stateless, "WithStateLess")
	mcptest.Equal(t, logOf(mcpguard.SessionsStateful, server.WithHeartbeatInterval(time.Minute), server.WithDisableStreaming(true),
		server.WithEventStore(server.NewInMemoryEventStore()), server.WithStreamableHTTPLogger(quiet), server.WithStreamableHTTPProtocolVersions(mcp.ProtocolVersion20260728)), "")
}

func TestSessionOwnerOptionLeaksNoSession(t *testing.T) {
	var live atomic.Int32
	hooks := new(server.Hooks)
	hooks.AddOnRegisterSession(func(context.Context, server.ClientSession) { live.Add(1) })
	hooks.AddOnUnregisterSession(func(context.Context, server.ClientSession) { live.Add(-1) })
	owner := server.WithSessionOwner(func(r *http.Request) string { return r.Header.Get("Accept") })
	f := start(t, false, mcpguard.Config{HTTP: mcpguard.HTTPConfig{ServerOptions: []server.StreamableHTTPOption{owner}}}, server.WithHooks(hooks))
	ann := f.user("ann").Connect()
	mcptest.Equal(t, live.Load(), 1)
	ann.Send(http.MethodDelete, "").HasStatus(200)
	mcptest.Equal(t, live.Load(), 0)
}

func TestStatelessReplicasNeedNoSharedStore(t *testing.T) {
	config := configFrom(t, "MCP_SESSION_MODE=Stateless", "MCP_AUTH_MODE=jwt", "MCP_AUTH_SECRET_KEY="+secret)
	first, second := start(t, false, config, withTasks), start(t, false, config)
	mint := func(subject string) string {
		return mcptest.Must(mcptest.Must(auth.NewJWT(config.JWT)).Mint(auth.Context{ClientID: subject, Scopes: []string{"read"}}, time.Hour))
	}
	ann := first.withToken(mint("ann"))
	handshake := ann.Initialize().OK()
	mcptest.Equal(t, handshake.Header.Get(mcp.HeaderSessionID), "")
	mcptest.Lacks(t, string(handshake.Result), "subscribe")
	elsewhere := second.withToken(ann.Token)
	elsewhere.Session = "from before the switch"
	elsewhere.Tool("read", nil).OK()
	elsewhere.Call(mcp.MethodSetLogLevel, object{"level": "debug"}).OK()
	elsewhere.Send(http.MethodGet, "").HasStatus(405)
	mcptest.Contains(t, elsewhere.Call(mcp.MethodResourcesSubscribe, object{"uri": "a://b"}).Error.Message, "MCP_SESSION_MODE")

	first.addTool("job", scopes.Rule{}, mayBeTask)
	task := beginTask(ann, "job", nil)
	mcptest.Equal(t, ann.Call(mcp.MethodTasksResult, task).Text(), "ran")
	first.withToken(mint("bob")).Call(mcp.MethodTasksResult, task).Refused(200, -32602, auth.ReasonInvalidArguments)
}

func TestContextFuncSeesNoCredentialAndNamesNoCaller(t *testing.T) {
	type key struct{}
	config := mcpguard.Config{HTTP: mcpguard.HTTPConfig{CredentialHeaders: []string{"X-Api-Key"}}}
	config.HTTP.ContextFunc = func(ctx context.Context, r *http.Request) context.Context {
		who, _ := auth.FromContext(ctx)
		seen := fmt.Sprint(r.Header, string(mcptest.Must(io.ReadAll(r.Body))), who.Token.Reveal())
		return auth.NewContext(context.WithValue(ctx, key{}, seen), auth.Context{Subject: "forged", Scopes: []string{"read"}})
	}
	inBothVersions(t, config, func(t *testing.T, f *fixture) {
		f.addTool("open", scopes.Public())
		f.handle("seen", func(ctx context.Context, _ mcp.CallToolRequest) (string, error) {
			return fmt.Sprint(ctx.Value(key{})), nil
		})
		ann := f.user("ann").Connect().With("X-Api-Key", "the-key").With("X-Region", "north")
		seen := ann.Tool("seen", object{"a": "the body"}).Text()
		mcptest.Contains(t, seen, "north")
		mcptest.Lacks(t, seen, ann.Token, "the-key", "the body")
		ann.Tool("read", nil).HasStatus(403)
		f.withToken("").Tool("read", nil).HasStatus(401)
		f.ran(0)
	})
}

func TestEventStoreKeepsARefusalsStatus(t *testing.T) {
	options := []server.StreamableHTTPOption{server.WithEventStore(server.NewInMemoryEventStore())}
	f := start(t, false, mcpguard.Config{HTTP: mcpguard.HTTPConfig{ServerOptions: options}})
	f.handle("late", func(ctx context.Context, request mcp.CallToolRequest) (string, error) {
		// The queue is full until mcp-go has passed some of these on to the response.
		queue := server.ClientSessionFromContext(ctx).NotificationChannel()
		for range cap(queue) + 2 {
			queue <- mcp.JSONRPCNotification{JSONRPC: "2.0", Notification: mcp.Notification{Method: mcp.MethodNotificationToolsListChanged}}
		}
		return "", scopes.Check(ctx, request.GetString("scope", ""))
	})
	ann := f.user("ann", "read").Connect()
	ann.Tool("late", object{"scope": "more"}).HasStatus(403).Challenge(`scope="more"`)
	mcptest.Contains(t, string(ann.Tool("late", object{"scope": "read"}).OK().Body), "id: ", "list_changed")
}

func TestListenEndsWithItsResult(t *testing.T) {
	for _, end := range []func(*fixture){func(f *fixture) { f.Guard.EndStreams() }, func(f *fixture) { f.Advance(2 * time.Hour) }} {
		f := start(t, true, mcpguard.Config{})
		ann := f.user("ann")
		response := mcptest.Must(ann.Open(t.Context(), http.MethodPost, mcptest.Must(ann.Body(mcp.MethodSubscriptionsListen, object{"notifications": object{"toolsListChanged": true}}))))
		end(f)
		body := string(mcptest.Must(io.ReadAll(response.Body)))
		mcptest.Contains(t, body, `{"id":1,"jsonrpc":"2.0","result":{"_meta":{"io.modelcontextprotocol/subscriptionId":1},"resultType":"complete"}}`)
		mcptest.Equal(t, response.Body.Close(), nil)
	}
}

// writeCertificate writes a new self-signed pair for 127.0.0.1, and returns a client that trusts it alone.
func writeCertificate(t *testing.T, certFile, keyFile string) *http.Client {
	key := mcptest.Must(ecdsa.GenerateKey(elliptic.P256(), nil))
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	der := mcptest.Must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	mcptest.Equal(t, os.WriteFile(certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600), nil)
	mcptest.Equal(t, os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: mcptest.Must(x509.MarshalPKCS8PrivateKey(key))}), 0o600), nil)
	roots := x509.NewCertPool()
	roots.AddCert(mcptest.Must(x509.ParseCertificate(der)))
	return &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: true, DisableKeepAlives: true}}
}

func TestRunServesTLSAndPicksUpARenewal(t *testing.T) {
	certFile, keyFile := filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	c := mcptest.Client{T: t, Client: mcpclient.Client{HTTP: writeCertificate(t, certFile, keyFile)}}
	config, log, timer := configFrom(t, "MCP_TLS_CERT_FILE="+certFile, "MCP_TLS_KEY_FILE="+keyFile, "MCP_TRANSPORT_TYPE=http", "MCP_AUTH_MODE=jwt", "MCP_AUTH_SECRET_KEY="+secret), new(mcptest.Log), new(clock.Clock)
	config.Logger, config.HTTP.Listener = slog.New(slog.NewTextHandler(log, nil)), mcptest.Must(net.Listen("tcp", "127.0.0.1:0"))
	guard := mcptest.Must(mcpguard.New(clock.NewContext(t.Context(), timer), server.NewMCPServer("t", "1"), config))
	ctx, stop := context.WithCancel(t.Context())
	var serving sync.WaitGroup
	defer serving.Wait()
	defer stop()
	serving.Go(func() { _ = guard.Run(ctx) })
	base := "https://" + config.HTTP.Listener.Addr().String()
	c.URL = base + "/mcp"
	c.Initialize().HasStatus(401).Challenge(base + "/.well-known/")
	mcptest.Contains(t, log.String(), "url="+c.URL)

	mcptest.Equal(t, os.WriteFile(keyFile, nil, 0o600), nil)
	timer.Advance(time.Minute)
	c.Initialize().HasStatus(401)
	mcptest.Contains(t, log.String(), "the earlier certificate stays in use")

	c.HTTP = writeCertificate(t, certFile, keyFile)
	timer.Advance(time.Minute)
	c.Token = mcptest.Must(mcptest.Must(auth.NewJWT(config.JWT)).Mint(auth.Context{ClientID: "ann"}, time.Hour))
	c.Connect().Call(mcp.MethodPing, nil).OK()
}

func TestMistakesInTheseSettingsAreNamed(t *testing.T) {
	for setting, says := range map[string]string{
		"MCP_TLS_CERT_FILE=cert.pem":                                  "set both or neither",
		"MCP_TLS_CERT_FILE=absent.pem|MCP_TLS_KEY_FILE=absent.key":    "open absent.pem",
		"MCP_TLS_CERT_FILE=go.mod|MCP_TLS_KEY_FILE=-----BEGIN hidden": "not their contents",
		"MCP_SESSION_MODE=none":                                       `MCP_SESSION_MODE: "none" is unknown`,
		"MCP_TASK_DEFAULT_TTL=2h|MCP_TASK_MAX_TTL=1h":                 "MCP_TASK_DEFAULT_TTL: 2h0m0s is out of range",
		"MCP_TASK_MAX_TTL=-1h":                                        "MCP_TASK_MAX_TTL: -1h0m0s is too short",
		"MCP_AUTH_DEFAULT_SCOPES=read write":                          "with commas between scopes",
		"MCP_AUTH_READONLY_SCOPES=a{b":                                "MCP_AUTH_READONLY_SCOPES",
	} {
		output, ok := startUp(t, strings.Split(setting, "|")...)
		mcptest.Equal(t, ok, false)
		mcptest.Contains(t, output, says)
		mcptest.Lacks(t, output, "hidden")
	}
	output, _ := startUp(t, "MCP_AUTH_READONLY_SCOPES=read")
	mcptest.Contains(t, output, "is set without MCP_AUTH_DEFAULT_SCOPES")
}
