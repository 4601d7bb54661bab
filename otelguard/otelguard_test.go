package otelguard_test

import (
	"context"
	"fmt"
	"log"
	"slices"
	"strings"
	"testing"

	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/otelguard"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/state"
)

func TestSpansAndMetrics(t *testing.T) {
	spans := tracetest.NewSpanRecorder()
	metrics := sdkmetric.NewManualReader()
	s := guardtest.NewServer(t, server.NewMCPServer("t", "1"), mcpguard.Config{Observer: mcptest.Must(otelguard.New(otelguard.Config{
		TracerProvider: sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(spans)),
		MeterProvider:  sdkmetric.NewMeterProvider(sdkmetric.WithReader(metrics)),
	}))})
	s.Guard.AddTool(mcpguard.Tool{
		Tool: mcp.NewTool("put"),
		Scopes: scopes.Func(func(_ context.Context, arguments scopes.Arguments) (scopes.Rule, error) {
			if reason, err := arguments.String("reason"); err == nil {
				return scopes.Rule{}, &auth.Error{Reason: auth.Reason(reason)}
			}
			return scopes.All("write"), nil
		}),
		Handler: func(ctx context.Context, _ mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			return mcp.NewToolResultText("ok"), state.For(ctx).Set(ctx, "key", 1)
		},
	})
	// Every value that a caller controls is varied, and must create no new series.
	for i := range 20 {
		name := fmt.Sprint("n", i)
		_, err := s.CallTool(guardtest.Caller{Tenant: name, Subject: name, Scopes: []string{"write"}}, "put", nil)
		mcptest.Equal(t, err, nil)
		_, _ = s.CallTool(guardtest.Caller{}, "put", nil)
		_, _ = s.CallTool(guardtest.Caller{}, "put", map[string]any{"reason": name})
		_, _ = s.CallTool(guardtest.Caller{Credential: name}, name, nil)
	}

	var collected metricdata.ResourceMetrics
	mcptest.Equal(t, metrics.Collect(t.Context(), &collected), nil)
	var series []string
	for _, point := range collected.ScopeMetrics[0].Metrics[0].Data.(metricdata.Histogram[float64]).DataPoints {
		labels := point.Attributes.ToSlice()
		series = append(series, fmt.Sprint(len(labels), ":", labels[0].Value.AsString(), " ", labels[1].Value.AsString(), " ", point.Count))
	}
	slices.Sort(series)
	mcptest.Equal(t, strings.Join(series, ", "), "2:authenticate invalid_token 20, 2:authenticate ok 60, 2:decide missing_scope 20, "+
		"2:decide ok 20, 2:decide other 20, 2:fetch_keys ok 1, 2:store.write ok 20")

	fetch := spans.Ended()[0]
	authenticate := spans.Ended()[1]
	mcptest.Equal(t, fetch.Name()+" "+authenticate.Name(), "mcpguard.fetch_keys mcpguard.authenticate")
	mcptest.Equal(t, fetch.Parent().SpanID(), authenticate.SpanContext().SpanID())
	mcptest.Equal(t, len(spans.Ended()), len(spans.Started()))
}

func Example() {
	observer, err := otelguard.New(otelguard.Config{})
	if err != nil {
		log.Fatal(err)
	}
	config := mcpguard.ConfigFromEnv()
	config.Observer = observer
	guard, err := mcpguard.New(context.Background(), server.NewMCPServer("app", "1.0.0"), config)
	fmt.Println(err, guard.Close())
	// Output: <nil> <nil>
}
