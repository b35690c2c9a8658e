// Package gnmitest runs a real datastore and gNMI server on loopback for tests,
// with state that the test sets in place of an agent's or a controller's.
package gnmitest

import (
	"context"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/northbound"
)

// Server is a running server. It stops when the test ends.
type Server struct {
	Addr  string
	Store *datastore.Store
	// StateDir holds the authority of a server with TLS.
	StateDir string

	t      testing.TB
	config northbound.Config
	stop   func()

	mu       sync.Mutex
	state    *yangtree.Node
	onCommit func(datastore.Commit) error
	onCheck  func(*yangtree.Node) error
	history  []datastore.Revision
}

// Start starts an insecure server with no config and no state.
func Start(t testing.TB, schema *yangtree.Schema) *Server {
	s := newServer(t, schema)
	s.Resume()
	return s
}

// StartTLS starts a server that has an authority of its own, and lets admins write.
func StartTLS(t testing.TB, schema *yangtree.Schema) *Server {
	s := newServer(t, schema)
	s.StateDir = t.TempDir()
	id, err := pki.Bootstrap(s.StateDir, pki.Controller, "test")
	s.must(err)
	s.config.TLS, s.config.Writers = id.ServerTLS(), []pki.Role{pki.Admin}
	s.Resume()
	return s
}

func newServer(t testing.TB, schema *yangtree.Schema) *Server {
	s := &Server{Addr: "127.0.0.1:0", t: t, state: schema.Empty()}
	s.Store = datastore.New(schema, schema.Empty(), (*backend)(s))
	s.config.Store = s.Store
	return s
}

// Resume serves again after Stop, at the same address.
func (s *Server) Resume() {
	l, err := net.Listen("tcp", s.Addr)
	s.must(err)
	s.Addr = l.Addr().String()
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- northbound.ServeGNMI(ctx, l, s.config) }()
	s.stop = sync.OnceFunc(func() {
		cancel()
		s.must(<-done)
	})
	s.t.Cleanup(s.stop)
}

// Stop stops serving. The datastore stays.
func (s *Server) Stop() { s.stop() }

// Enrol issues an identity from the server's authority.
func (s *Server) Enrol(role pki.Role, name string) *pki.Identity {
	authority, err := pki.LoadAuthority(pki.AuthorityDir(s.StateDir))
	s.must(err)
	dir := s.t.TempDir()
	s.must(authority.Issue(dir, role, name))
	id, err := pki.Load(dir)
	s.must(err)
	return id
}

// OnCommit has every later commit shown to check, which may refuse it.
func (s *Server) OnCommit(check func(datastore.Commit) error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.onCommit = check
}

// OnCheck has every later dry run shown to check, which may refuse it.
func (s *Server) OnCheck(check func(*yangtree.Node) error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.onCheck = check
}

// Configure replaces the config with a YAML or JSON text.
func (s *Server) Configure(text string) {
	s.t.Helper()
	doc, err := s.Store.Schema().ParseFile("config", []byte(text))
	s.must(err)
	s.must(s.Store.Edit(context.Background(), "test", []yangtree.Edit{{Op: yangtree.Replace, Value: doc.Root}}))
}

// SetState replaces the state at a path with a JSON text, or removes it if the
// text is empty, and announces the change.
func (s *Server) SetState(at yangtree.Path, text string) {
	s.t.Helper()
	before, after := s.SetStateQuietly(at, text)
	s.Store.Notify(at, before, after)
}

// SetStateQuietly changes state unannounced, as counters do.
func (s *Server) SetStateQuietly(at yangtree.Path, text string) (before, after *yangtree.Node) {
	s.t.Helper()
	var err error
	if text != "" {
		after, err = s.Store.Schema().ParseJSON(at, []byte(text))
		s.must(err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	before = s.state.At(at)
	s.state, err = s.state.Put(at, after)
	s.must(err)
	return before, s.state.At(at)
}

func (s *Server) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

type backend Server

func (b *backend) Commit(_ context.Context, c datastore.Commit) error {
	b.mu.Lock()
	check := b.onCommit
	b.mu.Unlock()
	if check != nil {
		if err := check(c); err != nil {
			return err
		}
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	n := len(b.history) + 1
	b.history = append(b.history, datastore.Revision{Number: uint64(n), Time: epoch.Add(time.Duration(n) * time.Minute), Commit: c})
	return nil
}

// epoch is a minute before the first commit. The others follow a minute apart.
var epoch = time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)

func (b *backend) History() []datastore.Revision {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.history
}

func (b *backend) Check(config *yangtree.Node) error {
	b.mu.Lock()
	check := b.onCheck
	b.mu.Unlock()
	if check == nil {
		return nil
	}
	return check(config)
}

func (b *backend) State(context.Context, yangtree.Path) (*yangtree.Node, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.state, nil
}
