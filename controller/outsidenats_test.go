package controller

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
	"github.com/pathpulse/pathpulse/internal/pki"
)

const (
	shippedUsers      = "../deploy/nats/users.conf"
	firstReleaseUsers = "testdata/first-release-users.conf"
	pe1Status         = "/network/nodes[name=pe1]/state/agent-status"
)

// loneServer reads its certificates as any NATS server does, and so knows of no revocation.
const loneServer = `
listen: "127.0.0.1:-1"
server_name: nats1
jetstream { store_dir: %q, sync_interval: always }
tls { ca_file: "%[2]s/ca.crt", cert_file: "%[2]s/tls.crt", key_file: "%[2]s/tls.key", verify_and_map: true, timeout: 60 }
`

// moveToOutsideServer returns how to start the controller again.
func (s *site) moveToOutsideServer(usersFile, more string) (start func()) {
	s.stop()
	users := strings.NewReplacer("CN=pe2", "CN=pe.2", "pe2", "pe%2E2").Replace(string(must(os.ReadFile(usersFile))))
	options := &server.Options{NoSigs: true}
	config := fmt.Sprintf(loneServer, s.t.TempDir(), s.enrol(s.t.TempDir(), pki.Controller, "nats1")) + users + more
	if err := options.ProcessConfigString(config); err != nil {
		s.t.Fatal(err)
	}
	outside := must(server.NewServer(options))
	s.t.Cleanup(func() { outside.Shutdown(); outside.WaitForShutdown() })
	if outside.Start(); !outside.ReadyForConnections(timeout) {
		s.t.Fatal("NATS did not start")
	}
	start = func() {
		s.start(func(c *Config) { c.NATS, c.NATSListen = outside.Addr().String(), "" })
	}
	start()
	s.await(eastStatus, "up")
	return start
}

func (s *site) connectAs(id *pki.Identity, options ...nats.Option) (*nats.Conn, error) {
	conn, err := nats.Connect(s.nats.Addr().String(), append(options, nats.Secure(id.ClientTLS(pki.Is(pki.Controller, ""))), nats.NoReconnect(), nats.Timeout(timeout))...)
	if err == nil {
		s.t.Cleanup(conn.Close)
	}
	return conn, err
}

// enrolAgain gives a running agent a new certificate.
func (s *site) enrolAgain(a *fakeAgent) {
	dir := s.enrol(s.t.TempDir(), pki.Agent, a.name)
	for _, file := range []string{"/" + pki.CertFile, "/" + pki.KeyFile} {
		if err := os.Rename(dir+file, a.tlsDir+file); err != nil {
			s.t.Fatal(err)
		}
	}
	s.t.Cleanup(must(a.identity.Watch(s.t.TempDir(), slog.New(slog.DiscardHandler))))
}

// unsignedAgent speaks for pe1 as an agent of the first release does.
type unsignedAgent struct {
	js     jetstream.JetStream
	bootID string
	seq    uint64
}

func (s *site) newUnsignedAgent(id *pki.Identity, bootID string) *unsignedAgent {
	return &unsignedAgent{js: must(jetstream.New(must(s.connectAs(id, nats.CustomInboxPrefix("_PATHPULSE.agent.pe1"))))), bootID: bootID}
}

// report sends a snapshot with the LSP in a state, and a heartbeat.
func (a *unsignedAgent) report(t *testing.T, state bus.State) {
	a.seq++
	e := bus.Event{Version: bus.Version, Type: bus.Snapshot, Node: "pe1", BootID: a.bootID, Seq: a.seq, Part: 1, Parts: 1}
	e.Sessions = []bus.Session{{Kind: bus.LSPIngress, Name: "east", State: state}}
	must(a.js.Publish(t.Context(), e.Subject(), must(json.Marshal(e))))
	e = bus.Event{Version: bus.Version, Type: bus.Heartbeat, Node: "pe1", BootID: a.bootID, Seq: a.seq}
	if err := a.js.Conn().Publish(e.Subject(), must(json.Marshal(e))); err != nil {
		t.Fatal(err)
	}
}

func TestNothingOfARevokedAgentCountsThoughNATSAdmitsIt(t *testing.T) {
	s := newSite(t)
	start := s.moveToOutsideServer(firstReleaseUsers, "")
	stolen := must(pki.Load(s.pe1.tlsDir))
	must(pki.RevokeName(s.dir, pki.Peer{Name: "pe1", Role: pki.Agent}))
	s.await(pe1Status, "silent")

	s.enrolAgain(s.pe1)
	s.await(eastStatus, "up")
	for range 2 {
		// It even knows the boot id of its successor, and is ahead of its events.
		thief := s.newUnsignedAgent(stolen, "1")
		thief.seq = 1 << 20
		thief.report(t, bus.Down)
		s.pe1.set(bus.Down, bus.PeerDown)
		s.await(eastStatus, "down")
		s.pe1.set(bus.Up, "")
		s.await(eastStatus, "up")

		s.stop()
		start()
		s.await(eastStatus, "up")
	}
}

func TestAnAgentThatCannotSignCountsOnceItIsEnrolledAgain(t *testing.T) {
	s := newSite(t)
	s.moveToOutsideServer(firstReleaseUsers, "")
	s.pe1.stop()
	old := s.newUnsignedAgent(s.issue(pki.Agent, "pe1"), "old")
	awaitWhile := func(want string, agents ...*unsignedAgent) {
		t.Helper()
		eventually(t, "pe1 to be "+want, func() bool {
			for _, a := range agents {
				a.report(t, bus.Up)
			}
			return s.get(pe1Status).Value() == want
		})
	}
	s.await(pe1Status, "stopped")
	awaitWhile("connected", old)
	must(pki.RevokeName(s.dir, pki.Peer{Name: "pe1", Role: pki.Agent}))
	awaitWhile("silent", old)

	// The fake's own messages do not reach NATS, so it only answers gNMI.
	s.enrolAgain(s.pe1)
	successor := s.newUnsignedAgent(s.issue(pki.Agent, "pe1"), "2")
	s.nats.leadTo("")
	s.pe1.start()
	awaitWhile("connected", old, successor)
}

func TestRevokedClientsAreDroppedFromAnOutsideServer(t *testing.T) {
	s := newSite(t)
	s.moveToOutsideServer(shippedUsers, "")
	for _, holder := range []pki.Peer{{Name: "collector", Role: pki.ReadOnly}, {Name: "pe1", Role: pki.Agent}} {
		revoked := s.issue(holder.Role, holder.Name)
		open := must(s.connectAs(revoked))
		must(pki.RevokeName(s.dir, holder))
		successor := must(s.connectAs(s.issue(holder.Role, holder.Name)))
		eventually(t, holder.String()+" to be dropped", open.IsClosed)
		for range 3 {
			if again, err := s.connectAs(revoked); err == nil {
				eventually(t, holder.String()+" to be dropped again", again.IsClosed)
			}
		}
		if err := successor.FlushTimeout(timeout); err != nil {
			t.Errorf("the successor of %s: %v", holder, err)
		}
	}

	// A copy of the authority has issued this one, as if a restore had lost the record of it.
	elsewhere, dir := t.TempDir(), t.TempDir()
	if err := os.CopyFS(elsewhere, os.DirFS(pki.AuthorityDir(s.dir))); err != nil {
		t.Fatal(err)
	}
	if err := must(pki.LoadAuthority(elsewhere)).Issue(dir, pki.ReadOnly, "collector"); err != nil {
		t.Fatal(err)
	}
	unknown := must(s.connectAs(must(pki.Load(dir))))
	must(pki.RevokeName(s.dir, pki.Peer{Name: "collector", Role: pki.ReadOnly}))
	eventually(t, "a certificate that no controller knows to be dropped", unknown.IsClosed)
}

func TestALoneLeafNodeIsNoCluster(t *testing.T) {
	s := newSite(t)
	hub := newDoor(t) // It leads nowhere, which changes nothing of what the leaf says of itself.
	s.moveToOutsideServer(shippedUsers, fmt.Sprintf(`leafnodes { remotes: [{url: "nats://%s", account: PATHPULSE}] }`, hub.Addr()))
	if name := must(s.connectAs(s.issue(pki.ReadOnly, "collector"))).ConnectedClusterName(); name == "" {
		t.Error("the server names no cluster, so this shows nothing")
	}
}

func TestANATSServerThatIsTooOldIsRefused(t *testing.T) {
	t.Parallel()
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	defer l.Close()
	go func() {
		conn, err := l.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		_ = conn.SetDeadline(time.Now().Add(timeout))
		fmt.Fprint(conn, `INFO {"server_name": "old", "version": "2.9.10", "proto": 1, "headers": true, "max_payload": 1048576}`+"\r\n")
		for lines := bufio.NewScanner(conn); lines.Scan(); {
			if lines.Text() == "PING" {
				fmt.Fprint(conn, "PONG\r\n")
			}
		}
	}()
	err := Run(t.Context(), Config{StateDir: t.TempDir(), Listen: "127.0.0.1:0", NATS: l.Addr().String(), Insecure: true, Log: slog.New(slog.DiscardHandler)})
	if want := `NATS: server "old" is NATS 2.9.10, and pathpulse needs 2.10 or later`; fmt.Sprint(err) != want {
		t.Errorf("got %v, want %v", err, want)
	}
}

func TestNoClientOfAnOutsideServerCanSpoilWhatIsStored(t *testing.T) {
	t.Parallel()
	for name, users := range map[string]string{"shipped": shippedUsers, "first release": firstReleaseUsers} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			start := s.moveToOutsideServer(users, "")
			own := must(jetstream.New(must(s.connectAs(s.issue(pki.Controller, "controller"), nats.CustomInboxPrefix("_PATHPULSE.controller")))))
			intent := must(own.Stream(t.Context(), streams.Intent))
			stored := func() uint64 { return must(intent.Info(t.Context())).State.Msgs }
			before := stored()

			agent := s.newUnsignedAgent(s.issue(pki.Agent, "pe1"), "other").js
			reader := must(jetstream.New(must(s.connectAs(s.issue(pki.ReadOnly, "collector")))))
			consumer := must(reader.CreateConsumer(t.Context(), bus.Stream, jetstream.ConsumerConfig{Durable: "pull"}))
			for _, reply := range []string{"pathpulse.store.intent", "$KV." + streams.NotesBucket + ".routers.eA", "$KV." + streams.NotesBucket + ".access.x"} {
				if err := errors.Join(
					agent.Conn().PublishRequest("pathpulse.v1.event.pe1.other", reply, nil),
					reader.Conn().PublishRequest("$JS.API.INFO", reply, nil),
				); err != nil {
					t.Fatal(err)
				}
			}
			must(agent.Publish(t.Context(), "pathpulse.v1.event.pe1.other", nil))
			if err := must(consumer.Next()).DoubleAck(t.Context()); err != nil {
				t.Error(err)
			}
			if users == firstReleaseUsers {
				eventually(t, "the answers to be stored", func() bool { return stored() == before+2 })
			} else if after := stored(); after != before {
				t.Errorf("the intent has grown from %d messages to %d", before, after)
			}

			_, err := reader.CreatePushConsumer(t.Context(), bus.Stream, jetstream.ConsumerConfig{Durable: "push", DeliverSubject: "pathpulse.store.intent"})
			if (err == nil) != (users == firstReleaseUsers) {
				t.Errorf("a consumer that delivers into the intent: %v", err)
			}
			s.stop()
			start()
			eventually(t, "the consumer to be gone", func() bool {
				_, err := reader.PushConsumer(t.Context(), bus.Stream, "push")
				return errors.Is(err, jetstream.ErrConsumerNotFound)
			})
			s.await(eastStatus, "up")
			if err := s.apply(`"101"`, `"102"`); err != nil {
				t.Fatal(err)
			}
			eventually(t, "the commit to reach pe1", func() bool { return s.pe1.labels() == "102" })
		})
	}
}

func TestAReadersPushConsumerDeliversOnlyToItsInbox(t *testing.T) {
	s := newSite(t)
	s.moveToOutsideServer(shippedUsers, "")
	conn := must(s.connectAs(s.issue(pki.ReadOnly, "collector")))
	reader := must(jetstream.New(conn))
	config := jetstream.ConsumerConfig{Durable: "push", DeliverSubject: nats.NewInbox(), IdleHeartbeat: time.Second}
	must(reader.CreatePushConsumer(t.Context(), bus.Stream, config))

	for _, name := range []string{"push", "another"} { // The first is an update.
		for _, to := range []string{"$KV." + streams.NotesBucket + ".incidents.QTE", "$KV." + streams.NotesBucket + ".access.x", "pathpulse.store.commits"} {
			_, err := reader.CreateOrUpdatePushConsumer(t.Context(), bus.Stream, jetstream.ConsumerConfig{Durable: name, DeliverSubject: to, IdleHeartbeat: time.Second})
			if !strings.Contains(fmt.Sprint(err), "must deliver to a subject under") {
				t.Errorf("consumer %s that delivers to %s: %v", name, to, err)
			}
		}
	}
	if _, err := reader.Consumer(t.Context(), bus.Stream, "another"); !errors.Is(err, jetstream.ErrConsumerNotFound) {
		t.Errorf("the refused consumer: %v", err)
	}

	if m := must(must(conn.SubscribeSync(config.DeliverSubject)).NextMsg(timeout)); !strings.HasPrefix(m.Subject, "pathpulse.v1.") {
		t.Errorf("the consumer delivers %s", m.Subject)
	}
	must(must(reader.OrderedConsumer(t.Context(), bus.Stream, jetstream.OrderedConsumerConfig{FilterSubjects: []string{"pathpulse.v1.event.>"}})).Next())
	must(reader.AccountInfo(t.Context()))
	must(0, reader.DeleteConsumer(t.Context(), bus.Stream, "push"))
}

func TestAClientIsDroppedFromAnOutsideServerWhenItsCertificateExpires(t *testing.T) {
	s := newSite(t)
	s.moveToOutsideServer(shippedUsers, "")
	lasting := must(s.connectAs(s.issue(pki.ReadOnly, "collector")))
	dir := s.enrol(t.TempDir(), pki.ReadOnly, "collector")
	cert := s.age(dir, shortLife)
	id := must(pki.Load(dir))
	expiring := must(s.connectAs(id))
	s.awaitService(id, true) // Now the controller knows the certificate.

	eventually(t, "the client to be dropped", expiring.IsClosed)
	if time.Now().Before(cert.NotAfter) {
		t.Error("it was dropped while its certificate was valid")
	}
	if err := lasting.FlushTimeout(timeout); err != nil {
		t.Errorf("the other client: %v", err)
	}
}

func TestAReaderHearsLiveTheAgentsOnItsOwnServer(t *testing.T) {
	s := newSite(t)
	s.moveToOutsideServer(shippedUsers, "")
	conn := must(s.connectAs(s.issue(pki.ReadOnly, "collector")))
	live := must(conn.SubscribeSync("pathpulse.v1.>"))
	must(0, conn.FlushTimeout(timeout))
	s.cut()
	unheard := map[string]bool{"pathpulse.v1.heartbeat.pe1": true, "pathpulse.v1.event.pe1.changed": true, "pathpulse.v1.incident.A1": true}
	for deadline := time.Now().Add(timeout); len(unheard) > 0; {
		m, err := live.NextMsg(time.Until(deadline))
		if err != nil {
			t.Fatalf("the reader has not heard %v: %v", unheard, err)
		}
		delete(unheard, m.Subject)
	}
}
