package controller

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/southbound"
)

const outsideServer = `
listen: "127.0.0.1:-1"
jetstream { store_dir: %q, sync_interval: %q }
system_account: SYSTEM
no_auth_user: any
accounts {
  SYSTEM { exports: [{service: "$SYS.REQ.SERVER.PING.VARZ"}] }
  PATHPULSE {
    jetstream: enabled, users: [{user: any}]
    imports: [{service: {account: SYSTEM, subject: "$SYS.REQ.SERVER.PING.VARZ"}}]
  }
}`

func startOutsideServer(t *testing.T, sync string, id *pki.Identity) (addr string) {
	options := &server.Options{NoSigs: true, ServerName: "nats1"}
	if err := options.ProcessConfigString(fmt.Sprintf(outsideServer, t.TempDir(), sync)); err != nil {
		t.Fatal(err)
	}
	if id != nil {
		options.TLSConfig, options.TLSVerify, options.TLSTimeout = id.ServerTLS(), true, timeout.Seconds()
	}
	s := must(server.NewServer(options))
	t.Cleanup(func() { s.Shutdown(); s.WaitForShutdown() })
	if s.Start(); !s.ReadyForConnections(timeout) {
		t.Fatal("NATS did not start")
	}
	return s.Addr().String()
}

// replica is a site as one controller of a cluster sees it. That reaches NATS through a door of its own.
type replica struct {
	*site
	name, server string
	line         *door
	// agents is the way of the agents to NATS.
	agents *door
}

// newCluster moves a site's agents to two controllers with an outside server. The first is the leader.
func newCluster(t *testing.T) (first, second replica) {
	s := newSite(t)
	s.stop()
	addr := startOutsideServer(t, "always", s.issue(pki.Controller, "nats1"))
	s.nats.leadTo(addr)
	join := func(name string) replica {
		m := replica{new(*s), name, addr, newDoor(t), s.nats}
		m.gnmi, m.nats = newDoor(t), newDoor(t)
		m.client = m.dial(must(pki.Load(pki.AdminDir(s.dir))))
		m.line.leadTo(addr)
		m.start(m.configure)
		m.awaitRole("first", "leader")
		m.await("/network/lsps[name=east]/state/status", "up")
		return m
	}
	return join("first"), join("second")
}

func (m replica) configure(c *Config) {
	c.Name, c.NATS, c.NATSListen = m.name, m.line.Addr().String(), ""
	c.StateDir, c.TLSDir = m.t.TempDir(), m.enrol(m.t.TempDir(), pki.Controller, m.name)
}

func (m replica) awaitRole(name, role string) {
	m.t.Helper()
	m.await("/network/controllers[name="+name+"]/role", role)
}

func (m replica) addNode(name string) error {
	at := yangtree.MustPath("/network").Child("nodes", "name", name)
	node := must(schema.Network().ParseJSON(at, fmt.Appendf(nil, `{"name": %q}`, name)))
	return m.client.Set(m.t.Context(), []yangtree.Edit{{Op: yangtree.Replace, Path: at, Value: node}})
}

func (a *fakeAgent) labels() string {
	return a.store.Config().At(instance).Child("bfd").Child("mpls").Child("ingress-session").Entry("east").Child("labels").Value()
}

func TestAnyControllerTakesCommitsAndNoneIsLost(t *testing.T) {
	first, second := newCluster(t)
	if err := second.apply(`"101"`, `"102"`); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the leader to push the standby's commit", func() bool { return first.pe1.labels() == "102" })
	second.await("/network/nodes[name=pe1]/state/sync-status", "in-sync")

	const each = 15
	var writers sync.WaitGroup
	for _, m := range []replica{first, second} {
		writers.Go(func() {
			for i := range each {
				if err := m.addNode(fmt.Sprint(m.name, i)); err != nil {
					t.Error(err)
				}
			}
		})
	}
	writers.Wait()
	for _, m := range []replica{first, second} {
		if m.await("/network/state/revision", fmt.Sprint(2+2*each)); m.get("/network/nodes").Len() != 2+2*each {
			t.Errorf("%s has %d nodes", m.name, m.get("/network/nodes").Len())
		}
	}
}

func TestAStandbyTakesOverTheRoutersAndIncidentsOfALeaderThatIsCutOff(t *testing.T) {
	first, second := newCluster(t)
	first.pe2.set(bus.Down, bus.Timeout)
	first.pe1.set(bus.Down, bus.PeerDown)
	second.await("/network/incidents[id=A1]/status", "open")

	first.line.slam()
	refused := make(chan error, 1)
	go func() { refused <- first.addNode("refused") }()
	second.awaitRole("second", "leader")
	first.awaitRole("first", "standby")
	first.await("/network/lsps[name=east]/state/status", "stale")
	if err := second.apply(`"101"`, `"102"`); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the new leader to push", func() bool { return first.pe1.labels() == "102" })
	if err := <-refused; status.Code(err) != codes.Unavailable || !strings.Contains(err.Error(), "nothing was committed: NATS is out of reach or has no quorum") {
		t.Errorf("a commit without NATS: %v", err)
	}

	first.pe2.set(bus.Up, "")
	first.line.leadTo(first.server)
	for _, m := range []replica{second, first} {
		m.await("/network/incidents[id=A1]/status", "closed")
		m.await("/network/state/revision", "2")
		m.awaitRole("second", "leader")
		if incidents := m.get("/network/incidents"); incidents.Len() != 1 {
			t.Errorf("%s has the incidents %s", m.name, incidents.JSON(false))
		}
	}
}

// deposed is a controller that has not noticed.
type deposed uint64

func (d deposed) ID() uint64                         { return uint64(d) }
func (deposed) Outbid(context.Context, uint64) error { return context.DeadlineExceeded }

func TestADeposedControllerCannotPushOldConfig(t *testing.T) {
	first, second := newCluster(t)
	old := must(southbound.Dial("pe1", first.pe1.door.Addr().String(), first.issue(pki.Controller, "first")))
	defer old.Close()
	old.Arbitrate(deposed(1))
	if err := old.Refresh(t.Context()); err != nil {
		t.Fatal(err)
	}
	first.stop()
	second.awaitRole("second", "leader")
	eventually(t, "the new leader's claim", func() bool { return status.Code(first.claim(1)) == codes.PermissionDenied })

	second.stop()
	first.pe1.stop()
	first.pe1.start()
	eventually(t, "the refusal", func() bool { return status.Code(old.Push(t.Context(), nil)) == codes.PermissionDenied })
	if !first.pe1.configured() {
		t.Error("the deposed controller wiped the router")
	}
}

// claim tells pe1 of an election id.
func (s *site) claim(id deposed) error {
	router := must(southbound.Dial("pe1", s.pe1.door.Addr().String(), s.issue(pki.Controller, "other")))
	defer router.Close()
	router.Arbitrate(id)
	return router.Refresh(s.t.Context())
}

func TestARestoredStoreOutbidsTheElectionIDThatAgentsRemember(t *testing.T) {
	s := newSite(t)
	eventually(t, "a later term", func() bool { return s.claim(1000) == nil })
	if err := s.apply(`"101"`, `"102"`); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the push", func() bool { return s.pe1.labels() == "102" })
	if err := s.claim(1000); status.Code(err) != codes.PermissionDenied {
		t.Errorf("got %v", err)
	}
}

func TestAnOutsideServerThatDoesNotSyncEachWriteIsRefused(t *testing.T) {
	t.Parallel()
	err := Run(t.Context(), Config{
		StateDir: t.TempDir(), Listen: "127.0.0.1:0", NATS: startOutsideServer(t, "2m", nil), Insecure: true, Log: slog.New(slog.DiscardHandler),
		Ready: func(func(context.Context) error) { panic("it started") },
	})
	if err == nil || !strings.Contains(err.Error(), `server "nats1" does not sync each write`) {
		t.Errorf("got %v", err)
	}
}

func TestAnIntentThatIsLostWithoutItsNotesWipesNoRouter(t *testing.T) {
	first, second := newCluster(t)
	second.stop()
	first.stop()
	id := first.issue(pki.Controller, "operator")
	conn := must(nats.Connect(first.server, nats.Secure(id.ClientTLS(pki.Is(pki.Controller, "")))))
	defer conn.Close()
	must(0, must(jetstream.New(conn)).DeleteStream(t.Context(), streams.Intent))

	first.start(first.configure, func(c *Config) { c.IntentFile = "" })
	first.awaitRole("first", "leader")
	first.await(eastIngress+"/state", "up")
	first.stop()
	first.start(first.configure) // The file is loaded again, though it has not changed.
	first.await("/network/nodes[name=pe1]/state/sync-status", "in-sync")
	if got := first.pe1.ConfigRevision(); got != 1 {
		t.Errorf("pe1 is at revision %d", got)
	}
}

func TestACommitThatChangesNothingNeedsAStoreThatTakesWrites(t *testing.T) {
	first, _ := newCluster(t)
	must(0, first.apply())

	// It goes on answering reads, as a server does that has just lost its quorum.
	first.nats.leadTo(first.server)
	js := must(jetstream.New(must(first.connectAs(first.issue(pki.Controller, "operator")))))
	config := must(js.Stream(t.Context(), streams.Notes)).CachedInfo().Config
	config.MaxMsgSize = 1
	must(js.UpdateStream(t.Context(), config))
	if err := first.apply(); status.Code(err) != codes.Unavailable {
		t.Errorf("got %v", err)
	}
}
