package main

import (
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

func TestAWrongCommandLineExitsWithTwo(t *testing.T) {
	u := newUser(t, "MCP_AUTH_SECRET_KEY="+secret)
	for line, want := range map[string]string{
		"":                                     "name a command: call, doctor",
		"eyJ.stray.token":                      "not a command",
		"help nosuch":                          "not a command",
		"login http://127.0.0.1 --issuer x":    "--issuer must be",
		"doctor":                               "Usage: mcpguard doctor URL",
		"doctor localhost:3010":                "whole URL",
		"doctor http://me:eyJ@127.0.0.1/":      "password",
		"doctor http://127.0.0.1 --origin x":   "--origin must be",
		"doctor http://127.0.0.1 --stdin":      "holds no token",
		"token --nope":                         "--nope",
		"token --ttl 0s":                       "1s or more",
		"token --ttl soon":                     "--ttl",
		"token --tenant ../a":                  "--tenant",
		`token --scope a"b`:                    "--scope",
		"inspect":                              tokenVariable,
		"keygen rsa":                           "secret or encryption",
		"login http://mcp.example.invalid/mcp": "must use https",
		"login http://127.0.0.1 --port 70000":  "--port",
		"call http://mcp.example.invalid echo": "must use https",
		"call http://127.0.0.1 echo [1]":       "one JSON object",
		"call http://127.0.0.1 echo null":      "one JSON object",
	} {
		mcptest.Lacks(t, u.says(exitUsage, strings.Fields(line), want, "--help"), "eyJ")
		out, _ := u.run(exitUsage, append(strings.Fields(line), "--json")...)
		if answer := decode[object](t, out); answer["ok"] != false || answer["error"] == "" {
			t.Errorf("%q printed %s", line, out)
		}
	}
}

func TestEachCommandHasHelp(t *testing.T) {
	u := newUser(t)
	for _, command := range words("doctor", "token", "inspect", "keygen", "login", "logout", "call") {
		u.says(exitFine, words("--help"), "\n  "+command)
		u.says(exitFine, words(command, "--help"), "mcpguard "+command, "--json")
	}
}
