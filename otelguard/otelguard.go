// Package otelguard reports a guard's work to OpenTelemetry.
//
// Each authentication, decision, key fetch and store operation produces a span named "mcpguard."
// followed by the operation, and a point in the histogram "mcpguard.operation.duration". Their only
// attributes are "mcpguard.operation" and "mcpguard.outcome", both with a small fixed set of values.
// To record who did what, use mcpguard.Config.Audit.
package otelguard

import (
	"context"
	"fmt"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/observe"
)

const scope = "github.com/mcpguard-go/mcpguard/otelguard"

// Config selects the providers. A nil provider means OpenTelemetry's global one.
type Config struct {
	TracerProvider trace.TracerProvider
	MeterProvider  metric.MeterProvider
}

// New returns an observer for mcpguard.Config.Observer.
func New(config Config) (mcpguard.Observer, error) {
	if config.TracerProvider == nil {
		config.TracerProvider = otel.GetTracerProvider()
	}
	if config.MeterProvider == nil {
		config.MeterProvider = otel.GetMeterProvider()
	}
	tracer := config.TracerProvider.Tracer(scope)
	durations, err := config.MeterProvider.Meter(scope).Float64Histogram("mcpguard.operation.duration",
		metric.WithUnit("s"), metric.WithDescription("How long the guard's operations take."),
		metric.WithExplicitBucketBoundaries(0.00001, 0.00005, 0.0001, 0.0005, 0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5))
	if err != nil {
		return nil, fmt.Errorf("otelguard: %w", err)
	}
	return func(ctx context.Context, operation string) (context.Context, func(outcome string)) {
		ctx, span := tracer.Start(ctx, "mcpguard."+operation)
		start := time.Now()
		return ctx, func(outcome string) {
			attributes := []attribute.KeyValue{
				attribute.String("mcpguard.operation", operation),
				attribute.String("mcpguard.outcome", outcome),
			}
			durations.Record(ctx, time.Since(start).Seconds(), metric.WithAttributes(attributes...))
			span.SetAttributes(attributes...)
			// A denial is normal operation, so only failures mark the span as an error.
			if outcome == observe.Failed || outcome == string(auth.ReasonUnavailable) || outcome == string(auth.ReasonInternalError) {
				span.SetStatus(codes.Error, outcome)
			}
			span.End()
		}
	}, nil
}
