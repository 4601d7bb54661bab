package main

import (
	"fmt"
	"io"
	"runtime"
	"strings"
)

// row is a line of the table.
type row struct {
	name, figure string
	target       target
	// value is the number that is compared with target.
	value  float64
	detail string
}

// target is a bound on a figure. A row with the zero target has no bound.
type target struct {
	text  string
	holds func(float64) bool
}

func atLeast(bound float64) target {
	return target{fmt.Sprintf("%.2f or more", bound), func(v float64) bool { return v >= bound }}
}

func within(factor float64) target {
	return target{fmt.Sprintf("within %g times", factor), func(v float64) bool { return v <= factor && v >= 1/factor }}
}

func ratioRow(name string, ratios sample, goal target, detail string) row {
	return row{name, ratios.String(), goal, ratios.median(), detail}
}

func (r row) print(out io.Writer) {
	met := ""
	if r.target.holds != nil {
		met = "**no**"
		if r.target.holds(r.value) {
			met = "yes"
		}
	}
	fmt.Fprintf(out, "| %s |\n", strings.Join([]string{r.name, r.figure, r.target.text, met, r.detail}, " | "))
}

func (b *bench) printHead(out io.Writer) {
	fmt.Fprintf(out, "%s, %d cores, %s/%s, %s. ", processorName(), runtime.NumCPU(), runtime.GOOS, runtime.GOARCH, runtime.Version())
	if generator, server := b.placement(); server == anyCore {
		fmt.Fprintln(out, "Nothing is pinned: that needs Linux and two cores.")
	} else {
		fmt.Fprintf(out, "The servers run on core %d and the load on core %d.\n", server, generator)
	}
	fmt.Fprintf(out, "A ratio is the median of %d rounds of %s for each contender, with its quartiles.\n", b.rounds, b.turn)
	fmt.Fprintln(out, "CPU is a server's use of its core: well under 100%, something else held it back.")
	if b.profile != "" {
		fmt.Fprintln(out, "mcpguard was being profiled, which slows it.")
	}
	fmt.Fprint(out, "\n| Case | Measured | Target | Met | Detail |\n|---|---|---|---|---|\n")
}
