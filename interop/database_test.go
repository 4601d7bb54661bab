package interop

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

// wantNoneStored kills server, and checks that the files of its database hold each of present and none of credentials.
func wantNoneStored(t *testing.T, server *harness.Process, database string, credentials map[string]string, present ...string) {
	t.Helper()
	// A crash leaves the write-ahead log, which has records that were since deleted.
	_ = server.Stop(os.Kill)
	files, err := filepath.Glob(filepath.Join(server.Dir(), database+"*"))
	if err != nil {
		t.Fatal(err)
	}
	var stored []byte
	for _, file := range files {
		content, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		stored = append(stored, content...)
	}
	for _, text := range present {
		if !bytes.Contains(stored, []byte(text)) {
			t.Fatalf("%q lack %q, so a search of them proves nothing", files, text)
		}
	}
	for name, credential := range credentials {
		// Searching for only the end also finds a credential that is stored without its prefix.
		const tail = 16
		if len(credential) < tail {
			t.Errorf("the %s is just %q", name, credential)
		} else if bytes.Contains(stored, []byte(credential[len(credential)-tail:])) {
			t.Errorf("the %s is stored in the clear", name)
		}
	}
}
