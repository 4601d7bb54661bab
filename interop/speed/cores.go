package main

import "runtime"

const anyCore = -1

func (b *bench) placement() (generator, server int) {
	if len(b.cores) < 2 {
		return anyCore, anyCore
	}
	return b.cores[0], b.cores[len(b.cores)-1]
}

// keepOffServers confines this process to the generator's core while it does work.
func (b *bench) keepOffServers(work func() error) error {
	generator, _ := b.placement()
	if generator == anyCore {
		return work()
	}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	if err := pin(generator); err != nil {
		return err
	}
	if err := work(); err != nil {
		_ = pin(b.cores...) // The error from work is the more useful one.
		return err
	}
	return pin(b.cores...)
}
