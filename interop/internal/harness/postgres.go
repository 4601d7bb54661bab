//go:build unix

package harness

import (
	"errors"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
)

// StartPostgres runs a new cluster, with the default durability, until the test ends.
func StartPostgres(tb testing.TB) *Database {
	tb.Helper()
	const debianFolder = "/usr/lib/postgresql/*/bin"
	initdb := needProgram(tb, "initdb", debianFolder, "postgresql")
	postgres := needProgram(tb, "postgres", debianFolder, "postgresql")
	// Another user could not pass through the parent of tb.TempDir.
	dir, err := os.MkdirTemp("", "mcpguard-postgres")
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = os.RemoveAll(dir) })
	owner := postgresOwner(tb, dir)
	command := func(program string, arguments ...string) *exec.Cmd {
		c := exec.Command(program, append([]string{"-D", filepath.Join(dir, "data")}, arguments...)...)
		c.Dir = dir
		c.Env = []string{"LC_ALL=C"}
		c.SysProcAttr = &syscall.SysProcAttr{Credential: owner}
		return c
	}
	if output, err := command(initdb, "--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-sync").CombinedOutput(); err != nil {
		tb.Fatalf("initdb: %v\n%s", err, output)
	}
	port := FreePort(tb)
	return startDatabase(tb, "postgres://postgres@127.0.0.1:"+port+"/postgres?sslmode=disable", dir, func() *exec.Cmd {
		return command(postgres, "-h", "127.0.0.1", "-p", port, "-c", "unix_socket_directories=", "-c", "dynamic_shared_memory_type=mmap")
	})
}

// postgresOwner gives dir to the postgres user if we are root, as whom PostgreSQL does not run. Otherwise it returns nil.
func postgresOwner(tb testing.TB, dir string) *syscall.Credential {
	tb.Helper()
	if os.Geteuid() != 0 {
		return nil
	}
	account, err := user.Lookup("postgres")
	if err != nil {
		tb.Fatalf("PostgreSQL does not run as root: %v", err)
	}
	uid, uidErr := strconv.ParseUint(account.Uid, 10, 31)
	gid, gidErr := strconv.ParseUint(account.Gid, 10, 31)
	if err := errors.Join(uidErr, gidErr); err != nil {
		tb.Fatal(err)
	}
	if err := os.Chown(dir, int(uid), int(gid)); err != nil {
		tb.Fatal(err)
	}
	return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
}
