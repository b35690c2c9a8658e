package supervisor

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// startTimeout is generous: a hundred agents may start on two cores.
	startTimeout = 2 * time.Minute
	probeEvery   = 50 * time.Millisecond
)

func (r roster) servers() []*host { return slices.Concat(r.controllers, r.natsNodes) }
func (r roster) hosts() []*host   { return slices.Concat(r.servers(), r.agents) }

func (r roster) host(name string) (*host, error) {
	for _, h := range r.hosts() {
		if h.name == name {
			return h, nil
		}
	}
	return nil, fmt.Errorf("the lab has no node %q; \"pathpulse lab status\" lists them", name)
}

// startHosts starts NATS first, so that nobody has to wait for their next try at it.
func (s *supervisor) startHosts(ctx context.Context) error {
	for _, hosts := range [][]*host{s.natsNodes, s.controllers, s.agents} {
		starts, ctx := errgroup.WithContext(ctx)
		for _, h := range hosts {
			if !h.noAgent {
				starts.Go(func() error { return s.startHost(ctx, h) })
			}
		}
		if err := starts.Wait(); err != nil {
			return err
		}
	}
	return nil
}

// startHost starts h unless it runs, and waits until it listens.
func (s *supervisor) startHost(ctx context.Context, h *host) error {
	process, err := s.ensureProcess(h)
	if err != nil {
		return fmt.Errorf("start %s: %w", h.title, err)
	}
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	probe := dialWithin(s.fabric.Namespaces[h.name], h.main) // It may be isolated.
	for {
		if conn, err := probe(ctx); err == nil {
			return conn.Close()
		}
		select {
		case <-process.exited:
			return fmt.Errorf("%s ended with %s%s", h.title, process.describeExit(), LogTail(h.files.Log()))
		case <-ctx.Done():
			return fmt.Errorf("%s does not listen: %w%s", h.title, ctx.Err(), LogTail(h.files.Log()))
		case <-time.After(probeEvery):
		}
	}
}

func (s *supervisor) ensureProcess(h *host) (*child, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closing {
		return nil, errors.New("the lab is going down")
	}
	if h.process != nil && h.process.running() {
		s.reaper.pause(h.process, false)
		return h.process, nil
	}
	log, err := openLog(h.files.Log())
	if err != nil {
		return nil, err
	}
	defer log.Close()
	args := append([]string{s.Executable}, h.args...)
	attr := syscall.ProcAttr{Env: os.Environ(), Files: []uintptr{os.Stdin.Fd(), log.Fd(), log.Fd()}}
	h.process, err = s.reaper.start(s.fabric.Namespaces[h.name], s.Executable, args, attr)
	return h.process, err
}

// stopHost gives h no chance to say goodbye, as a crash would not. An agent's
// sessions that are in the kernel go on until its lease ends.
func (s *supervisor) stopHost(h *host) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if h.process != nil {
		s.reaper.kill(h.process)
		h.process = nil
	}
}

// pauseHost freezes h or lets it go on. Its sockets stay open, and fill.
func (s *supervisor) pauseHost(h *host, paused bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if h.process == nil || !h.process.running() {
		return fmt.Errorf("%s is not running; \"pathpulse lab start\" starts it", h.title)
	}
	s.reaper.pause(h.process, paused)
	return nil
}

func (s *supervisor) isolateHost(h *host, isolated bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.fabric.SetIsolated(h.name, isolated)
}

// killHosts ends all that writes to the lab's folder.
func (s *supervisor) killHosts() {
	s.mu.Lock()
	s.closing = true
	for _, h := range s.hosts() { // A process takes a while to end, so all start now.
		if h.process != nil {
			s.reaper.signal(h.process, syscall.SIGKILL)
		}
	}
	s.mu.Unlock()
	for _, h := range s.hosts() {
		s.stopHost(h)
	}
}

func openLog(name string) (*os.File, error) {
	return os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
}

// LogTail returns the end of a log as the end of an error message, which has to
// stand in for the log once a failed lab is removed.
func LogTail(name string) string {
	const keep = 10
	text, err := os.ReadFile(name)
	if err != nil || len(text) == 0 {
		return ""
	}
	lines := strings.Split(strings.TrimSpace(string(text)), "\n")
	return "; its log ends:\n  " + strings.Join(lines[max(0, len(lines)-keep):], "\n  ")
}
