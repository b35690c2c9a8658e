package northbound_test

import (
	"errors"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/testkit/gnmitest"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/northbound"
)

func TestRolesDecideWhoReadsAndWrites(t *testing.T) {
	server := gnmitest.StartTLS(t, schema.Network())
	committers := make(chan string, 9)
	server.OnCommit(func(c datastore.Commit) error { committers <- c.User; return nil })
	for role, want := range map[pki.Role]struct{ read, write codes.Code }{
		pki.Admin:      {codes.OK, codes.OK},
		pki.ReadOnly:   {codes.OK, codes.PermissionDenied},
		pki.Controller: {codes.OK, codes.PermissionDenied},
		pki.Agent:      {codes.PermissionDenied, codes.PermissionDenied},
	} {
		name := "the " + string(role)
		client := gnmi.NewGNMIClient(dial(t, server.Addr, server.Enrol(role, name).ClientTLS(pki.IsServer)))
		_, capabilities := client.Capabilities(t.Context(), &gnmi.CapabilityRequest{})
		_, get := client.Get(t.Context(), &gnmi.GetRequest{})
		_, set := client.Set(t.Context(), &gnmi.SetRequest{Update: updates(withScalar("/network/nodes[name=a]/description", name))})
		for _, err := range []error{capabilities, get, trySubscribe(t, client)} {
			wantStatus(t, err, want.read, "")
		}
		wantStatus(t, set, want.write, "")
	}
	if len(committers) != 1 || <-committers != "the admin" {
		t.Error("the one commit was not made in the admin's name")
	}
}

func trySubscribe(t *testing.T, client gnmi.GNMIClient) error {
	call, err := client.Subscribe(t.Context())
	if err != nil {
		return err
	}
	if err := call.Send(request(onChange("/"))); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	_, err = call.Recv()
	return err
}

func TestClientsWithoutOurCertificateCannotConnect(t *testing.T) {
	server := gnmitest.StartTLS(t, schema.Network())
	none := server.Enrol(pki.Admin, "admin").ClientTLS(pki.IsServer)
	foreign := none.Clone()
	none.GetClientCertificate = nil
	foreign.GetClientCertificate = gnmitest.StartTLS(t, schema.Network()).Enrol(pki.Admin, "admin").ClientTLS(pki.IsServer).GetClientCertificate
	for name, conn := range map[string]gnmi.GNMIClient{
		"no TLS":            gnmi.NewGNMIClient(dial(t, server.Addr, nil)),
		"no certificate":    gnmi.NewGNMIClient(dial(t, server.Addr, none)),
		"another authority": gnmi.NewGNMIClient(dial(t, server.Addr, foreign)),
	} {
		if _, err := conn.Get(t.Context(), &gnmi.GetRequest{}); status.Code(err) != codes.Unavailable {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// exposed is a listener that claims to be on every address.
type exposed struct{ net.Listener }

func (exposed) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4zero, Port: 9339} }

func TestInsecureServerIsRefusedOffLoopback(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	if err := northbound.ServeGNMI(t.Context(), exposed{l}, northbound.Config{}); err == nil || !strings.Contains(err.Error(), "loopback") {
		t.Errorf("got %v", err)
	}
}

func TestHealthAndReflection(t *testing.T) {
	f := start(t)
	conn := dial(t, f.Addr, nil)
	health, err := grpc_health_v1.NewHealthClient(conn).Check(f.ctx, &grpc_health_v1.HealthCheckRequest{Service: "gnmi.gNMI"})
	if health.GetStatus() != grpc_health_v1.HealthCheckResponse_SERVING {
		t.Errorf("health: %v, %v", health, err)
	}
	call, err := grpc_reflection_v1.NewServerReflectionClient(conn).ServerReflectionInfo(f.ctx)
	if err != nil {
		t.Fatal(err)
	}
	err = call.Send(&grpc_reflection_v1.ServerReflectionRequest{MessageRequest: &grpc_reflection_v1.ServerReflectionRequest_ListServices{}})
	if err != nil {
		t.Fatal(err)
	}
	if services, err := call.Recv(); !strings.Contains(services.String(), "gnmi.gNMI") {
		t.Errorf("reflection: %v, %v", services, err)
	}
}
