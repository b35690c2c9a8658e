package probe

import (
	"context"
	"encoding/json"
	"errors"
	"io"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

// The service is a stream of JSON values. It is private to pathpulse.
const service, method = "pathpulse.internal.Probe", "Run"

// FullMethod is the name by which gRPC knows the service's one method.
const FullMethod = "/" + service + "/" + method

// Runner carries out a request, and hands over its results as they come.
type Runner func(ctx context.Context, r *Request, emit func(Event) error) error

// Serve adds the service to a gRPC server.
func Serve(server grpc.ServiceRegistrar, run Runner) {
	handle := func(_ any, stream grpc.ServerStream) error {
		var r Request
		if err := receive(stream, &r); err != nil {
			return err
		}
		if err := r.Check(); err != nil {
			return status.Error(codes.InvalidArgument, err.Error())
		}
		return run(stream.Context(), &r, func(e Event) error { return send(stream, e) })
	}
	server.RegisterService(&grpc.ServiceDesc{
		ServiceName: service, Streams: []grpc.StreamDesc{{StreamName: method, Handler: handle, ServerStreams: true}},
	}, nil)
}

// Call runs a request on a server.
func Call(ctx context.Context, conn *grpc.ClientConn, r *Request, emit func(Event) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := conn.NewStream(ctx, &grpc.StreamDesc{ServerStreams: true}, FullMethod)
	if err != nil {
		return err
	}
	if err := send(stream, r); err != nil && !errors.Is(err, io.EOF) { // With EOF, receiving says why.
		return err
	}
	for err = stream.CloseSend(); err == nil; {
		var e Event
		if err = receive(stream, &e); err == nil {
			err = emit(e)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func send(stream interface{ SendMsg(any) error }, v any) error {
	data, err := json.Marshal(v)
	if err != nil {
		return err
	}
	return stream.SendMsg(wrapperspb.Bytes(data))
}

func receive(stream interface{ RecvMsg(any) error }, v any) error {
	var m wrapperspb.BytesValue
	if err := stream.RecvMsg(&m); err != nil {
		return err
	}
	return json.Unmarshal(m.GetValue(), v)
}
