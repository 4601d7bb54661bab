package main

import (
	"bytes"
	"context"
	"fmt"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/scopes"
)

const fewTools, manyTools = 10, 1000

// sameCost leaves room for noise. A cost that grew with the tools would be far outside it.
var sameCost = target{"the same (within 1.1 times)", within(1.1).holds}

func (b *bench) scopeCheck(ctx context.Context) error {
	var allocations float64
	costs, err := interleave(ctx, b.rounds, 2, func(_, i int) (cost float64, err error) {
		err = b.inHandler(ctx, []int{fewTools, manyTools}[i], func(ctx context.Context) error {
			const batch = 1000 // Reading the clock costs about as much as a check.
			allocations = max(allocations, testing.AllocsPerRun(batch, func() { _ = scopes.Check(ctx, echoScope) }))
			seconds, err := secondsEach(b.turn, func() error {
				for range batch {
					if err := scopes.Check(ctx, echoScope); err != nil {
						return err
					}
				}
				return nil
			})
			cost = seconds / batch
			return err
		})
		return cost, err
	})
	if err != nil {
		return err
	}
	none := target{"0", func(v float64) bool { return v == 0 }}
	b.report(row{"`scopes.Check`: allocations", fmt.Sprint(allocations), none, allocations, "in a guarded handler, in process"})
	b.report(ratioRow("`scopes.Check`: time with 1,000 tools over 10", costs[1].over(costs[0]), sameCost,
		fmt.Sprintf("%.0f ns and %.0f ns", 1e9*costs[1].median(), 1e9*costs[0].median())))

	e, err := b.race(ctx, race{name: "scopes", version: version2026, arguments: hello, contenders: []contender{
		{Kind: guarded, Variant: "10-tools", Tools: fewTools}, {Kind: guarded, Variant: "1000-tools", Tools: manyTools},
	}})
	if err != nil {
		return err
	}
	b.report(ratioRow("A guarded call: time with 1,000 tools over 10", e[0].rates.over(e[1].rates), sameCost, fmt.Sprintf("%s; %s", e[0], e[1])))
	return nil
}

// inHandler does work with the context that a tool's handler gets from a guard with so many tools.
func (b *bench) inHandler(ctx context.Context, tools int, work func(context.Context) error) error {
	guard, err := newGuard(ctx, oauthConfig(b.issuer.URL), tools, func(ctx context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		if err := work(ctx); err != nil {
			return nil, err
		}
		return echo(ctx, request)
	})
	if err != nil {
		return err
	}
	defer guard.Close()
	answer, err := callEcho(ctx, mcpclient.Client{URL: "http://127.0.0.1/mcp", Token: b.issuer.mint(), V2026: true}, hello, guard.Handler().ServeHTTP)
	if err == nil && !bytes.Contains(answer.Body, echoed) {
		return fmt.Errorf("wrong answer: %d %s", answer.Status, answer.Body)
	}
	return err
}
