package main

import (
	"context"
	"net"
	"net/http"
	"time"
)

// serveOnLoopback serves handler on a free port until ctx ends, and returns its URL.
func serveOnLoopback(ctx context.Context, handler http.Handler) (string, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	srv := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second}
	go func() { _ = srv.Serve(listener) }() // If it stops early, requests to it fail with their own errors.
	context.AfterFunc(ctx, func() { _ = srv.Close() })
	return "http://" + listener.Addr().String(), nil
}
