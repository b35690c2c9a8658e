package northbound_test

import (
	"context"
	"net"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/northbound"
)

func TestAPasswordStandsInForACertificate(t *testing.T) {
	check := func(err error, want codes.Code) {
		t.Helper()
		if status.Code(err) != want {
			t.Fatalf("got %v, want %v", err, want)
		}
	}
	f, dir := start(t), t.TempDir()
	id, err := pki.Bootstrap(dir, pki.Controller, "controller")
	check(err, codes.OK)
	users := pki.UsersOf(dir)
	user, err := pki.NewUser("collector", pki.ReadOnly, nil, []byte("correct horse"))
	check(err, codes.OK)
	check(users.Put(user), codes.OK)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(err, codes.OK)
	ctx, stop := context.WithCancel(f.ctx)
	done := make(chan error)
	go func() {
		done <- northbound.ServeGNMI(ctx, l, northbound.Config{
			Store: f.Store, TLS: id.ServerTLS(), Identity: id, Passwords: &users, Writers: []pki.Role{pki.Admin},
		})
	}()
	defer func() { stop(); check(<-done, codes.OK) }()

	admin, err := pki.Load(pki.AdminDir(dir))
	check(err, codes.OK)
	certified := gnmi.NewGNMIClient(dial(t, l.Addr().String(), admin.ClientTLS(pki.IsServer)))
	_, err = certified.Set(ctx, new(gnmi.SetRequest))
	check(err, codes.OK)

	bare := admin.ClientTLS(pki.IsServer)
	bare.GetClientCertificate = nil
	conn := dial(t, l.Addr().String(), bare)
	client := gnmi.NewGNMIClient(conn)
	as := func(name, password string) context.Context {
		return metadata.AppendToOutgoingContext(ctx, "username", name, "password", password)
	}
	for _, bad := range []context.Context{ctx, as("collector", "wrong horse"), as("admin", "")} {
		_, err = client.Capabilities(bad, new(gnmi.CapabilityRequest))
		check(err, codes.Unauthenticated)
	}
	good := as("collector", "correct horse")
	_, err = client.Set(good, new(gnmi.SetRequest))
	check(err, codes.PermissionDenied)

	// A stranger's request is not even decoded, and no service answers it.
	garbled := wrapperspb.Bytes([]byte{0xff})
	check(conn.Invoke(good, gnmi.GNMI_Get_FullMethodName, garbled, new(gnmi.GetResponse)), codes.Internal)
	check(conn.Invoke(good, gnmi.GNMI_Set_FullMethodName, garbled, new(gnmi.SetResponse)), codes.PermissionDenied)
	check(conn.Invoke(ctx, gnmi.GNMI_Set_FullMethodName, garbled, new(gnmi.SetResponse)), codes.Unauthenticated)
	_, err = grpc_health_v1.NewHealthClient(conn).Check(ctx, new(grpc_health_v1.HealthCheckRequest))
	check(err, codes.Unauthenticated)

	// Beside a certificate a password is checked too (gNMI §3.1), and changes no role.
	_, err = certified.Set(as("collector", "wrong horse"), new(gnmi.SetRequest))
	check(err, codes.Unauthenticated)
	_, err = certified.Set(good, new(gnmi.SetRequest))
	check(err, codes.OK)

	stream, err := client.Subscribe(good)
	check(err, codes.OK)
	check(stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: &gnmi.SubscriptionList{
		UpdatesOnly: true, Subscription: []*gnmi.Subscription{{Path: path("/network"), Mode: gnmi.SubscriptionMode_ON_CHANGE}},
	}}}), codes.OK)
	_, err = stream.Recv()
	check(err, codes.OK)
	check(users.Remove("collector"), codes.OK)
	_, err = stream.Recv()
	check(err, codes.Unauthenticated)
}
