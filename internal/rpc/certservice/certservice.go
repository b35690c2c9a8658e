// Package certservice is the private gRPC service, on each server's gNMI port, by which
// certificates are renewed and client commands learn of revocations. Its messages are PEM.
// No key ever travels: a renewal certifies the key that the TLS handshake proved.
package certservice

import (
	"context"

	"google.golang.org/grpc"

	"github.com/pathpulse/pathpulse/internal/rpc/private"
)

const service = "pathpulse.internal.Certificates"

// Server carries out the calls.
type Server interface {
	// Lists returns the revocation lists in force.
	Lists(ctx context.Context, _ []byte) ([]byte, error)
	// Renew returns the successor of the caller's certificate.
	Renew(ctx context.Context, _ []byte) ([]byte, error)
	// Install gives the server the successor of its own.
	Install(ctx context.Context, certificate []byte) ([]byte, error)
}

// The methods.
const (
	Lists   private.Unary[[]byte, []byte] = "/" + service + "/Lists"
	Renew   private.Unary[[]byte, []byte] = "/" + service + "/Renew"
	Install private.Unary[[]byte, []byte] = "/" + service + "/Install"
)

// Serve adds the service to a gRPC server.
func Serve(server grpc.ServiceRegistrar, s Server) {
	methods := []grpc.MethodDesc{Lists.Handler(s.Lists), Renew.Handler(s.Renew), Install.Handler(s.Install)}
	server.RegisterService(&grpc.ServiceDesc{ServiceName: service, Methods: methods}, nil)
}
