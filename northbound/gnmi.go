package northbound

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"
	"google.golang.org/protobuf/proto"

	"github.com/pathpulse/pathpulse/internal/host/connlimit"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/budget"
	"github.com/pathpulse/pathpulse/internal/rpc/certservice"
	"github.com/pathpulse/pathpulse/internal/rpc/commits"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

const (
	handshakeTimeout = 10 * time.Second
	// shutdownGrace is how long calls in progress may take to finish.
	shutdownGrace = 2 * time.Second
)

type gnmiServer struct {
	gnmi.UnimplementedGNMIServer
	Config
	// running ends when the server begins to stop.
	running context.Context

	quotas
	snapshots *snapshots
	// relayedGets are apart from other reads, which must not wait for a slow router.
	relayedGets budget.Turns
}

// ServeGNMI serves gNMI, with gRPC reflection and health, until ctx ends, and
// then returns nil. It closes l.
func ServeGNMI(ctx context.Context, l net.Listener, c Config) error {
	if c.TLS == nil && l.Addr().Network() != "unix" {
		if err := pki.RequireLoopback(l.Addr().String()); err != nil {
			l.Close()
			return err
		}
	}
	if c.Log == nil {
		c.Log = slog.New(slog.DiscardHandler)
	}
	if c.Budget == nil {
		c.Budget = budget.New()
	}
	s := &gnmiServer{Config: c, running: ctx, quotas: newQuotas(c.Budget), snapshots: newSnapshots(c.Store, c.Budget), relayedGets: budget.NewTurns()}
	server := grpc.NewServer(s.serverOptions()...)
	var services grpc.ServiceRegistrar = server
	if c.takesPasswords() {
		services = loginFirst{server, c}
	}
	services = admitFirst{services, s}
	if gnmi.RegisterGNMIServer(services, s); c.Probe != nil {
		probe.Serve(services, s.probe)
	}
	commits.Serve(services, commitServer{s})
	if c.Identity != nil {
		certservice.Serve(services, certificateServer{s})
	}
	reflection.Register(server)
	checks := health.NewServer()
	checks.SetServingStatus(gnmi.GNMI_ServiceDesc.ServiceName, grpc_health_v1.HealthCheckResponse_SERVING)
	grpc_health_v1.RegisterHealthServer(services, checks)

	stopped := make(chan struct{})
	disarm := context.AfterFunc(ctx, func() {
		defer close(stopped)
		checks.Shutdown()
		// A stalled subscriber would hold up a graceful stop for ever.
		defer time.AfterFunc(shutdownGrace, server.Stop).Stop()
		server.GracefulStop()
	})
	err := server.Serve(connlimit.Listen(l, maxConnections))
	if disarm() {
		server.Stop()
		return fmt.Errorf("serving gNMI on %s: %w", l.Addr(), err)
	}
	<-stopped
	return nil
}

func (s *gnmiServer) serverOptions() []grpc.ServerOption {
	c := s.Config
	options := []grpc.ServerOption{
		grpc.ForceServerCodecV2(newCodec()),
		grpc.MaxConcurrentStreams(maxStreams),
		grpc.MaxHeaderListSize(maxHeaderBytes),
		grpc.StaticStreamWindowSize(receiveWindow),
		grpc.StaticConnWindowSize(connectionWindow),
		grpc.ConnectionTimeout(handshakeTimeout),
		// Pings free the subscriptions of clients that vanished.
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: time.Minute, Timeout: time.Minute}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: time.Second, PermitWithoutStream: true}),
	}
	if c.takesPasswords() {
		c.TLS, options = certificateOptional(c.TLS), append(options, streamLogin(c))
	}
	options = append(options, grpc.ChainStreamInterceptor(s.admitStream))
	if c.TLS != nil {
		options = append(options, grpc.Creds(lingering{credentials.NewTLS(c.TLS)}))
	}
	if c.Identity != nil {
		options = append(options, refuseRevoked(c.Identity)...)
	}
	return options
}

// Capabilities implements gNMI §3.2.
func (s *gnmiServer) Capabilities(ctx context.Context, req *gnmi.CapabilityRequest) (*gnmi.CapabilityResponse, error) {
	if _, err := s.reader(ctx); err != nil {
		return nil, err
	}
	if err := refuseExtensions(req.GetExtension()); err != nil {
		return nil, err
	}
	version, _ := proto.GetExtension(gnmi.File_github_com_openconfig_gnmi_proto_gnmi_gnmi_proto.Options(), gnmi.E_GnmiService).(string)
	resp := &gnmi.CapabilityResponse{SupportedEncodings: encodings, GNMIVersion: version}
	for _, m := range s.modules() {
		resp.SupportedModels = append(resp.SupportedModels,
			&gnmi.ModelData{Name: m.Name, Organization: m.Organization, Version: m.Revision})
	}
	return resp, nil
}
