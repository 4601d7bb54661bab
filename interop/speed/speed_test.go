package main

import (
	"os"
	"strconv"
	"strings"
	"testing"
)

// Like the command, the test binary starts itself again to run each server.
func TestMain(m *testing.M) {
	if os.Getenv(serverVariable) != "" {
		main()
		return
	}
	m.Run()
}

func TestEveryCaseGivesItsFigures(t *testing.T) {
	t.Setenv(storeVariables["redis"], "")
	b, err := parseFlags(strings.Fields("-rounds 2 -round 5ms -tokens 2000 -keys 2000 -stores memory,sqlite,redis"))
	if err != nil {
		t.Fatal(err)
	}
	var out strings.Builder
	if err := b.run(t.Context(), &out); err != nil {
		t.Fatal(err)
	}
	t.Log(out.String())
	for name, want := range map[string]int{
		"Repeated": 2, "sdkguard": 4, "A new": 1, "64 KiB": 3, "The authorization": 4, "`scopes.Check`": 2, "A guarded call": 1,
		"2000 distinct": 2, "Get,": 2, "A list page": 2,
	} {
		found := 0
		for line := range strings.Lines(out.String()) {
			if !strings.HasPrefix(line, "| "+name) || strings.Contains(line, "not measured") {
				continue
			}
			found++
			figure, err := strconv.ParseFloat(strings.Fields(strings.Split(line, "|")[2])[0], 64)
			mayBeZero := strings.Contains(line, "allocations") || strings.Contains(line, "invalid tokens")
			if good := figure > 0 || mayBeZero && figure == 0; err != nil || !good {
				t.Errorf("no positive figure in %s", line)
			}
		}
		if found != want {
			t.Errorf("%s: %d rows, want %d", name, found, want)
		}
	}
	if got := strings.Count(out.String(), "redis | not measured"); got != 2 {
		t.Errorf("%d rows say that Redis was not measured, want 2", got)
	}
}
