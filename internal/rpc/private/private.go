// Package private carries pathpulse's own gRPC services, which share the gNMI port and have
// no protobuf definitions. Each message is a BytesValue. It holds a []byte as it is, and
// any other value as JSON.
package private

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"path"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

var errUnreadable = status.Error(codes.InvalidArgument, "the request cannot be read")

func encode(v any) (*wrapperspb.BytesValue, error) {
	if data, ok := v.([]byte); ok {
		return wrapperspb.Bytes(data), nil
	}
	data, err := json.Marshal(v)
	return wrapperspb.Bytes(data), err
}

func decode[T any](message *wrapperspb.BytesValue) (v T, err error) {
	if data, ok := any(&v).(*[]byte); ok {
		*data = message.GetValue()
		return v, nil
	}
	err = json.Unmarshal(message.GetValue(), &v)
	return v, err
}

// Unary is a method that answers a request Q with one A. Its value is its full name, /SERVICE/METHOD.
type Unary[Q, A any] string

// Handler describes the method to a server.
func (m Unary[Q, A]) Handler(answer func(context.Context, Q) (A, error)) grpc.MethodDesc {
	handle := func(ctx context.Context, in any) (any, error) {
		request, err := decode[Q](in.(*wrapperspb.BytesValue))
		if err != nil {
			return nil, errUnreadable
		}
		result, err := answer(ctx, request)
		if err != nil {
			return nil, err
		}
		return encode(result)
	}
	return grpc.MethodDesc{
		MethodName: path.Base(string(m)),
		Handler: func(_ any, ctx context.Context, receive func(any) error, intercept grpc.UnaryServerInterceptor) (any, error) {
			in := new(wrapperspb.BytesValue)
			if err := receive(in); err != nil {
				return nil, err
			}
			if intercept == nil {
				return handle(ctx, in)
			}
			return intercept(ctx, in, &grpc.UnaryServerInfo{FullMethod: string(m)}, handle)
		},
	}
}

// Call sends a request to a server.
func (m Unary[Q, A]) Call(ctx context.Context, conn *grpc.ClientConn, request Q, options ...grpc.CallOption) (answer A, err error) {
	in, err := encode(request)
	if err != nil {
		return answer, err
	}
	out := new(wrapperspb.BytesValue)
	if err := conn.Invoke(ctx, string(m), in, out, options...); err != nil {
		return answer, err
	}
	return decode[A](out)
}

// Stream is a method that answers a request Q with any number of A. Its value is its full name.
type Stream[Q, A any] string

// Handler describes the method to a server.
func (m Stream[Q, A]) Handler(answer func(ctx context.Context, request Q, emit func(A) error) error) grpc.StreamDesc {
	handle := func(_ any, stream grpc.ServerStream) error {
		in := new(wrapperspb.BytesValue)
		if err := stream.RecvMsg(in); err != nil {
			return err
		}
		request, err := decode[Q](in)
		if err != nil {
			return errUnreadable
		}
		return answer(stream.Context(), request, func(result A) error {
			out, err := encode(result)
			if err != nil {
				return err
			}
			return stream.SendMsg(out)
		})
	}
	return grpc.StreamDesc{StreamName: path.Base(string(m)), Handler: handle, ServerStreams: true}
}

// Call sends a request to a server, and hands over the answers as they come.
func (m Stream[Q, A]) Call(ctx context.Context, conn *grpc.ClientConn, request Q, emit func(A) error) error {
	in, err := encode(request)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := conn.NewStream(ctx, &grpc.StreamDesc{ServerStreams: true}, string(m))
	if err != nil {
		return err
	}
	if err := stream.SendMsg(in); err != nil && !errors.Is(err, io.EOF) { // With EOF, receiving says why.
		return err
	}
	if err := stream.CloseSend(); err != nil {
		return err
	}
	for {
		out := new(wrapperspb.BytesValue)
		if err := stream.RecvMsg(out); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		result, err := decode[A](out)
		if err != nil {
			return err
		}
		if err := emit(result); err != nil {
			return err
		}
	}
}
