package docs_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/internal/settings"
)

// docsMatches returns the first group of each match of pattern in page.
func docsMatches(t *testing.T, page, pattern string) []string {
	t.Helper()
	text, err := os.ReadFile(page)
	if err != nil {
		t.Fatal(err)
	}
	var found []string
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(string(text), -1) {
		found = append(found, match[1])
	}
	return found
}

func docsGoBlocks(t *testing.T, page string) []string {
	t.Helper()
	return docsMatches(t, page, "(?ms)^ *```go\r?\n(.*?)^ *```")
}

func TestDocsGoBlocksCompile(t *testing.T) {
	t.Chdir("../..")
	pages, err := filepath.Glob("docs/*.md")
	if err != nil || len(pages) == 0 {
		t.Fatalf("no pages: %v", err)
	}
	// An overlay makes each block a package of this module without writing to the checkout.
	folder, files := t.TempDir(), map[string]string{}
	var packages []string
	for _, page := range append(pages, "README.md") {
		for i, block := range docsGoBlocks(t, page) {
			name := fmt.Sprintf("%s-block%d", strings.TrimSuffix(filepath.Base(page), ".md"), i+1)
			file := filepath.Join(folder, name+".go")
			docsWrite(t, file, []byte(block))
			files[filepath.Join("docs", name, "block.go")] = file
			packages = append(packages, "./docs/"+name)
		}
	}
	if len(packages) < 2 {
		t.Fatalf("found only the blocks %q", packages)
	}
	overlay, err := json.Marshal(map[string]any{"Replace": files})
	if err != nil {
		t.Fatal(err)
	}
	overlayFile := filepath.Join(folder, "overlay.json")
	docsWrite(t, overlayFile, overlay)
	// Given several packages, go build keeps no output.
	build := exec.CommandContext(t.Context(), "go", append([]string{"build", "-overlay", overlayFile}, packages...)...)
	if output, err := build.CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, output)
	}
}

func docsWrite(t *testing.T, file string, data []byte) {
	t.Helper()
	if err := os.WriteFile(file, data, 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestDocsFirstBlockIsAShortProgram(t *testing.T) {
	t.Chdir("../..")
	blocks := docsGoBlocks(t, "README.md")
	if len(blocks) == 0 || !strings.Contains(blocks[0], "func main()") {
		t.Fatal("the README's first Go block is not a program")
	}
	if lines := strings.Count(blocks[0], "\n"); lines > 30 {
		t.Errorf("it has %d lines, want 30 at most", lines)
	}
}

func TestDocsListEveryVariable(t *testing.T) {
	t.Chdir("../..")
	read := append(settings.EnvNames(&mcpguard.Config{}), "MCP_ENV", "NODE_ENV")
	documented := docsMatches(t, "docs/configuration.md", "(?m)^\\| `([A-Z][A-Z0-9_]+)` \\|")
	for _, name := range read {
		if !slices.Contains(documented, name) {
			t.Errorf("%s is read, but has no row in configuration.md", name)
		}
	}
	for _, name := range documented {
		if !slices.Contains(read, name) {
			t.Errorf("%s has a row in configuration.md, but is not read", name)
		}
	}
}
