package idp

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gofrs/flock"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	// formatVersion is also assumed for a file that has no version.
	formatVersion = 1
	maxFileBytes  = 1 << 20
	lockTimeout   = 30 * time.Second
)

// Login holds the fields of config.json that mcpguard uses.
type Login struct {
	Version      int    `json:"mcpguard_version"`
	AccessToken  string `json:"access_token"`
	RefreshToken string `json:"refresh_token"`
	ClientID     string `json:"oauth_client_id"`
	// These are stored because an opaque token does not reveal them. ExpiresAt is in Unix seconds.
	Issuer    string `json:"oauth_issuer"`
	Resource  string `json:"oauth_resource"`
	ExpiresAt int64  `json:"oauth_expires_at"`
}

// StaleLoginError says why the user must log in again.
type StaleLoginError string

func (e StaleLoginError) Error() string { return string(e) }

// LoginFile reads, writes and refreshes the login stored at Path.
type LoginFile struct {
	Path string
	HTTP *http.Client
	// TokenURL, if set, replaces the issuer's token endpoint. Header is sent with each
	// refresh request.
	TokenURL string
	Header   http.Header
}

// LoginPath returns the path of config.json in home, which defaults to ~/.mcpguard.
func LoginPath(home string) (string, error) {
	if home == "" {
		home = "~/.mcpguard"
	}
	// Expand "~" here, because MCP clients set variables without a shell.
	if rest, ok := strings.CutPrefix(filepath.ToSlash(home)+"/", "~/"); ok {
		user, err := os.UserHomeDir()
		if err != nil {
			return "", fmt.Errorf("%w; set MCP_HOME to a folder", err)
		}
		home = filepath.Join(user, rest)
	}
	return filepath.Join(home, "config.json"), nil
}

// Read returns the login as it is stored.
func (f LoginFile) Read() (Login, error) {
	stored, _, err := f.read()
	return stored, err
}

func (f LoginFile) read() (stored Login, fields map[string]json.RawMessage, err error) {
	info, err := os.Stat(f.Path)
	if errors.Is(err, fs.ErrNotExist) {
		return stored, nil, StaleLoginError("there is no login: " + f.Path + " does not exist")
	}
	if err == nil && (!info.Mode().IsRegular() || info.Size() > maxFileBytes) {
		return stored, nil, fmt.Errorf("%s is not a file of at most %d bytes", f.Path, maxFileBytes)
	}
	data, err := os.ReadFile(f.Path)
	if err == nil {
		data, err = toUTF8(data)
	}
	if err != nil {
		return stored, nil, err
	}
	// The decoder's own message may quote part of a token.
	if err := json.Unmarshal(data, &fields); err != nil || fields == nil {
		return stored, nil, StaleLoginError(f.Path + " is not a JSON object" + lineHint(data, err))
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](json.Unmarshal(data, &stored)); ok {
		return stored, fields, StaleLoginError(fmt.Sprintf("in %s, %s has the wrong type", f.Path, wrong.Field))
	}
	if stored.Version > formatVersion {
		return stored, nil, fmt.Errorf("%s has format %d, from a later mcpguard; upgrade this one", f.Path, stored.Version)
	}
	for _, pasted := range []*string{&stored.AccessToken, &stored.RefreshToken, &stored.ClientID} {
		*pasted = strings.TrimSpace(*pasted)
	}
	return stored, fields, nil
}

func lineHint(data []byte, err error) string {
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Sprintf(" (see line %d)", 1+bytes.Count(data[:min(syntax.Offset, int64(len(data)))], []byte("\n")))
	}
	return ""
}

// toUTF8 decodes data according to its byte-order mark. Without one, a zero in the first
// two bytes indicates UTF-16, because JSON starts with an ASCII character.
func toUTF8(data []byte) ([]byte, error) {
	var fallback transform.Transformer = transform.Nop
	if len(data) >= 2 && (data[0] == 0 || data[1] == 0) {
		fallback = unicode.UTF16(data[1] == 0, unicode.IgnoreBOM).NewDecoder()
	}
	decoded, _, err := transform.Bytes(unicode.BOMOverride(fallback), data)
	return decoded, err
}

// Update replaces the login with the result of change, under a file lock shared with other
// processes. change receives the stored login and any error from reading it. Unknown
// fields are kept, and a file left with no fields is removed.
func (f LoginFile) Update(ctx context.Context, change func(stored Login, err error) (Login, error)) (Login, error) {
	if err := os.MkdirAll(filepath.Dir(f.Path), 0o700); err != nil {
		return Login{}, err
	}
	// Resolve symbolic links, or the rename would replace the link and leave a used
	// refresh token in its target.
	if target, err := filepath.EvalSymlinks(f.Path); err == nil {
		f.Path = target
	}
	ctx, cancel := context.WithTimeout(ctx, lockTimeout)
	defer cancel()
	lock := flock.New(f.Path+".lock", flock.SetPermissions(0o600))
	if _, err := lock.TryLockContext(ctx, 10*time.Millisecond); err != nil {
		return Login{}, fmt.Errorf("lock %s: %w", lock.Path(), err)
	}
	defer lock.Close()

	stored, fields, readErr := f.read()
	changed, err := change(stored, readErr)
	if err != nil || changed == stored && readErr == nil {
		return changed, err
	}
	return changed, f.write(changed, fields)
}

func (f LoginFile) write(login Login, fields map[string]json.RawMessage) error {
	if login != (Login{}) {
		login.Version = formatVersion
	}
	data, err := json.Marshal(login)
	var ours map[string]json.RawMessage
	err = errors.Join(err, json.Unmarshal(data, &ours))
	if err != nil {
		return err
	}
	if fields == nil {
		fields = map[string]json.RawMessage{}
	}
	for name, value := range ours {
		fields[name] = value
		if string(value) == `""` || string(value) == "0" {
			delete(fields, name)
		}
	}
	if len(fields) == 0 {
		return os.Remove(f.Path)
	}
	data, err = json.MarshalIndent(fields, "", "  ")
	if err != nil {
		return err
	}
	temporary, err := os.CreateTemp(filepath.Dir(f.Path), ".config-*.tmp") // Its mode is 0600.
	if err != nil {
		return err
	}
	defer os.Remove(temporary.Name())
	_, err = temporary.Write(append(data, '\n'))
	err = errors.Join(err, temporary.Sync(), temporary.Close())
	if err != nil {
		return err
	}
	return os.Rename(temporary.Name(), f.Path)
}
