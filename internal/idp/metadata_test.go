package idp

import (
	"testing"

	"github.com/mcpguard-go/mcpguard/internal/httpclient"
)

func TestTemporaryFailureIsNotAMissingDocument(t *testing.T) {
	for status, want := range map[int]bool{403: true, 404: true, 408: false, 429: false, 503: false} {
		if got := absent(&httpclient.StatusError{Status: status}); got != want {
			t.Errorf("status %d: absent is %t, want %t", status, got, want)
		}
	}
}
