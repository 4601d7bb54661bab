package sdkguard

import (
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/internal/reflectx"
)

func TestTestedVersionIsTheOneInGoMod(t *testing.T) {
	mcptest.Contains(t, string(mcptest.Must(os.ReadFile("../go.mod"))), "modelcontextprotocol/go-sdk "+testedVersion+"\n")
}

func TestChangedFieldsAreNamed(t *testing.T) {
	type set struct { //nolint:unused // Read by reflection.
		features map[string]int
	}
	type later struct {
		tools *set //nolint:unused // Likewise.
	}
	var f reflectx.Fields
	new(table[mcp.Tool, mcp.ToolHandler]).open(&f, reflect.ValueOf(new(later)).Elem(), "tools", "tool")
	mcptest.Contains(t, strings.Join(f.Missing, " "), "set.features", "set.uniqueID", "later.mu", ".handler")
}

func TestSDKThatSkipsTheWatchIsNoticed(t *testing.T) {
	probe, _ := openFields(newScratchServer(nil))
	// The probe now watches one server's prompts and adds to another's, as if the SDK no longer called the function.
	other, _ := openFields(newScratchServer(nil))
	probe.prompts = other.prompts
	mcptest.Equal(t, probe.reportsAdditions(), false)
}
