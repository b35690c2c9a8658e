package controller

import (
	"bytes"
	"context"
	"crypto/tls"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func (s *site) connectNATS(id *pki.Identity) (*nats.Conn, error) {
	conn, err := nats.Connect(s.nats.Addr().String(), nats.Timeout(timeout), nats.NoReconnect(), nats.Secure(id.ClientTLS(pki.IsServer)))
	if err == nil {
		s.t.Cleanup(conn.Close)
	}
	return conn, err
}

// admits tells whether new connections of an identity work, over gNMI and NATS.
func (s *site) admits(id *pki.Identity) (overGNMI, overNATS bool) {
	client := s.dial(id)
	defer client.Close()
	_, gnmiErr := client.Get(s.t.Context(), nil, yangtree.ConfigOnly)
	conn, natsErr := s.connectNATS(id)
	if natsErr == nil {
		conn.Close()
	}
	return gnmiErr == nil, natsErr == nil
}

func (s *site) awaitAdmission(id *pki.Identity, want bool) {
	s.t.Helper()
	eventually(s.t, "the verdict on "+id.Name(), func() bool {
		overGNMI, overNATS := s.admits(id)
		return overGNMI == want && overNATS == want
	})
}

func TestRevokedUserIsCutOff(t *testing.T) {
	s := newSite(t)
	noc := s.issue(pki.Admin, "noc")
	collector := must(s.connectNATS(noc))
	bystander := must(s.connectNATS(s.issue(pki.ReadOnly, "noc")))
	conn := must(grpc.NewClient(s.gnmi.Addr().String(), grpc.WithNoProxy(), grpc.WithTransportCredentials(credentials.NewTLS(noc.ClientTLS(pki.IsServer)))))
	defer conn.Close()
	ctx, cancel := context.WithTimeout(t.Context(), timeout)
	defer cancel()
	client := gnmi.NewGNMIClient(conn)
	request := &gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: &gnmi.SubscriptionList{
		UpdatesOnly:  true,
		Subscription: []*gnmi.Subscription{{Path: &gnmi.Path{Elem: []*gnmi.PathElem{{Name: "network"}, {Name: "profiles"}}}}},
	}}}
	unused, subscribed := must(client.Subscribe(ctx)), must(client.Subscribe(ctx))
	if err := subscribed.Send(request); err != nil {
		t.Fatal(err)
	}
	must(subscribed.Recv())

	must(pki.RevokeName(s.dir, pki.Peer{Role: pki.Admin, Name: "noc"}))
	_, subscription := subscribed.Recv()
	_ = unused.Send(request) // Recv has the error.
	_, late := unused.Recv()
	_, fresh := must(client.Subscribe(ctx)).Recv()
	_, get := client.Get(ctx, &gnmi.GetRequest{})
	_, set := client.Set(ctx, &gnmi.SetRequest{Delete: []*gnmi.Path{{}}})
	for i, err := range []error{subscription, late, fresh, get, set} {
		if status.Code(err) != codes.Unauthenticated || !strings.Contains(err.Error(), `"noc" was revoked`) {
			t.Errorf("call %d: got %v", i, err)
		}
	}
	eventually(t, "NATS to drop noc", collector.IsClosed)
	if err := bystander.FlushTimeout(timeout); err != nil {
		t.Errorf("another user's connection: %v", err)
	}
	if overGNMI, overNATS := s.admits(noc); overGNMI || overNATS {
		t.Errorf("admitted again: gNMI %v, NATS %v", overGNMI, overNATS)
	}
	for _, a := range []*fakeAgent{s.pe1, s.pe2} {
		eventually(t, a.name+" to have the list", func() bool { return len(a.identity.Lists()) > 0 })
	}
	s.awaitAdmission(s.issue(pki.Admin, "noc"), true)
}

func TestRevokedRouterIsCutOffUntilEnrolledAgain(t *testing.T) {
	s := newSite(t)
	t.Cleanup(must(s.pe1.identity.Watch(t.TempDir(), slog.New(slog.DiscardHandler))))
	const state = "/sessions/session[node=pe1][kind=lsp-ingress][name=east]/state"
	s.await(state, "up")
	must(pki.RevokeName(s.dir, pki.Peer{Role: pki.Agent, Name: "pe1"}))
	s.await(state, "stale")

	revision := s.pe1.ConfigRevision()
	if err := s.apply(`"101"`, `"102"`); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the node's state to name the cause", func() bool {
		return bytes.Contains(s.get("/network").YAML(), []byte("was revoked"))
	})
	if s.pe1.ConfigRevision() != revision {
		t.Error("the revoked router was configured")
	}

	s.enrol(s.pe1.tlsDir, pki.Agent, "pe1")
	s.await(state, "up")
	eventually(t, "the change to reach pe1", func() bool { return s.pe1.ConfigRevision() > revision })
}

func TestRenewedCertificateIsServedWithoutARestart(t *testing.T) {
	s := newSite(t)
	dir := s.enrol(filepath.Join(s.dir, "tls"), pki.Controller, "controller")
	renewed := must(tls.X509KeyPair(must(os.ReadFile(filepath.Join(dir, pki.CertFile))), must(os.ReadFile(filepath.Join(dir, pki.KeyFile))))).Leaf
	user := s.issue(pki.ReadOnly, "noc")

	eventually(t, "NATS to show the new certificate", func() bool {
		conn := must(s.connectNATS(user))
		defer conn.Close()
		return must(conn.TLSConnectionState()).PeerCertificates[0].Equal(renewed)
	})
	config := user.ClientTLS(pki.IsServer)
	config.NextProtos = []string{"h2"}
	conn := must(tls.Dial("tcp", s.gnmi.Addr().String(), config))
	defer conn.Close()
	if !conn.ConnectionState().PeerCertificates[0].Equal(renewed) {
		t.Error("gNMI shows the old certificate")
	}
}
