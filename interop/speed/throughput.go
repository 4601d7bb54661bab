package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
)

const (
	version2025 = mcp.ProtocolVersion20251125
	version2026 = mcp.ProtocolVersion20260728
)

var versions = []string{version2025, version2026}

// compare races the four contenders, and reports mcpguard's rate over base's.
func (b *bench) compare(ctx context.Context, title string, r race, base kind, goal target) error {
	r.contenders = []contender{{Kind: bare}, {Kind: middleware}, {Kind: official}, {Kind: guarded}}
	entrants, err := b.race(ctx, r)
	if err != nil {
		return err
	}
	rates := map[kind]sample{}
	var details []string
	for _, e := range entrants {
		rates[e.Kind] = e.rates
		details = append(details, fmt.Sprintf("%s, %.2f", e, e.rates.over(rates[bare]).median()))
	}
	b.report(ratioRow(fmt.Sprintf("%s, %s: rate over %s", title, r.version, base), rates[guarded].over(rates[base]), goal, strings.Join(details, "; ")))
	return nil
}

func (b *bench) repeatedToken(ctx context.Context) error {
	for _, version := range versions {
		if err := b.compare(ctx, "Repeated RS256 token", race{name: "repeated", version: version, arguments: hello}, bare, atLeast(0.95)); err != nil {
			return err
		}
	}
	return nil
}

// repeatedTokenOnSDK compares sdkguard with the official SDK's defaults, which answer on an event stream. sdkguard
// answers in plain JSON when there are no events, so a second row compares it with an SDK that does the same.
func (b *bench) repeatedTokenOnSDK(ctx context.Context) error {
	contenders := []contender{{Kind: guardedSDK}, {Kind: bareSDK}, {Kind: bareSDKJSON}}
	for _, version := range versions {
		e, err := b.race(ctx, race{name: "sdk", contenders: contenders, version: version, arguments: hello, together: true})
		if err != nil {
			return err
		}
		report := func(base *entrant, goal target) {
			b.report(ratioRow(fmt.Sprintf("sdkguard, repeated RS256 token, %s: rate over %s", version, base.Kind),
				e[0].rates.over(base.rates), goal, fmt.Sprintf("%s; %s", base, e[0])))
		}
		report(e[1], atLeast(0.90))
		report(e[2], target{})
	}
	return nil
}

func (b *bench) freshTokens(ctx context.Context) error {
	return b.compare(ctx, "A new RS256 token on every request", race{name: "fresh", version: version2026, arguments: hello, fresh: true}, middleware, atLeast(1))
}

// largeArguments tries two shapes, since parsing time depends on the bytes in one and on the number of values in the other.
func (b *bench) largeArguments(ctx context.Context) error {
	const size = 64 << 10
	fields := mcpclient.Object{"message": hello["message"]}
	for i := range size / len(`"field0000":"some text",`) {
		fields[fmt.Sprintf("field%04d", i)] = "some text"
	}
	shapes := map[string]mcpclient.Object{"string": {"message": hello["message"], "padding": strings.Repeat("x", size)}, "fields": fields}
	for _, c := range []struct{ title, shape, version string }{
		{"one string", "string", version2025}, {"one string", "string", version2026}, {"small fields", "fields", version2026},
	} {
		r := race{name: "large-" + c.shape, version: c.version, arguments: shapes[c.shape]}
		if err := b.compare(ctx, "64 KiB of arguments in "+c.title, r, bare, atLeast(0.85)); err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) ownTokens(ctx context.Context) error {
	const title = "The authorization server's token"
	return b.eachStore(title, func(store string) (err error) {
		stateURL, remove, err := scratchStore(ctx, store)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, remove()) }()
		contenders := []contender{{Kind: signingIn, Variant: store, StateURL: stateURL}, {Kind: bare}}
		for _, version := range versions {
			e, err := b.race(ctx, race{name: "authserver", contenders: contenders, version: version, arguments: hello})
			if err != nil {
				return err
			}
			b.report(ratioRow(fmt.Sprintf("%s, %s, %s: rate over %s", title, store, version, bare),
				e[0].rates.over(e[1].rates), target{}, fmt.Sprintf("%s; %s", e[1], e[0])))
		}
		return nil
	})
}
