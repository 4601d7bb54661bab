package main

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"runtime/pprof"
	"time"
)

// serverVariable holds a contender as JSON, and makes this program its server.
const serverVariable = "MCPGUARD_SPEED_SERVER"

var warnings = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))

// serve prints its address, and then its CPU time for each line of input. It
// ends with its input, and so cannot outlive the process that started it.
func serve(spec string) error {
	var c contender
	err := json.Unmarshal([]byte(spec), &c)
	if err == nil && c.Core != anyCore {
		err = pin(c.Core)
	}
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	srv := &http.Server{ReadHeaderTimeout: time.Minute}
	address := listener.Addr().String()
	srv.Handler, err = c.handler(context.Background(), "http://"+address)
	if err != nil {
		return err
	}
	if c.Profile != "" {
		file, err := os.Create(c.Profile)
		if err != nil {
			return err
		}
		defer file.Close()
		if err := pprof.StartCPUProfile(file); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	go func() { _ = srv.Serve(listener) }()
	fmt.Println(address)
	for input := bufio.NewScanner(os.Stdin); input.Scan(); {
		used, err := cpuTime()
		if err != nil {
			return err
		}
		fmt.Println(used.Nanoseconds())
	}
	return nil
}
