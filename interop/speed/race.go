package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
)

// freshInterval sets how many tokens a round mints: the length of a turn divided by this.
const freshInterval = 100 * time.Microsecond

// race sends one kind of request to several servers.
type race struct {
	name       string
	contenders []contender
	version    string
	arguments  mcpclient.Object
	// fresh gives every request a token that its server has never seen.
	fresh bool
	// together loads all servers at once, and rates each by its calls per second of CPU time.
	together bool
}

// entrant is a contender in a race, with its figures for each round.
type entrant struct {
	contender
	process    *process
	load       load
	rates, cpu sample
}

func (e *entrant) String() string {
	return fmt.Sprintf("%s: %.0f/s, CPU %.0f%%", e.contender, e.rates.median(), 100*e.cpu.median())
}

// race returns the entrants in the order of r.contenders, with their servers stopped.
func (b *bench) race(ctx context.Context, r race) (_ []*entrant, err error) {
	var entrants []*entrant
	defer func() {
		for _, e := range entrants {
			e.load.close()
			err = errors.Join(err, e.process.stop())
		}
	}()
	token := b.issuer.mint()
	for _, c := range r.contenders {
		e := &entrant{contender: b.complete(c, r)}
		e.process, err = startProcess(e.contender)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", c, err)
		}
		entrants = append(entrants, e)
		token, err = e.connect(ctx, token, r.arguments)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", c, err)
		}
	}
	if r.together {
		return entrants, b.keepOffServers(func() error { return b.runTogether(ctx, entrants) })
	}
	return entrants, b.keepOffServers(func() error { return b.takeTurns(ctx, entrants, r.fresh) })
}

func (b *bench) complete(c contender, r race) contender {
	c.Issuer = b.issuer.URL
	c.V2026 = r.version == version2026
	_, c.Core = b.placement()
	if b.profile != "" && (c.Kind == guarded || c.Kind == guardedSDK || c.Kind == signingIn) {
		c.Profile = strings.TrimSuffix(strings.Join([]string{b.profile, r.name, r.version, c.Variant}, "-"), "-") + ".pprof"
	}
	return c
}

// connect returns the token that it used. If the server issues its own tokens, that is one
// of them, and the next contender sends it too so that their requests are the same.
func (e *entrant) connect(ctx context.Context, token string, arguments mcpclient.Object) (_ string, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	base := "http://" + e.process.address
	if e.Kind == signingIn {
		token, err = ownToken(ctx, base)
		if err != nil {
			return "", err
		}
	}
	e.load, err = newLoad(ctx, e.process.address, mcpclient.Client{URL: base + "/mcp", Token: token, V2026: e.V2026}, arguments)
	return token, err
}

func (b *bench) takeTurns(ctx context.Context, entrants []*entrant, fresh bool) error {
	var tokens []string
	mintedFor := -1
	rates, err := interleave(ctx, b.rounds, len(entrants), func(round, i int) (float64, error) {
		e := entrants[i]
		length := b.turn
		if fresh && round != mintedFor {
			count := int(b.turn / freshInterval)
			if round == 0 {
				count = b.tokens / 50
			}
			tokens = b.issuer.mintMany(max(count, connections))
			mintedFor = round
		}
		if fresh && round == 0 && e.Kind == guarded {
			length = patience // The warm-up uses every token, so that the rounds include eviction from a full cache.
		}
		rate, cpu, err := e.turn(length, tokens)
		if err != nil {
			return 0, fmt.Errorf("%s: %w", e.contender, err)
		}
		if round > 0 {
			e.cpu = append(e.cpu, cpu)
		}
		return rate, nil
	})
	for i := range rates {
		entrants[i].rates = rates[i]
	}
	return err
}

// runTogether has the servers share their core in each round, so that the machine's changes of speed affect them alike.
func (b *bench) runTogether(ctx context.Context, entrants []*entrant) error {
	for round := range b.rounds + 1 {
		failures := make([]error, len(entrants))
		var turns sync.WaitGroup
		for i, e := range entrants {
			turns.Go(func() {
				rate, cpu, err := e.turn(b.turn*time.Duration(len(entrants)), nil)
				failures[i] = err
				if round > 0 { // Round 0 warms up.
					e.rates = append(e.rates, rate/cpu)
					e.cpu = append(e.cpu, cpu)
				}
			})
		}
		turns.Wait()
		if err := errors.Join(ctx.Err(), errors.Join(failures...)); err != nil {
			return err
		}
	}
	return nil
}

// turn returns the calls a second, and the share of a core that the server used.
func (e *entrant) turn(length time.Duration, tokens []string) (rate, cpu float64, err error) {
	before, err := e.process.cpuTime()
	if err != nil {
		return 0, 0, err
	}
	start := time.Now()
	calls, err := e.load.run(length, tokens)
	if err != nil {
		return 0, 0, err
	}
	after, err := e.process.cpuTime()
	elapsed := time.Since(start).Seconds()
	return float64(calls) / elapsed, (after - before).Seconds() / elapsed, err
}
