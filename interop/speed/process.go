package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"time"
)

// patience bounds every wait for a server.
const patience = time.Minute

// process is a contender's running server.
type process struct {
	address string
	command *exec.Cmd
	input   io.WriteCloser
	output  *bufio.Reader
}

func startProcess(c contender) (*process, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	spec, err := json.Marshal(c)
	if err != nil {
		return nil, err
	}
	p := &process{command: exec.Command(self)}
	p.command.Env = append(os.Environ(), "GOMAXPROCS=1", serverVariable+"="+string(spec))
	p.command.Stderr = os.Stderr
	p.input, err = p.command.StdinPipe()
	if err != nil {
		return nil, err
	}
	output, err := p.command.StdoutPipe()
	if err != nil {
		return nil, err
	}
	p.output = bufio.NewReader(output)
	if err := p.command.Start(); err != nil {
		return nil, err
	}
	if err := p.read(&p.address); err != nil {
		return nil, errors.Join(fmt.Errorf("the server did not start: %w", err), p.stop())
	}
	return p, nil
}

func (p *process) killIfStuck() *time.Timer {
	return time.AfterFunc(patience, func() { _ = p.command.Process.Kill() })
}

func (p *process) read(into any) error {
	defer p.killIfStuck().Stop()
	_, err := fmt.Fscanln(p.output, into)
	return err
}

func (p *process) cpuTime() (used time.Duration, err error) {
	_, err = io.WriteString(p.input, "\n")
	if err == nil {
		err = p.read(&used)
	}
	return used, err
}

func (p *process) stop() error {
	defer p.killIfStuck().Stop()
	return errors.Join(p.input.Close(), p.command.Wait())
}
