package commits

import (
	"context"
	"encoding/json"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

// The service answers a JSON value with another. It is private to pathpulse.
const service = "pathpulse.internal.Commits"

// Server carries out the requests.
type Server interface {
	Apply(context.Context, ApplyRequest) (Outcome, error)
	Rollback(context.Context, RollbackRequest) (Outcome, error)
	// History returns the newest commit first.
	History(context.Context, HistoryRequest) ([]Commit, error)
}

// Method is a call of the service, with its request and its answer.
type Method[Q, A any] string

// The methods.
const (
	Apply    Method[ApplyRequest, Outcome]    = "Apply"
	Rollback Method[RollbackRequest, Outcome] = "Rollback"
	History  Method[HistoryRequest, []Commit] = "History"
)

// Serve adds the service to a gRPC server.
func Serve(server grpc.ServiceRegistrar, s Server) {
	server.RegisterService(&grpc.ServiceDesc{
		ServiceName: service, Methods: []grpc.MethodDesc{Apply.serve(s.Apply), Rollback.serve(s.Rollback), History.serve(s.History)},
	}, nil)
}

// FullName returns the name by which gRPC knows the method.
func (m Method[Q, A]) FullName() string { return "/" + service + "/" + string(m) }

func (m Method[Q, A]) serve(answer func(context.Context, Q) (A, error)) grpc.MethodDesc {
	handle := func(ctx context.Context, in any) (any, error) {
		var request Q
		if json.Unmarshal(in.(*wrapperspb.BytesValue).GetValue(), &request) != nil {
			return nil, status.Error(codes.InvalidArgument, "the request cannot be read")
		}
		a, err := answer(ctx, request)
		if err != nil {
			return nil, err
		}
		data, err := json.Marshal(a)
		return wrapperspb.Bytes(data), err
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
			return intercept(ctx, in, &grpc.UnaryServerInfo{FullMethod: m.FullName()}, handle)
		},
	}
}

// Call sends a request to a server.
func (m Method[Q, A]) Call(ctx context.Context, conn *grpc.ClientConn, request Q) (answer A, err error) {
	data, err := json.Marshal(request)
	if err != nil {
		return answer, err
	}
	var out wrapperspb.BytesValue
	if err = conn.Invoke(ctx, m.FullName(), wrapperspb.Bytes(data), &out); err == nil {
		err = json.Unmarshal(out.GetValue(), &answer)
	}
	return answer, err
}
