package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
)

const connections = 8

// load writes prebuilt requests to raw connections, since the generator must
// cost less than the server or every ratio is pulled towards 1.
type load []*connection

type connection struct {
	net.Conn
	reader  *bufio.Reader
	request []byte
	// token is the part of request that holds it.
	token  []byte
	answer bytes.Buffer
}

func newLoad(ctx context.Context, address string, c mcpclient.Client, arguments mcpclient.Object) (l load, err error) {
	for range connections {
		var conn net.Conn
		request, err := rawCall(ctx, c, arguments)
		if err == nil {
			conn, err = net.DialTimeout("tcp", address, patience)
		}
		if err != nil {
			l.close()
			return nil, err
		}
		before, _, _ := bytes.Cut(request, []byte(c.Token))
		token := request[len(before):][:len(c.Token)]
		l = append(l, &connection{Conn: conn, reader: bufio.NewReader(conn), request: request, token: token})
	}
	return l, nil
}

func (l load) close() {
	for _, c := range l {
		_ = c.Close()
	}
}

// run calls for length, and returns how many calls it made. Given tokens, which
// are as long as the first, it uses each once and ends early if they run out.
func (l load) run(length time.Duration, tokens []string) (int64, error) {
	var taken, done atomic.Int64
	var workers sync.WaitGroup
	failures := make([]error, len(l))
	end := time.Now().Add(length)
	for i, c := range l {
		workers.Go(func() {
			failures[i] = c.SetDeadline(end.Add(patience))
			for more := true; more && failures[i] == nil; more = time.Now().Before(end) {
				if tokens != nil {
					next := int(taken.Add(1)) - 1
					if next >= len(tokens) {
						return
					}
					copy(c.token, tokens[next])
				}
				failures[i] = c.call()
				done.Add(1)
			}
		})
	}
	workers.Wait()
	return done.Load(), cmp.Or(failures...)
}

// call checks each answer, so that a refusal is not counted as a fast call.
func (c *connection) call() error {
	if _, err := c.Write(c.request); err != nil {
		return err
	}
	response, err := http.ReadResponse(c.reader, nil)
	if err != nil {
		return err
	}
	c.answer.Reset()
	_, err = c.answer.ReadFrom(response.Body)
	err = errors.Join(err, response.Body.Close())
	if err != nil {
		return err
	}
	if response.StatusCode != http.StatusOK || !bytes.Contains(c.answer.Bytes(), echoed) {
		return fmt.Errorf("wrong answer: %s %.300s", response.Status, &c.answer)
	}
	return nil
}
