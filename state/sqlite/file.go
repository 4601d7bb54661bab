package sqlite

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
)

const (
	fileMode      = 0o600
	directoryMode = 0o700
)

func pathFrom(stateURL string) (string, error) {
	path := strings.TrimPrefix(strings.TrimPrefix(stateURL, "sqlite:"), "//")
	switch path {
	case "":
		return "", errors.New(`the URL names no file; write it like "sqlite:data/state.db"`)
	case ":memory:":
		return "", errors.New(`for state in memory, use the URL "memory:"`)
	}
	if rest := strings.TrimPrefix(path, "/"); filepath.VolumeName(rest) != "" {
		path = rest // sqlite:///C:/state.db
	}
	// Connections are opened later too, when the working directory may have changed.
	return filepath.Abs(path)
}

// fileURI escapes an absolute path, in which SQLite would give '?', '#' and '%' a meaning.
func fileURI(path string) string {
	uri := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/")}
	return uri.String()
}

// Closing any descriptor of a file drops all of the process's POSIX locks on it. For that
// reason createFile opens only a new file, and holds this mutex so that no store connects
// until the descriptor is closed.
var creating sync.Mutex

// createFile creates the database file, if it is absent, with owner-only permissions.
// SQLite gives the -wal and -shm files the same mode.
func createFile(path string) error {
	if err := os.MkdirAll(filepath.Dir(path), directoryMode); err != nil {
		return err
	}
	creating.Lock()
	defer creating.Unlock()
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, fileMode) //nolint:gosec // the operator names the file
	if err == nil {
		return file.Close()
	}
	if info, statErr := os.Stat(path); statErr == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file; name one, such as state.db", path)
	}
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	return err
}

// restrictFiles sets owner-only permissions on files that were created elsewhere, for
// example by a restore.
func restrictFiles(path string) error {
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	for _, name := range []string{path, path + "-wal", path + "-shm"} {
		info, err := os.Stat(name)
		if err == nil && info.Mode().Perm() != fileMode {
			err = os.Chmod(name, fileMode)
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("make the file private to its owner: %w", err)
		}
	}
	return nil
}
