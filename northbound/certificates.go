package northbound

import (
	"context"
	"errors"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/pki"
)

// certificateServer implements certservice.Server.
type certificateServer struct{ *gnmiServer }

func (s certificateServer) Lists(ctx context.Context, _ []byte) ([]byte, error) {
	if _, err := s.reader(ctx); err != nil {
		return nil, err
	}
	return s.Identity.Lists(), nil
}

func (s certificateServer) Renew(ctx context.Context, _ []byte) ([]byte, error) {
	if _, err := s.reader(ctx); err != nil {
		return nil, err
	}
	chain := tlsState(ctx).PeerCertificates
	if len(chain) == 0 {
		return nil, status.Error(codes.Unauthenticated, "only the holder of a certificate can renew it")
	}
	renewed, err := s.Identity.Renew(chain[0])
	if errors.Is(err, pki.ErrNoAuthority) && s.RenewElsewhere != nil {
		renewed, err = s.RenewElsewhere(ctx, chain[0])
	}
	if err != nil {
		return nil, status.Error(codes.FailedPrecondition, err.Error())
	}
	return pki.EncodeCertificates(renewed), nil
}

func (s certificateServer) Install(ctx context.Context, certificate []byte) ([]byte, error) {
	client, err := s.reader(ctx)
	if err != nil {
		return nil, err
	}
	if client.Role != pki.Controller {
		return nil, s.deny(client, "install a certificate: a controller does that")
	}
	certs, err := pki.DecodeCertificates(certificate)
	if err != nil {
		return nil, status.Error(codes.InvalidArgument, err.Error())
	}
	if err := s.Identity.Install(certs[0]); err != nil {
		return nil, status.Error(codes.FailedPrecondition, err.Error())
	}
	return nil, nil
}
