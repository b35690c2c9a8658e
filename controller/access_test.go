package controller

import (
	"context"
	"crypto/x509"
	"encoding/pem"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/nats/access"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// durableReplica is a controller of a cluster that keeps its state directory when it restarts.
type durableReplica struct {
	replica
	state, tls string
}

// newKeyedCluster is newCluster for a leader that has the authority's key, and a standby that lacks it.
func newKeyedCluster(t *testing.T) (keyed, keyless durableReplica) {
	s := newSite(t)
	s.stop()
	addr := startOutsideServer(t, "always", s.issue(pki.Controller, "nats1"))
	s.nats.leadTo(addr)
	join := func(name, state string) durableReplica {
		m := durableReplica{replica{site: new(*s), name: name, server: addr, line: newDoor(t)}, state, s.enrol(t.TempDir(), pki.Controller, name)}
		m.gnmi, m.nats = newDoor(t), newDoor(t)
		m.client = m.dial(must(pki.Load(pki.AdminDir(s.dir))))
		m.line.leadTo(addr)
		m.run()
		m.awaitRole("keyed", "leader")
		m.await("/network/lsps[name=east]/state/status", "up")
		return m
	}
	return join("keyed", s.dir), join("keyless", t.TempDir())
}

func (m durableReplica) run() {
	m.start(func(c *Config) {
		c.Name, c.NATS, c.NATSListen = m.name, m.line.Addr().String(), ""
		c.StateDir, c.TLSDir, c.GNMIPasswords = m.state, m.tls, true
	})
}

func revokeName(stateDir string, role pki.Role, name string) {
	must(pki.RevokeName(stateDir, pki.Peer{Role: role, Name: name}))
}

// serves tells whether a new gNMI connection of an identity works.
func (s *site) serves(id *pki.Identity) bool {
	client := s.dial(id)
	defer client.Close()
	_, err := client.Get(s.t.Context(), nil, yangtree.ConfigOnly)
	return err == nil
}

func (s *site) awaitService(id *pki.Identity, want bool) {
	s.t.Helper()
	eventually(s.t, "the verdict on "+id.Name(), func() bool { return s.serves(id) == want })
}

// onNewestCRL judges as an agent of the first release does, by the list with the highest number alone.
func onNewestCRL(lists []byte, holders ...*pki.Identity) bool {
	var certs []*x509.Certificate
	for _, id := range holders {
		certs = append(certs, id.Own().Leaf())
	}
	return newestCRLHas(lists, certs...)
}

func newestCRLHas(lists []byte, certs ...*x509.Certificate) bool {
	newest := &x509.RevocationList{Number: new(big.Int)}
	for block, rest := pem.Decode(lists); block != nil; block, rest = pem.Decode(rest) {
		if crl, err := x509.ParseRevocationList(block.Bytes); err == nil && crl.Number.Cmp(newest.Number) > 0 {
			newest = crl
		}
	}
	return !slices.ContainsFunc(certs, func(cert *x509.Certificate) bool {
		return !slices.ContainsFunc(newest.RevokedCertificateEntries, func(e x509.RevocationListEntry) bool {
			return e.SerialNumber.Cmp(cert.SerialNumber) == 0
		})
	})
}

func addUser(stateDir, name string) {
	must(0, pki.UsersOf(stateDir).Put(must(pki.NewUser(name, pki.Admin, nil, []byte("correct horse")))))
}

func hasUser(stateDir, name string) bool {
	return slices.ContainsFunc(must(pki.UsersOf(stateDir).List()), func(u pki.User) bool { return u.Name == name })
}

// subscribeAs returns a subscription that has logged in with a password.
func (s *site) subscribeAs(name string) gnmi.GNMI_SubscribeClient {
	config := must(pki.Load(pki.AdminDir(s.dir))).ClientTLS(pki.IsServer)
	config.GetClientCertificate = nil
	conn := must(grpc.NewClient(s.gnmi.Addr().String(), grpc.WithNoProxy(), grpc.WithTransportCredentials(credentials.NewTLS(config))))
	ctx, cancel := context.WithTimeout(s.t.Context(), timeout)
	s.t.Cleanup(func() { cancel(); conn.Close() })
	stream := must(gnmi.NewGNMIClient(conn).Subscribe(metadata.AppendToOutgoingContext(ctx, "username", name, "password", "correct horse")))
	must(0, stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: &gnmi.SubscriptionList{
		UpdatesOnly:  true,
		Subscription: []*gnmi.Subscription{{Path: &gnmi.Path{Elem: []*gnmi.PathElem{{Name: "network"}, {Name: "profiles"}}}}},
	}}}))
	must(stream.Recv())
	return stream
}

func TestARevocationOrRemovalOnOneControllerHoldsOnAll(t *testing.T) {
	keyed, keyless := newKeyedCluster(t)
	noc := keyed.issue(pki.Admin, "noc")
	addUser(keyless.state, "oncall")
	eventually(t, "the user to reach the other controller", func() bool { return hasUser(keyed.state, "oncall") })
	session := keyed.subscribeAs("oncall")

	revokeName(keyless.state, pki.Admin, "noc")
	must(0, pki.UsersOf(keyless.state).Remove("oncall"))
	keyless.awaitService(noc, false)
	keyed.awaitService(noc, false)
	keyed.client = keyed.dial(noc)
	if keyed.addNode("intruder") == nil {
		t.Error("the revoked admin commits")
	}
	if _, err := session.Recv(); status.Code(err) != codes.Unauthenticated {
		t.Errorf("the removed user's subscription: %v", err)
	}
	eventually(t, "the authority's list to reach pe1", func() bool { return onNewestCRL(keyed.pe1.identity.Lists(), noc) })
	again := keyed.issue(pki.Admin, "noc")
	if !keyed.serves(again) || !keyless.serves(again) {
		t.Error("a new enrolment of the name is refused")
	}
}

func TestAControllerThatWasAwayCatchesUpBeforeItAdmitsAnyone(t *testing.T) {
	keyed, keyless := newKeyedCluster(t)
	noc, admin := keyed.issue(pki.Admin, "noc"), must(pki.Load(pki.AdminDir(keyed.dir)))
	addUser(keyed.state, "oncall")
	eventually(t, "the user to reach the other controller", func() bool { return hasUser(keyless.state, "oncall") })
	keyed.stop()

	// No controller that runs has the authority's key.
	must(0, pki.UsersOf(keyless.state).Remove("oncall"))
	revokeName(keyless.state, pki.Admin, "noc")
	eventually(t, "pe1 to refuse noc", func() bool { return keyed.pe1.identity.CheckRevoked(noc.Own().Leaf()) != nil })
	keyless.awaitRole("keyless", "leader")
	must(0, keyless.addNode("meanwhile"))

	keyed.run()
	keyed.awaitService(admin, true)
	if keyed.serves(noc) || hasUser(keyed.state, "oncall") {
		t.Error("it serves before it has caught up")
	}
	eventually(t, "both to have the same record of commits", func() bool {
		record := string(must(os.ReadFile(filepath.Join(keyed.state, "commits.jsonl"))))
		other := string(must(os.ReadFile(filepath.Join(keyless.state, "commits.jsonl"))))
		return strings.Count(record, "name=meanwhile") == 1 && slices.Equal(slices.Sorted(strings.Lines(record)), slices.Sorted(strings.Lines(other)))
	})

	// Without the store, it goes by its own copy.
	keyed.line.slam()
	if keyed.serves(noc) || !keyed.serves(admin) {
		t.Error("its verdicts changed when it lost the store")
	}
	keyed.line.leadTo(keyed.server)
}

func TestACommitThatWaitedForTheStoreIsRefusedIfItsAuthorWasRevokedMeanwhile(t *testing.T) {
	keyed, keyless := newKeyedCluster(t)
	noc := keyed.issue(pki.Admin, "noc")
	keyless.client = keyless.dial(noc)
	keyless.await("/network/lsps[name=east]/state/status", "up")
	keyless.line.slam()
	outcome := make(chan error, 1)
	go func() { outcome <- keyless.addNode("intruder") }()

	revokeName(keyed.state, pki.Admin, "noc")
	eventually(t, "pe1 to refuse noc", func() bool { return keyed.pe1.identity.CheckRevoked(noc.Own().Leaf()) != nil })
	keyless.line.leadTo(keyless.server)
	if err := <-outcome; status.Code(err) != codes.Unauthenticated {
		t.Errorf("the commit: %v", err)
	}
}

func TestARouterThatAStandbyRevokedGetsNoPush(t *testing.T) {
	keyed, keyless := newKeyedCluster(t)
	revokeName(keyless.state, pki.Agent, "pe1")
	eventually(t, "pe.2 to hear of it", func() bool { return keyed.pe2.identity.CheckRevoked(keyed.pe1.identity.Own().Leaf()) != nil })
	before, other := keyed.pe1.ConfigRevision(), keyed.pe2.ConfigRevision()
	must(0, keyless.apply("open-sesame", "new-secret"))
	eventually(t, "the new key to reach pe.2", func() bool { return keyed.pe2.ConfigRevision() > other })
	eventually(t, "the leader to name the cause", func() bool { return strings.Contains(string(keyed.get("/network").YAML()), "was revoked") })
	if keyed.pe1.ConfigRevision() != before {
		t.Error("the revoked router got the new key")
	}
}

func TestATakeoverUndoesNoRevocationOrRemoval(t *testing.T) {
	keyed, keyless := newKeyedCluster(t)
	noc, admin := keyed.issue(pki.Admin, "noc"), must(pki.Load(pki.AdminDir(keyed.dir)))
	addUser(keyed.state, "oncall")
	eventually(t, "the user to reach the standby", func() bool { return hasUser(keyless.state, "oncall") })
	keyless.stop()

	revokeName(keyed.state, pki.Admin, "noc")
	revokeName(keyed.state, pki.Agent, "pe1")
	must(0, pki.UsersOf(keyed.state).Remove("oncall"))
	must(0, access.Running(keyed.state).Share(t.Context()))
	keyed.stop()

	// Its own files know nothing of those, and no other controller runs.
	before, other := keyed.pe1.ConfigRevision(), keyed.pe2.ConfigRevision()
	keyless.run()
	keyless.awaitService(admin, true)
	if keyless.serves(noc) || hasUser(keyless.state, "oncall") {
		t.Error("the new leader admits whom the old one refused")
	}
	keyless.awaitRole("keyless", "leader")
	must(0, keyless.apply("open-sesame", "new-secret"))
	eventually(t, "the new key to reach pe.2", func() bool { return keyed.pe2.ConfigRevision() > other })
	eventually(t, "the leader to name the cause", func() bool { return strings.Contains(string(keyless.get("/network").YAML()), "was revoked") })
	if keyed.pe1.ConfigRevision() != before {
		t.Error("the revoked router got the new key")
	}
}

// notes returns the controllers' bucket.
func (m durableReplica) notes() jetstream.KeyValue {
	conn := must(m.connectAs(m.issue(pki.Controller, "operator")))
	return must(must(jetstream.New(conn)).KeyValue(m.t.Context(), streams.NotesBucket))
}

func TestARevocationThatIsErasedFromTheStoreIsStoredAgain(t *testing.T) {
	keyed, _ := newKeyedCluster(t)
	revokeName(keyed.state, pki.Admin, "unseen")
	must(0, access.Running(keyed.state).Share(t.Context()))
	keyed.nats.leadTo(keyed.server)
	notes := keyed.notes()
	keys := must(notes.Keys(t.Context()))
	i := slices.IndexFunc(keys, func(key string) bool {
		note, err := notes.Get(t.Context(), key)
		return err == nil && strings.Contains(string(note.Value()), `"unseen"`)
	})
	if i < 0 {
		t.Fatal("the revocation is not stored")
	}
	must(0, notes.Delete(t.Context(), keys[i]))
	eventually(t, "the revocation to be stored again", func() bool {
		_, err := notes.Get(t.Context(), keys[i])
		return err == nil
	})
}

func TestARevokedControllerMakesWay(t *testing.T) {
	keyed, keyless := newKeyedCluster(t)
	revokeName(keyless.state, pki.Controller, "keyed")
	keyless.awaitRole("keyless", "leader")
	must(0, keyless.apply(`"101"`, `"102"`))
	eventually(t, "the commit to reach pe1", func() bool { return keyed.pe1.labels() == "102" })
	if keyed.pe1.identity.CheckRevoked(must(pki.Load(keyed.tls)).Own().Leaf()) == nil {
		t.Error("pe1 does not know that the controller is revoked")
	}
}

func TestARestoreUndoesNoRevocationOrRemoval(t *testing.T) {
	s := newSite(t)
	first, second, third := s.issue(pki.Admin, "first"), s.issue(pki.ReadOnly, "second"), s.issue(pki.Admin, "third")
	addUser(s.dir, "leaver")
	addUser(s.dir, "stayer")
	file := s.backUp()
	late := s.issue(pki.Admin, "late")
	must(0, pki.UsersOf(s.dir).Remove("leaver"))
	revokeName(s.dir, pki.Admin, "first")
	revokeName(s.dir, pki.ReadOnly, "second")
	eventually(t, "pe1 to have both", func() bool { return onNewestCRL(s.pe1.identity.Lists(), first, second) })
	s.stop()

	restored := s.restore(file)
	revokeName(restored, pki.Admin, "third")
	s.start(func(c *Config) { c.StateDir = restored })
	s.awaitService(late, true)
	for _, id := range []*pki.Identity{first, second, third} {
		if s.serves(id) {
			t.Errorf("%s is admitted", id.Name())
		}
	}
	eventually(t, "the removed user to be gone", func() bool { return !hasUser(restored, "leaver") })
	if !hasUser(restored, "stayer") {
		t.Error("the other user is gone too")
	}

	revokeName(restored, pki.Admin, "late")
	s.awaitService(late, false)
	for _, a := range []*fakeAgent{s.pe1, s.pe2} {
		eventually(t, a.name+" to have all four on one list", func() bool { return onNewestCRL(a.identity.Lists(), first, second, third, late) })
	}
}

func TestARestoredControllerFindsOutWhatAgentsRefuseThatSendNoLists(t *testing.T) {
	s := newSite(t)
	first, second, bystander := s.issue(pki.Admin, "first"), s.issue(pki.Agent, "second"), s.issue(pki.Admin, "bystander")
	addUser(s.dir, "first")
	file := s.backUp()
	revokeName(s.dir, pki.Admin, "first")
	revokeName(s.dir, pki.Agent, "second")
	again := s.issue(pki.Admin, "first")
	for _, a := range []*fakeAgent{s.pe1, s.pe2} {
		eventually(t, a.name+" to have both", func() bool { return onNewestCRL(a.identity.Lists(), first, second) })
	}
	s.stop()

	restored := s.restore(file)
	s.nats = newDoor(t) // The agents go on trying the old one.
	s.start(func(c *Config) { c.StateDir = restored })
	s.awaitService(bystander, true)
	if s.serves(first) || !s.serves(again) || hasUser(restored, "first") {
		t.Errorf("the revoked certificate is admitted: %v; the later one: %v; the user: %v", s.serves(first), s.serves(again), hasUser(restored, "first"))
	}

	// Such an agent keeps only the list with the highest number, be that its own or the next one.
	revokeName(restored, pki.Admin, "bystander")
	if lists := readFile(pki.AuthorityDir(restored), "ca.crl"); !onNewestCRL(append(s.pe1.identity.Lists(), lists...), first, second, bystander) {
		t.Error("the agents would ignore the authority's next list, or it drops what they have")
	}
}

func TestARestoredControllerGoesOnAskingAgentsThatWereAway(t *testing.T) {
	s := newSite(t)
	first, second, bystander := s.issue(pki.Admin, "first"), s.issue(pki.Admin, "second"), s.issue(pki.Admin, "bystander")
	file := s.backUp()
	revokeName(s.dir, pki.Admin, "first")
	eventually(t, "pe1 to have it", func() bool { return onNewestCRL(s.pe1.identity.Lists(), first) })
	s.pe1.stop()
	s.pe2.stop()
	s.stop()

	restored := s.restore(file)
	agents := s.nats
	s.nats = newDoor(t) // The agents go on trying the old one, and so send no lists.
	s.start(func(c *Config) { c.StateDir = restored })
	s.awaitService(bystander, true)
	revokeName(restored, pki.Admin, "second")
	s.pe1.start()
	s.awaitService(first, false)

	agents.leadTo(s.nats.Addr().String())
	eventually(t, "pe1 to have both on one list", func() bool { return onNewestCRL(s.pe1.identity.Lists(), first, second) })
}
