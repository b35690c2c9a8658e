// Package certservice is the private gRPC service, on each server's gNMI port, by which
// certificates are renewed and client commands learn of revocations. Its messages are PEM.
// No key ever travels: a renewal certifies the key that the TLS handshake proved.
package certservice

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/wrapperspb"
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

// Method is a call of the service.
type Method string

// The methods.
const (
	Lists   Method = "Lists"
	Renew   Method = "Renew"
	Install Method = "Install"
)

// Serve adds the service to a gRPC server.
func Serve(server grpc.ServiceRegistrar, s Server) {
	server.RegisterService(&grpc.ServiceDesc{
		ServiceName: service, Methods: []grpc.MethodDesc{Lists.serve(s.Lists), Renew.serve(s.Renew), Install.serve(s.Install)},
	}, nil)
}

func (m Method) fullName() string { return "/" + service + "/" + string(m) }

func (m Method) serve(answer func(context.Context, []byte) ([]byte, error)) grpc.MethodDesc {
	handle := func(ctx context.Context, in any) (any, error) {
		out, err := answer(ctx, in.(*wrapperspb.BytesValue).GetValue())
		return wrapperspb.Bytes(out), err
	}
	return grpc.MethodDesc{
		MethodName: string(m),
		Handler: func(_ any, ctx context.Context, decode func(any) error, intercept grpc.UnaryServerInterceptor) (any, error) {
			in := new(wrapperspb.BytesValue)
			if err := decode(in); err != nil {
				return nil, err
			}
			if intercept == nil {
				return handle(ctx, in)
			}
			return intercept(ctx, in, &grpc.UnaryServerInfo{FullMethod: m.fullName()}, handle)
		},
	}
}

// Call sends a request to a server.
func (m Method) Call(ctx context.Context, conn *grpc.ClientConn, request []byte, options ...grpc.CallOption) ([]byte, error) {
	var out wrapperspb.BytesValue
	err := conn.Invoke(ctx, m.fullName(), wrapperspb.Bytes(request), &out, options...)
	return out.GetValue(), err
}
