package controller

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/model/sessionstate"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/arbiter"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiclient"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/northbound"
)

const timeout = time.Minute

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(timeout); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting for %s", what)
		}
	}
}

// background runs until the function that it returns is called, or the test ends.
func background(t *testing.T, run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := run(ctx); err != nil {
			t.Error(err)
		}
	}()
	stop = func() { cancel(); <-done }
	t.Cleanup(stop)
	return stop
}

// door is a loopback address that stays the test's own while the server behind it
// stops and starts.
type door struct {
	net.Listener
	mu     sync.Mutex
	target string
	open   []net.Conn
}

func newDoor(t *testing.T) *door {
	d := &door{Listener: must(net.Listen("tcp", "127.0.0.1:0"))}
	t.Cleanup(func() { d.Close() })
	go func() {
		for {
			conn, err := d.Accept()
			if err != nil {
				return
			}
			go d.relay(conn)
		}
	}()
	return d
}

func (d *door) leadTo(target string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.target = target
}

// slam also ends the connections that there are.
func (d *door) slam() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, conn := range d.open {
		conn.Close()
	}
	d.target, d.open = "", nil
}

func (d *door) relay(in net.Conn) {
	defer in.Close()
	d.mu.Lock()
	target := d.target
	d.open = append(d.open, in)
	d.mu.Unlock()
	out, err := net.Dial("tcp", target) // It fails at once if there is no target.
	if err != nil {
		return
	}
	go func() {
		defer out.Close()
		_, _ = io.Copy(out, in)
	}()
	_, _ = io.Copy(in, out)
}

// site is a controller and the agents of pe1 and pe2, on loopback with mutual TLS.
type site struct {
	t          *testing.T
	dir        string
	authority  *pki.Authority
	gnmi, nats *door
	client     *gnmiclient.Client
	pe1, pe2   *fakeAgent
	stop       func()
}

const siteIntent = `network:
  nodes:
    - {name: pe1, addresses: [192.0.2.1], agent: "%s"}
    - {name: pe.2, addresses: [192.0.2.2], agent: "%s"}
  links:
    - {name: wire, a: {node: pe1}, z: {node: pe.2, address: 198.51.100.1}}
  key-chains:
    - {name: core, keys: [{id: 1, secret: open-sesame}]}
  profiles:
    - {name: default, authentication: {key-chain: core}}
  lsps:
    - {name: east, from: pe1, to: pe.2, labels: "101", hops: [wire]}
`

func newSite(t *testing.T) *site {
	t.Parallel()
	return startSite(t)
}

func startSite(t *testing.T) *site {
	s := &site{t: t, dir: t.TempDir(), gnmi: newDoor(t), nats: newDoor(t)}
	must(pki.Bootstrap(s.dir, pki.Controller, "controller"))
	s.authority = must(pki.LoadAuthority(pki.AuthorityDir(s.dir)))
	s.client = s.dial(must(pki.Load(pki.AdminDir(s.dir))))
	s.pe1, s.pe2 = s.newAgent("pe1"), s.newAgent("pe.2")
	s.writeIntent()
	s.start()
	s.await("/network/lsps[name=east]/state/status", "up")
	return s
}

func (s *site) issue(role pki.Role, name string) *pki.Identity {
	return must(pki.Load(s.enrol(s.t.TempDir(), role, name)))
}

func (s *site) enrol(dir string, role pki.Role, name string) string {
	if err := s.authority.Issue(dir, role, name); err != nil {
		s.t.Fatal(err)
	}
	return dir
}

func (s *site) dial(id *pki.Identity) *gnmiclient.Client {
	client := must(gnmiclient.Dial(s.gnmi.Addr().String(), id.ClientTLS(pki.Is(pki.Controller, "")), schema.Network()))
	s.t.Cleanup(func() { client.Close() })
	return client
}

// intent returns the site's intent, with pairs of old and new text replaced.
func (s *site) intent(replacements ...string) []byte {
	return fmt.Appendf(nil, strings.NewReplacer(replacements...).Replace(siteIntent), s.pe1.door.Addr(), s.pe2.door.Addr())
}

func (s *site) writeIntent(replacements ...string) {
	if err := os.WriteFile(filepath.Join(s.dir, "network.yaml"), s.intent(replacements...), 0o600); err != nil {
		s.t.Fatal(err)
	}
}

func (s *site) apply(replacements ...string) error {
	root := must(schema.Network().ParseFile("applied.yaml", s.intent(replacements...))).Root
	return s.client.Set(s.t.Context(), []yangtree.Edit{{Op: yangtree.Replace, Path: yangtree.MustPath("/network"), Value: root.Child("network")}})
}

func (s *site) start(adjust ...func(*Config)) {
	c := Config{
		IntentFile: filepath.Join(s.dir, "network.yaml"), StateDir: s.dir, Listen: "127.0.0.1:0", NATSListen: "127.0.0.1:0",
		Log: slog.New(announcements{slog.NewTextHandler(s.t.Output(), nil), s}),
	}
	for _, f := range adjust {
		f(&c)
	}
	stop := background(s.t, func(ctx context.Context) error { return Run(ctx, c) })
	s.stop = func() {
		s.gnmi.leadTo("")
		s.nats.leadTo("")
		stop()
	}
	s.t.Cleanup(s.stop)
}

// announcements learns from the controller's log which ports it was given.
type announcements struct {
	slog.Handler
	site *site
}

func (a announcements) Handle(ctx context.Context, r slog.Record) error {
	for attr := range r.Attrs {
		if d := map[string]*door{"gnmi": a.site.gnmi, "nats": a.site.nats}[attr.Key]; d != nil {
			d.leadTo(attr.Value.String())
		}
	}
	return a.Handler.Handle(ctx, r)
}

// get returns nil while the controller is away.
func (s *site) get(path string) *yangtree.Node {
	root, _ := s.client.Get(s.t.Context(), yangtree.MustPath(path), yangtree.All)
	return root.At(yangtree.MustPath(path))
}

func (s *site) await(path, want string) {
	s.t.Helper()
	eventually(s.t, path+" to be "+want, func() bool { return s.get(path).Value() == want })
}

// fakeAgent takes config over gNMI and publishes over NATS as an agent does. Each
// entry that it is given becomes a session that is up until it is told otherwise.
type fakeAgent struct {
	name     string
	identity *pki.Identity
	tlsDir   string
	door     *door
	store    *datastore.Store
	start    func()
	stop     func()

	mu        sync.Mutex
	boots     int
	features  []bus.Feature
	revision  uint64
	sessions  map[string]bus.Session
	publisher *natsbus.Publisher

	lost    atomic.Uint64
	refused atomic.Bool
}

var instance = yangtree.MustPath("/routing/control-plane-protocols/control-plane-protocol[type=bfdv1][name=controller]")

func (s *site) newAgent(name string) *fakeAgent {
	a := &fakeAgent{name: name, door: newDoor(s.t), sessions: map[string]bus.Session{}}
	a.store = datastore.New(schema.Router(), schema.Router().Empty(), a)
	a.tlsDir = s.enrol(s.t.TempDir(), pki.Agent, name)
	a.identity = must(pki.Load(a.tlsDir))
	stateDir := s.t.TempDir()
	a.start = func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.boots++
		id := a.identity
		publisher := must(natsbus.NewPublisher(natsbus.PublisherConfig{
			URL: s.nats.Addr().String(), Identity: id,
			Node: name, BootID: fmt.Sprint(a.boots), Source: a, Features: a.features, Log: slog.New(refusalLog{slog.DiscardHandler, &a.refused}),
		}))
		publisher.SendMeasurements(a)
		masters := must(arbiter.Open(stateDir))
		l := must(net.Listen("tcp", "127.0.0.1:0"))
		a.publisher = publisher
		a.door.leadTo(l.Addr().String())
		stop := background(s.t, func(ctx context.Context) error {
			var group errgroup.Group
			group.Go(func() error { return publisher.Run(ctx) })
			group.Go(func() error {
				return northbound.ServeGNMI(ctx, l, northbound.Config{Store: a.store, Arbiter: masters, TLS: id.ServerTLS(), Identity: id, Writers: []pki.Role{pki.Controller}})
			})
			return group.Wait()
		})
		a.stop = func() { a.door.leadTo(""); stop() }
	}
	a.start()
	return a
}

func (a *fakeAgent) Commit(_ context.Context, c datastore.Commit) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.revision++
	before, after := c.Before.At(instance).Child("bfd").Child("mpls"), c.After.At(instance).Child("bfd").Child("mpls")
	for list, kind := range map[string]bus.Kind{"ingress-session": bus.LSPIngress, "egress-binding": bus.LSPEgress} {
		for old, entry := range yangtree.ChangedEntries(before.Child(list), after.Child(list)) {
			if name := old.Child("name").Value(); entry == nil {
				a.publisher.Removed(kind, a.sessions[name].Name)
				delete(a.sessions, name)
				continue
			}
			name := entry.Child("name").Value()
			s := bus.Session{Kind: kind, Name: name, State: bus.Up, LocalAddress: netip.MustParseAddr(entry.Child("source-addr").Value())}
			if kind == bus.LSPEgress {
				s.Name, s.Binding = "session for "+name, name
			}
			a.sessions[name] = s
			a.publisher.Changed(s)
		}
	}
	return nil
}

func (a *fakeAgent) State(context.Context, yangtree.Path) (*yangtree.Node, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	root := must(schema.Router().Encode(nil, &model.Root{Agent: &model.PathpulseBfd_Agent{Name: &a.name, BootId: new(fmt.Sprint(a.boots)), ConfigRevision: &a.revision}}))
	for _, s := range a.sessions {
		at := sessionstate.Path(a.name, s.Kind, s.Name)
		root = must(root.Put(at, must(schema.Router().Encode(at, sessionstate.Model(a.name, s)))))
	}
	return root, nil
}

func (a *fakeAgent) Sessions() []bus.Session {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Collect(maps.Values(a.sessions))
}

func (a *fakeAgent) ConfigRevision() uint64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.revision
}

// set changes the state of its end of the LSP "east".
func (a *fakeAgent) set(state bus.State, reason bus.Reason) {
	a.mu.Lock()
	defer a.mu.Unlock()
	s := a.sessions["east"]
	if s.State, s.Reason = state, reason; state == bus.Down {
		s.DownCount++
	}
	a.sessions["east"] = s
	a.publisher.Changed(s)
}

func (a *fakeAgent) configured() bool { return a.store.Config().At(instance) != nil }
