package probe

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/rpc/private"
)

const service = "pathpulse.internal.Probe"

// Run is the service's one method.
const Run private.Stream[Request, Event] = "/" + service + "/Run"

// Runner carries out a request, and hands over its results as they come.
type Runner func(ctx context.Context, r *Request, emit func(Event) error) error

// Serve adds the service to a gRPC server.
func Serve(server grpc.ServiceRegistrar, run Runner) {
	checkAndRun := func(ctx context.Context, r Request, emit func(Event) error) error {
		if err := r.Check(); err != nil {
			return status.Error(codes.InvalidArgument, err.Error())
		}
		return run(ctx, &r, emit)
	}
	server.RegisterService(&grpc.ServiceDesc{ServiceName: service, Streams: []grpc.StreamDesc{Run.Handler(checkAndRun)}}, nil)
}
