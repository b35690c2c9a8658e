package northbound

import (
	"context"
	"crypto/tls"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

// anonymous is the client of an insecure server.
var anonymous = pki.Peer{Name: "anonymous", Role: pki.Admin}

// caller returns who makes a call.
func (s *gnmiServer) caller(ctx context.Context) (pki.Peer, error) {
	if s.TLS == nil {
		return anonymous, nil
	}
	if login, ok := ctx.Value(loginKey{}).(pki.Login); ok {
		return login.Peer, nil
	}
	state := tlsState(ctx)
	if len(state.VerifiedChains) == 0 {
		return pki.Peer{}, status.Error(codes.Unauthenticated, "a client certificate is required")
	}
	client, err := pki.PeerOf(state)
	if err != nil {
		return pki.Peer{}, status.Error(codes.Unauthenticated, err.Error())
	}
	return client, nil
}

// reader returns who makes a call, if they may read. An agent may not: a
// router's key lies in the field, and must not open the rest of the network.
func (s *gnmiServer) reader(ctx context.Context) (pki.Peer, error) {
	client, err := s.caller(ctx)
	if err != nil {
		return pki.Peer{}, err
	}
	if client.Role == pki.Agent {
		return pki.Peer{}, s.deny(client, "read this server: use an admin or read-only certificate")
	}
	return client, nil
}

func tlsState(ctx context.Context) tls.ConnectionState {
	var info credentials.TLSInfo
	if p, ok := peer.FromContext(ctx); ok {
		info, _ = p.AuthInfo.(credentials.TLSInfo)
	}
	return info.State
}

// writer returns who makes a call, if they may change the config.
func (s *gnmiServer) writer(ctx context.Context) (pki.Peer, error) {
	return s.permit(ctx, "change the config")
}

// prober returns who makes a call, if they may ping or trace. That puts packets on the
// network, so it is for writers.
func (s *gnmiServer) prober(ctx context.Context) (pki.Peer, error) {
	return s.permit(ctx, "ping or trace")
}

// probe runs a ping or a trace.
func (s *gnmiServer) probe(ctx context.Context, r *probe.Request, emit func(probe.Event) error) error {
	client, err := s.prober(ctx)
	if err != nil {
		return err
	}
	s.Log.Info("probing", "user", client.Name, "name", r.Name, "trace", r.Trace)
	return s.Probe(ctx, r, emit)
}

func (s *gnmiServer) permit(ctx context.Context, what string) (pki.Peer, error) {
	client, err := s.reader(ctx)
	if err == nil && s.TLS != nil && !slices.Contains(s.Writers, client.Role) {
		return pki.Peer{}, s.deny(client, what+": use an admin certificate")
	}
	return client, err
}

func (s *gnmiServer) deny(client pki.Peer, what string) error {
	s.Log.Warn("denied a gNMI request", "client", client.Name, "role", client.Role)
	return status.Errorf(codes.PermissionDenied, "%s may not %s", client, what)
}
