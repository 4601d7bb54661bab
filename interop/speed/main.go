// Command speed measures mcpguard beside other MCP servers, and prints each
// figure beside its target as Markdown:
//
//	go run -C interop ./speed
//
// PostgreSQL and Redis are measured if MCPGUARD_TEST_POSTGRES and
// MCPGUARD_TEST_REDIS name them. The flag -h lists the options.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"
)

// bench is one run: its settings, and what its cases share.
type bench struct {
	only, stores []string
	rounds       int
	turn         time.Duration
	profile      string
	tokens, keys int

	cores  []int
	issuer *issuer
	report func(row)
}

var cases = []struct {
	name    string
	measure func(*bench, context.Context) error
}{
	{"repeated", (*bench).repeatedToken},
	{"sdk", (*bench).repeatedTokenOnSDK},
	{"fresh", (*bench).freshTokens},
	{"large", (*bench).largeArguments},
	{"authserver", (*bench).ownTokens},
	{"scopes", (*bench).scopeCheck},
	{"heap", (*bench).heapGrowth},
	{"stores", (*bench).storeGrowth},
}

func main() {
	if err := start(); err != nil {
		fmt.Fprintln(os.Stderr, "speed:", err)
		os.Exit(1)
	}
}

func start() error {
	if spec := os.Getenv(serverVariable); spec != "" {
		return serve(spec)
	}
	// An interrupted run still removes what it has stored.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	b, err := parseFlags(os.Args[1:])
	if err != nil {
		return err
	}
	return b.run(ctx, os.Stdout)
}

func parseFlags(arguments []string) (*bench, error) {
	var names []string
	for _, c := range cases {
		names = append(names, c.name)
	}
	b := &bench{only: names, stores: storeKinds, cores: allowedCores()}
	flags := flag.NewFlagSet("speed", flag.ExitOnError)
	flags.Func("only", "the `cases` to run, out of "+strings.Join(names, ","), pick(&b.only, names))
	flags.Func("stores", "the `stores` to use, out of "+strings.Join(storeKinds, ","), pick(&b.stores, storeKinds))
	flags.IntVar(&b.rounds, "rounds", 15, "rounds in each case")
	flags.DurationVar(&b.turn, "round", 150*time.Millisecond, "how long each contender runs in a round")
	flags.StringVar(&b.profile, "cpuprofile", "", "profile each mcpguard server, into `prefix`-CASE-VERSION.pprof")
	flags.IntVar(&b.tokens, "tokens", 1_000_000, "distinct tokens in the case heap; a fiftieth as many fill the cache in the case fresh")
	flags.IntVar(&b.keys, "keys", 1_000_000, "keys in the larger store; the smaller has a tenth")
	if err := flags.Parse(arguments); err != nil {
		return nil, err
	}
	if flags.NArg() > 0 || b.rounds < 1 || b.turn <= 0 || b.tokens < 1 || b.keys < 20*pageSize {
		return nil, fmt.Errorf("give flags only, with positive numbers and %d keys or more", 20*pageSize)
	}
	return b, nil
}

func pick(chosen *[]string, known []string) func(string) error {
	return func(list string) error {
		*chosen = strings.Split(list, ",")
		for _, name := range *chosen {
			if !slices.Contains(known, name) {
				return fmt.Errorf("%q is unknown", name)
			}
		}
		return nil
	}
}

// run continues after a case fails, since the other cases' figures are still valid.
func (b *bench) run(ctx context.Context, out io.Writer) (err error) {
	b.issuer, err = newIssuer()
	if err != nil {
		return err
	}
	defer b.issuer.Close()
	b.printHead(out)
	b.report = func(r row) { r.print(out) }
	for _, c := range cases {
		if slices.Contains(b.only, c.name) && ctx.Err() == nil {
			if failure := c.measure(b, ctx); failure != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", c.name, failure))
			}
		}
	}
	return errors.Join(err, ctx.Err())
}
