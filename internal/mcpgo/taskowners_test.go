package mcpgo

import (
	"strings"
	"testing"
	"time"
)

func TestArgumentsThatTasksKeepAreBounded(t *testing.T) {
	owners, now := newTaskOwners(), time.Now()
	large := func(owner string) *task { return &task{owner: owner, tenant: "acme", bytes: callerQuota.bytes} }
	first := large("ann")
	if refusal := owners.reserve(first, now); refusal != nil {
		t.Fatal(refusal)
	}
	owners.adopt(first, "1", now, time.Minute)
	owners.end("1", now)
	if refusal := owners.reserve(large("ann"), now); refusal == nil || !strings.Contains(refusal.Message, "64 MiB") {
		t.Errorf("a second large task got %v", refusal)
	}
	for _, allowed := range []*task{{owner: "ann", tenant: "acme"}, large("bob")} {
		if refusal := owners.reserve(allowed, now); refusal != nil {
			t.Errorf("%+v got %v", allowed, refusal)
		}
	}
	if refusal := owners.reserve(large("ann"), now.Add(time.Minute)); refusal != nil {
		t.Errorf("after the first has expired: %v", refusal)
	}
}
