package redis

import (
	"errors"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard/state"
	"github.com/mcpguard-go/mcpguard/state/internal/storetest"
	"github.com/mcpguard-go/mcpguard/state/statetest"
)

func TestContract(t *testing.T) {
	d := newDatabase(t)
	statetest.Run(t, func(t *testing.T) state.Store { return storetest.Open(t, d.url) })
	if keys := d.keys(t); len(keys) != 1 {
		t.Errorf("the keys %q are left, want only the layout's version", keys)
	}
}

func TestContractOnACluster(t *testing.T) {
	t.Parallel()
	url := "redis://" + startCluster(t).Options().Addr + "?cluster=true"
	statetest.Run(t, func(t *testing.T) state.Store { return storetest.Open(t, url) })

	// A cluster refuses a script whose keys are in different slots.
	store := storetest.Open(t, url)
	for _, space := range []string{"{", "}", "{}", "}{", "{a}", "a}{b}"} {
		must(t, store.Write(t.Context(), space, state.Write{Key: "k", Value: []byte("v"), IfAbsent: true}))
	}
}

func TestReplicas(t *testing.T) { storetest.CheckReplicas(t, newDatabase(t).url) }

func TestExpiry(t *testing.T) {
	d := newDatabase(t)
	storetest.CheckExpiry(t, d.url, func() (records int) {
		for _, key := range d.keys(t) {
			if strings.Contains(key, "}:v:") {
				records += int(d.client.HLen(t.Context(), key).Val())
			}
		}
		return records
	})
}

func TestFaults(t *testing.T) {
	url := "redis://" + startServer(t).Options().Addr + "?max_retries=5"
	storetest.CheckFaults(t, storetest.NewProxy(t, url))
}

func TestFaultsOnACluster(t *testing.T) {
	node := startCluster(t)
	proxy := storetest.NewProxy(t, "redis://"+node.Options().Addr+"?cluster=true")
	must(t, node.ConfigSet(t.Context(), "cluster-announce-port", proxy.URL.Port()).Err())
	storetest.CheckFaults(t, proxy)
}

func TestPrefixesShareNothing(t *testing.T) {
	for range 2 {
		must(t, storetest.Open(t, newDatabase(t).url).Write(t.Context(), "s", state.Write{Key: "k", Value: []byte("v"), IfAbsent: true}))
	}
}

func TestFullServer(t *testing.T) {
	ctx := t.Context()
	server := startServer(t)
	store := storetest.Open(t, "redis://"+server.Options().Addr)
	must(t, store.Write(ctx, "s", state.Write{Key: "a", Value: []byte("v")}))
	must(t, server.ConfigSet(ctx, "maxmemory", "1").Err())
	remove := state.Write{Key: "a", Delete: true, IfValue: []byte("v")}
	if err := store.Write(ctx, "s", remove, state.Write{Key: "b", Value: []byte("v")}); !errors.Is(err, state.ErrFull) {
		t.Errorf("got %v, want ErrFull", err)
	}
	must(t, store.Write(ctx, "s", remove))
}

func TestRefusedLayouts(t *testing.T) {
	d := newDatabase(t)
	for version, want := range map[string]string{"99": "layout version 99, newer", "theirs": "another program"} {
		must(t, d.client.Set(t.Context(), d.prefix+":layout", version, 0).Err())
		storetest.CheckRefusals(t, map[string]string{d.url: want})
	}
}

func TestRefusedURLs(t *testing.T) {
	closed := "127.0.0.1:" + freePort(t)
	server := "redis://u:sesame@" + closed
	storetest.CheckRefusals(t, map[string]string{
		server:                           "refused",
		"rediss://u:sesame@" + closed:    "refused",
		"redis:sesame":                   "write the URL like",
		"redis://u:12/sesame@" + closed:  "percent-encode",
		"redis://u:sesame%zz@" + closed:  "percent-encode",
		server + "?prefix=":              "prefix must",
		server + "?prefix={a}":           "prefix must",
		server + "?cluster=maybe":        "true or false",
		server + "/2?cluster=true":       "only database 0",
		server + "?misspelled_setting=1": "misspelled_setting",
	})
}
