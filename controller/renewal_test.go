package controller

import (
	"crypto/x509"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiclient"
	"github.com/pathpulse/pathpulse/internal/testkit/pkitest"
)

// shortLife is long enough for a busy machine to connect in.
const shortLife = 12 * time.Second

func (s *site) age(dir string, left time.Duration) *x509.Certificate {
	return pkitest.Age(s.t, pki.AuthorityDir(s.dir), filepath.Join(dir, pki.CertFile), left)
}

// follow has an agent take up changes to its files.
func (a *fakeAgent) follow(t *testing.T) {
	t.Cleanup(must(a.identity.Watch(t.TempDir(), slog.New(slog.DiscardHandler))))
}

// causes returns the status, kind and cause of each incident that there has been.
func (s *site) causes() (all []string) {
	for incident := range s.get("/network").Child("incidents").Entries() {
		all = append(all, incident.Child("status").Value()+" "+incident.Child("kind").Value()+": "+incident.Child("cause").Value())
	}
	return all
}

// awaitOnlyIncident waits for an incident with all the texts, and fails if there was another.
func (s *site) awaitOnlyIncident(texts ...string) {
	s.t.Helper()
	var causes []string
	defer func() { s.t.Logf("incidents: %q", causes) }()
	eventually(s.t, "an incident with "+strings.Join(texts, " and "), func() bool {
		causes = s.causes()
		return slices.ContainsFunc(causes, func(cause string) bool {
			return !slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(cause, text) })
		})
	})
	if len(causes) != 1 {
		s.t.Error("want only one incident")
	}
}

// outlive fails unless the LSP stays up, with no incident, until some heartbeats after an expiry.
func (s *site) outlive(old *x509.Certificate) {
	s.t.Helper()
	eventually(s.t, "the old certificates to expire", func() bool {
		network := s.get("/network")
		if state := network.Child("lsps").Entry("east").Child("state").Child("status").Value(); state != "up" || network.Child("incidents") != nil {
			s.t.Fatalf("the LSP is %q, and the incidents are %q", state, s.causes())
		}
		return time.Since(old.NotAfter) > 5*time.Second
	})
}

// moveTo gives the agents an outside NATS server, and returns its address.
func (s *site) moveTo(server *pki.Identity) string {
	addr := startOutsideServer(s.t, "always", server)
	s.nats.leadTo(addr)
	return addr
}

// join starts a controller of a cluster whose leader is "first".
func (s *site) join(name, server string, adjust func(*Config)) replica {
	m := replica{site: new(*s), name: name, server: server, line: newDoor(s.t)}
	m.gnmi, m.nats = newDoor(s.t), newDoor(s.t)
	m.client = m.dial(must(pki.Load(pki.AdminDir(s.dir))))
	m.line.leadTo(server)
	m.start(m.configure, adjust)
	m.awaitRole("first", "leader")
	return m
}

func date(cert *x509.Certificate) string { return cert.NotAfter.UTC().Format(time.RFC3339) }

func renewed(id *pki.Identity) bool { return !pki.Due(id.Own().Leaf()) }

func subscribe(t *testing.T, client *gnmiclient.Client, target, path string) (ended <-chan error) {
	stream := must(client.Raw().Subscribe(t.Context()))
	err := stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: &gnmi.SubscriptionList{
		Prefix: &gnmi.Path{Target: target}, Subscription: []*gnmi.Subscription{{Path: &gnmi.Path{Elem: []*gnmi.PathElem{{Name: path}}}}},
	}}})
	if err != nil {
		t.Fatal(err)
	}
	must(stream.Recv())
	end := make(chan error, 1)
	go func() {
		for {
			if _, err := stream.Recv(); err != nil {
				end <- err
				return
			}
		}
	}()
	return end
}

// The cases spend their time waiting for certificates to expire, so all run at once,
// however few cores there are.
func TestCertificates(t *testing.T) {
	t.Parallel()
	var cases sync.WaitGroup
	defer cases.Wait()
	for name, run := range map[string]func(*testing.T){
		"RenewedWithoutAFlap": certificatesAreRenewedWithoutAFlap,
		"ClusterRenewsThroughTheControllerThatHasTheAuthority":            clusterRenewsThroughTheControllerThatHasTheAuthority,
		"ExpiryEndsOpenConnections":                                       expiryEndsOpenConnections,
		"AgentsThatCannotBeRenewedAreOneIncidentBeforeAndAfterTheyExpire": agentsThatCannotBeRenewedAreOneIncidentBeforeAndAfterTheyExpire,
		"AgentThatExpiredWhileNoControllerRanIsNamedAsThat":               agentThatExpiredWhileNoControllerRanIsNamedAsThat,
		"ExpiringAuthorityStandbyAndNATSServerAreOneIncident":             expiringAuthorityStandbyAndNATSServerAreOneIncident,
		"OnlyAControllerInstallsACertificate":                             onlyAControllerInstallsACertificate,
		"ControllerThatExpiresIsNamedAndNotItsAgents":                     controllerThatExpiresIsNamedAndNotItsAgents,
	} {
		cases.Go(func() { t.Run(name, run) })
	}
}

func certificatesAreRenewedWithoutAFlap(t *testing.T) {
	s := startSite(t)
	s.stop()
	s.age(pki.OwnDir(s.dir), -pkitest.Day)
	old := s.age(s.pe1.tlsDir, shortLife)
	key := must(os.ReadFile(filepath.Join(s.pe1.tlsDir, pki.KeyFile)))
	s.pe1.follow(t)
	s.start()
	s.await("/network/lsps[name=east]/state/status", "up")
	s.await("/network/nodes[name=pe1]/state/sync-status", "in-sync")
	relayed := subscribe(t, s.client, "pe1", "agent")

	s.outlive(old)
	if !renewed(s.pe1.identity) || !renewed(must(pki.Load(s.pe1.tlsDir))) || !slices.Equal(key, must(os.ReadFile(filepath.Join(s.pe1.tlsDir, pki.KeyFile)))) {
		t.Error("want pe1's certificate renewed, on disk too, for the same key")
	}
	if len(relayed) > 0 {
		t.Errorf("a subscription to pe1 ended: %v", <-relayed)
	}
	if err := s.apply(`"101"`, `"102"`); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the change to reach pe1", func() bool { return s.pe1.labels() == "102" })

	must(pki.RevokeName(s.dir, pki.Peer{Role: pki.Agent, Name: "pe1"}))
	s.await("/sessions/session[node=pe1][kind=lsp-ingress][name=east]/state", "stale")
}

func clusterRenewsThroughTheControllerThatHasTheAuthority(t *testing.T) {
	s := startSite(t)
	s.stop()
	addr := s.moveTo(s.issue(pki.Controller, "nats1"))
	withAuthority := t.TempDir()
	if err := os.CopyFS(pki.AuthorityDir(withAuthority), os.DirFS(pki.AuthorityDir(s.dir))); err != nil {
		t.Fatal(err)
	}
	var leaderDir string
	first := s.join("first", addr, func(c *Config) { leaderDir = c.TLSDir })
	s.join("second", addr, func(c *Config) { c.StateDir = withAuthority })
	first.await("/network/lsps[name=east]/state/status", "up")
	// The leader rightly pages if its certificate is due before the authority's holder runs.
	old := s.age(leaderDir, shortLife+8*time.Second)
	eventually(t, "the leader's renewal", func() bool { return renewed(must(pki.Load(leaderDir))) })

	first.age(first.pe1.tlsDir, 100*pkitest.Day)
	first.pe1.stop()
	first.pe1.follow(t)
	first.pe1.start()
	eventually(t, "pe1's renewal", func() bool { return renewed(first.pe1.identity) })

	dir := first.enrol(t.TempDir(), pki.ReadOnly, "noc")
	first.age(dir, 100*pkitest.Day)
	user := must(pki.Load(dir))
	if err := user.Install(must(first.dial(user).RenewCertificate(t.Context()))); err != nil || !renewed(user) {
		t.Errorf("the user's renewal: %v", err)
	}

	first.await("/network/lsps[name=east]/state/status", "up")
	first.outlive(old)
	first.awaitRole("first", "leader")
}

func expiryEndsOpenConnections(t *testing.T) {
	s := startSite(t)
	dir := s.enrol(t.TempDir(), pki.ReadOnly, "collector")
	cert := s.age(dir, shortLife)
	id := must(pki.Load(dir))
	overGNMI := subscribe(t, s.dial(id), "", "network")
	overNATS := must(s.connectNATS(id))

	eventually(t, "both to end", func() bool { return len(overGNMI) > 0 && overNATS.Status() == nats.CLOSED })
	err := <-overGNMI
	if status.Code(err) != codes.Unauthenticated || !strings.Contains(err.Error(), `"collector" expired at `+date(cert)) || time.Now().Before(cert.NotAfter) {
		t.Errorf("the subscription ended with %v", err)
	}
	s.awaitOnlyIncident("open monitor", `read-only "collector" expired at `+date(cert))
}

func agentsThatCannotBeRenewedAreOneIncidentBeforeAndAfterTheyExpire(t *testing.T) {
	s := startSite(t)
	s.stop()
	var last *x509.Certificate
	for _, a := range []*fakeAgent{s.pe1, s.pe2} {
		last = s.age(a.tlsDir, shortLife+5*time.Second)
		pkitest.Protect(t, filepath.Join(a.tlsDir, pki.CertFile)) // It has no state directory either.
		a.follow(t)
	}
	s.start()
	s.awaitOnlyIncident("open monitor", `agent "pe1" expires at`, `agent "pe.2" expires at `+date(last), "renewing fails", "cannot replace")

	s.await("/network/nodes[name=pe1]/state/agent-status", "silent")
	s.await("/network/nodes[name=pe.2]/state/agent-status", "silent")
	s.awaitOnlyIncident("open monitor", `agent "pe1" expired at`, `agent "pe.2" expired at `+date(last), "enrol the holder again")

	s.enrol(s.pe1.tlsDir, pki.Agent, "pe1")
	s.enrol(s.pe2.tlsDir, pki.Agent, "pe.2")
	s.await("/network/lsps[name=east]/state/status", "up")
	s.awaitOnlyIncident("closed monitor")
}

func agentThatExpiredWhileNoControllerRanIsNamedAsThat(t *testing.T) {
	s := startSite(t)
	s.stop()
	dir := s.enrol(t.TempDir(), pki.Agent, "pe1")
	cert := s.age(dir, -pkitest.Day)
	s.pe1.stop()
	s.pe1.identity = must(pki.Load(dir))
	s.pe1.start()
	s.start()
	s.awaitOnlyIncident("open monitor", `agent "pe1" expired at `+date(cert))
	if !pkitest.Read(t, filepath.Join(dir, pki.CertFile)).Equal(cert) {
		t.Error("an expired certificate was renewed")
	}
}

func controllerThatExpiresIsNamedAndNotItsAgents(t *testing.T) {
	s := startSite(t)
	s.stop()
	dir := s.enrol(t.TempDir(), pki.Controller, "noc")
	cert := s.age(dir, shortLife)
	s.start(func(c *Config) { c.Name, c.StateDir, c.TLSDir = "noc", t.TempDir(), dir })
	s.awaitOnlyIncident("open monitor", `controller "noc" expires at `+date(cert), "no running controller has the key")

	// A user who lets the expiry pass can still look.
	careless := must(pki.Load(pki.AdminDir(s.dir))).ClientTLS(pki.IsServer)
	careless.VerifyConnection = nil
	s.client = must(gnmiclient.Dial(s.gnmi.Addr().String(), careless, nil))
	defer s.client.Close()
	s.await("/network/nodes[name=pe1]/state/agent-status", "silent")
	s.await("/network/nodes[name=pe.2]/state/agent-status", "silent")
	s.awaitOnlyIncident("open monitor", `controller "noc" expired at `+date(cert))

	s.enrol(dir, pki.Controller, "noc")
	s.await("/network/lsps[name=east]/state/status", "up")
	s.awaitOnlyIncident("closed monitor")
}

func expiringAuthorityStandbyAndNATSServerAreOneIncident(t *testing.T) {
	s := startSite(t)
	s.stop()
	natsDir := s.enrol(t.TempDir(), pki.Controller, "nats1")
	natsCert := s.age(natsDir, 10*pkitest.Day)
	addr := s.moveTo(must(pki.Load(natsDir)))
	var authority, standby *x509.Certificate
	first := s.join("first", addr, func(c *Config) {
		authority = pkitest.Age(t, pki.AuthorityDir(s.dir), filepath.Join(c.TLSDir, pki.CAFile), 29*pkitest.Day)
	})
	s.join("second", addr, func(c *Config) { standby = s.age(c.TLSDir, 20*pkitest.Day) })
	first.awaitOnlyIncident("open monitor",
		"the NATS server "+first.line.Addr().String()+" expires at "+date(natsCert),
		`controller "second" expires at `+date(standby),
		`the authority "`+authority.Subject.CommonName+`" expires at `+date(authority))
}

func onlyAControllerInstallsACertificate(t *testing.T) {
	s := startSite(t)
	for role, want := range map[pki.Role]codes.Code{pki.Admin: codes.PermissionDenied, pki.Agent: codes.PermissionDenied, pki.Controller: codes.FailedPrecondition} {
		id := s.issue(role, "other")
		client := must(gnmiclient.Dial(s.pe1.door.Addr().String(), id.ClientTLS(pki.IsServer), nil))
		if err := client.InstallCertificate(t.Context(), id.Own().Leaf()); status.Code(err) != want {
			t.Errorf("%s: got %v, want %s", role, err, want)
		}
		client.Close()
	}
}
