package rpc

import (
	"context"
	"errors"
	"fmt"
	"io"
	"testing"
)

func TestLatestErrorsAreFoundByTheirText(t *testing.T) {
	var record RaisedErrors
	ctx := context.WithValue(t.Context(), RaisedKey{}, &record)
	for i := range maxKept + 1 {
		_ = Raise(ctx, fmt.Errorf("<%d>", i))
		_ = Raise(ctx, nil)
	}
	for text, want := range map[string]string{"failed: <1>": "<1>", "<3> <2>": "<3>", "<0>": "<nil>", "other": "<nil>"} {
		if got := fmt.Sprint(record.QuotedIn(text)); got != want {
			t.Errorf("QuotedIn(%q) = %s, want %s", text, got, want)
		}
	}
	if err := Raise(t.Context(), io.EOF); !errors.Is(err, io.EOF) {
		t.Errorf("outside a call, Raise returned %v", err)
	}
}
