//go:build !linux

package main

import (
	"cmp"
	"errors"
	"os"
	"os/exec"
	"runtime"
	"strings"
)

// allowedCores returns no cores, so that nothing is pinned.
func allowedCores() []int { return nil }

func pin(...int) error { return errors.ErrUnsupported }

func processorName() string {
	name := os.Getenv("PROCESSOR_IDENTIFIER") // Windows sets it.
	if runtime.GOOS == "darwin" {
		brand, _ := exec.Command("sysctl", "-n", "machdep.cpu.brand_string").Output() // The name is only a caption.
		name = strings.TrimSpace(string(brand))
	}
	return cmp.Or(name, "An unnamed processor")
}
