package supervisor

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/pathpulse/pathpulse/internal/lab/folder"
	"github.com/pathpulse/pathpulse/internal/lab/plan"
)

const (
	// startTimeout is generous: a hundred agents may start on two cores.
	startTimeout = 2 * time.Minute
	probeEvery   = 50 * time.Millisecond
)

// host is an agent or the controller.
type host struct {
	name, title string
	files       folder.Host
	gnmi        netip.AddrPort
	door        string // the loopback address that leads to gnmi
	args        []string
	process     *child // nil after "lab stop"
}

func (s *supervisor) describeHosts() {
	s.hosts = map[string]*host{plan.Controller: {
		name: plan.Controller, title: "the controller", files: s.Folder.Controller(), gnmi: plan.ControllerGNMI,
		args: []string{
			"controller", "--nats-listen=" + plan.ControllerNATS.String(), "--netconf=" + plan.ControllerSSH.String(),
			"--web=" + plan.ControllerWeb.String(),
		},
	}}
	for i, node := range s.Topology.Nodes {
		s.hosts[node.Name] = &host{
			name: node.Name, title: fmt.Sprintf("the agent of %q", node.Name), files: s.Folder.Node(i, node.Name), gnmi: node.Agent,
			args: s.agentArgs(node.Name),
		}
	}
}

func (s *supervisor) agentArgs(name string) []string {
	args := []string{"agent", "--name=" + name, "--nats=tls://" + plan.ControllerNATS.String()}
	if s.PacketPath != "" {
		args = append(args, "--packet-path="+string(s.PacketPath))
	}
	if s.Lease != 0 {
		args = append(args, "--lease="+s.Lease.String())
	}
	return args
}

func (s *supervisor) host(name string) (*host, error) {
	if h := s.hosts[name]; h != nil {
		return h, nil
	}
	return nil, fmt.Errorf("the lab has no node %q; \"pathpulse lab status\" lists them", name)
}

// startHosts starts the controller first, so that no agent has to wait for its
// next try at NATS.
func (s *supervisor) startHosts(ctx context.Context) error {
	if err := s.startHost(ctx, s.hosts[plan.Controller]); err != nil {
		return err
	}
	agents, ctx := errgroup.WithContext(ctx)
	for _, node := range s.Topology.Nodes {
		agents.Go(func() error { return s.startHost(ctx, s.hosts[node.Name]) })
	}
	return agents.Wait()
}

// startHost starts h unless it runs, and waits until it listens.
func (s *supervisor) startHost(ctx context.Context, h *host) error {
	process, err := s.ensureProcess(h)
	if err != nil {
		return fmt.Errorf("start %s: %w", h.title, err)
	}
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for {
		if conn, err := new(net.Dialer).DialContext(ctx, "tcp", h.gnmi.String()); err == nil {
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
		return h.process, nil
	}
	log, err := openLog(h.files.Log())
	if err != nil {
		return nil, err
	}
	defer log.Close()
	args := append([]string{s.Executable}, h.args...)
	args = append(args, "--listen="+h.gnmi.String(), "--state-dir="+h.files.State(), "--tls-dir="+h.files.TLS())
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

// killHosts ends all that writes to the lab's folder.
func (s *supervisor) killHosts() {
	s.mu.Lock()
	s.closing = true
	for _, h := range s.hosts { // A process takes a while to end, so all start now.
		if h.process != nil {
			s.reaper.signal(h.process, syscall.SIGKILL)
		}
	}
	s.mu.Unlock()
	for _, h := range s.hosts {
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
