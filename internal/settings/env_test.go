package settings

import (
	"fmt"
	"log/slog"
	"reflect"
	"strings"
	"testing"
	"time"
)

type shared struct {
	Wait *time.Duration `envconfig:"T_WAIT"`
}

type settings struct {
	Text   string        `envconfig:"T_TEXT"`
	Key    string        `envconfig:"T_KEY" secret:"true"`
	Pin    int           `envconfig:"T_PIN" secret:"true"`
	On     bool          `envconfig:"T_ON"`
	List   []string      `envconfig:"T_LIST"`
	Count  int           `envconfig:"T_COUNT"`
	Limit  int64         `envconfig:"T_LIMIT" zero:"off"`
	Idle   time.Duration `envconfig:"T_IDLE"`
	Level  slog.Level    `envconfig:"T_LEVEL"`
	First  shared
	Second shared
}

func load(t *testing.T, into *settings, env map[string]string) []error {
	for _, name := range EnvNames(into) {
		t.Setenv(name, env[name])
	}
	return LoadEnv(into)
}

func TestLoadEnvAcceptsCommonSpellings(t *testing.T) {
	got := settings{Count: 7, Limit: 9}
	problems := load(t, &got, map[string]string{
		"T_TEXT": " a ", "T_KEY": " k ", "T_ON": "TRUE ", "T_LIST": "a, b ,,", "T_COUNT": " ",
		"T_LIMIT": "0", "T_IDLE": "5M", "T_LEVEL": "Warning", "T_WAIT": "30",
	})
	wait := shared{new(30 * time.Second)}
	want := settings{"a", " k ", 0, true, []string{"a", "b"}, 7, 0, 5 * time.Minute, slog.LevelWarn, wait, wait}
	if len(problems) != 0 || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v; want %+v", got, problems, want)
	}
}

func TestEveryMistakeIsReportedOnce(t *testing.T) {
	env := map[string]string{"T_PIN": "hunter2", "T_ON": "maybe", "T_COUNT": "0", "T_LIMIT": "-1", "T_IDLE": "soon", "T_LEVEL": "loud", "T_WAIT": "1d"}
	report := fmt.Sprint(load(t, new(settings), env))
	for name, value := range env {
		if strings.Count(report, name+":") != 1 || strings.Contains(report, value) == (name == "T_PIN") {
			t.Errorf("%s is misreported in %s", name, report)
		}
	}
}

func TestParseTable(t *testing.T) {
	for text, want := range map[string]string{
		"a=x y, b = z, a=w": "map[a:[x y w] b:[z]]", `{"cn=a,dc=b":["x"]}`: "map[cn=a,dc=b:[x]]",
		"a": "", "a=": "", "=x": "", "a=x b=y": "", "a=x,y": "", `{"a":"x"}`: "",
	} {
		table, err := parseTable(text)
		if (err != nil) != (want == "") || err == nil && fmt.Sprint(table) != want {
			t.Errorf("%s: got %v, %v; want %q", text, table, err, want)
		}
	}
}
