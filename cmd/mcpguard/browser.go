package main

import (
	"os"
	"os/exec"
	"runtime"
	"strings"
	"time"
)

// openBrowser opens url with $BROWSER or the system's default browser, without a shell.
// The browser may keep running, so only a failure in the first second is reported.
func openBrowser(url string) error {
	words := strings.Fields(os.Getenv("BROWSER"))
	if path, err := exec.LookPath(os.Getenv("BROWSER")); err == nil {
		words = []string{path} // Its name may have spaces.
	}
	switch {
	case len(words) > 0:
	case runtime.GOOS == "darwin":
		words = []string{"open"}
	case runtime.GOOS == "windows":
		words = []string{"rundll32", "url.dll,FileProtocolHandler"}
	default:
		words = []string{"xdg-open"}
	}
	ended := make(chan error, 1)
	go func() { ended <- exec.Command(words[0], append(words[1:], url)...).Run() }()
	select {
	case err := <-ended:
		return err
	case <-time.After(time.Second):
		return nil
	}
}
