package northbound

import (
	"context"
	"crypto/x509"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/pki"
)

// refuseRevoked checks each call, because a connection may be older than the
// revocation or the expiry of its certificate, or the removal of its authority.
func refuseRevoked(id *pki.Identity) []grpc.ServerOption {
	unary := func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
		check := func() error { return checkRevoked(id, tlsState(ctx).PeerCertificates) }
		if err := check(); err != nil {
			return nil, err
		}
		if chain := tlsState(ctx).PeerCertificates; len(chain) > 0 {
			ctx = pki.WithCertificate(ctx, chain[0])
		}
		return handle(pki.WithRecheck(ctx, check), req)
	}
	streaming := func(server any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
		chain := tlsState(stream.Context()).PeerCertificates
		if err := checkRevoked(id, chain); err != nil {
			return err
		}
		ctx, cancel := id.WhileTrusted(stream.Context(), chain...)
		defer cancel()
		err := handle(server, &revocableStream{stream, ctx, id, chain})
		if revoked := checkRevoked(id, chain); revoked != nil {
			return revoked
		}
		return err
	}
	return []grpc.ServerOption{grpc.ChainUnaryInterceptor(unary), grpc.ChainStreamInterceptor(streaming)}
}

func checkRevoked(id *pki.Identity, chain []*x509.Certificate) error {
	if err := id.CheckTrusted(chain...); err != nil {
		return status.Error(codes.Unauthenticated, err.Error())
	}
	return nil
}

// revocableStream carries nothing either way once its client is revoked. Its
// context alone would not stop a handler that is waiting for a request.
type revocableStream struct {
	grpc.ServerStream
	ctx   context.Context
	id    *pki.Identity
	chain []*x509.Certificate
}

func (s *revocableStream) Context() context.Context { return s.ctx }

func (s *revocableStream) SendMsg(m any) error {
	if err := checkRevoked(s.id, s.chain); err != nil {
		return err
	}
	return s.ServerStream.SendMsg(m)
}

func (s *revocableStream) RecvMsg(m any) error {
	if err := s.ServerStream.RecvMsg(m); err != nil {
		return err
	}
	return checkRevoked(s.id, s.chain)
}
