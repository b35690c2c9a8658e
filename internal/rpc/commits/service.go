package commits

import (
	"context"

	"google.golang.org/grpc"

	"github.com/pathpulse/pathpulse/internal/rpc/private"
)

const service = "pathpulse.internal.Commits"

// Server carries out the requests.
type Server interface {
	Apply(context.Context, ApplyRequest) (Outcome, error)
	Rollback(context.Context, RollbackRequest) (Outcome, error)
	// History returns the newest commit first.
	History(context.Context, HistoryRequest) ([]Commit, error)
}

// The methods.
const (
	Apply    private.Unary[ApplyRequest, Outcome]    = "/" + service + "/Apply"
	Rollback private.Unary[RollbackRequest, Outcome] = "/" + service + "/Rollback"
	History  private.Unary[HistoryRequest, []Commit] = "/" + service + "/History"
)

// Serve adds the service to a gRPC server.
func Serve(server grpc.ServiceRegistrar, s Server) {
	methods := []grpc.MethodDesc{Apply.Handler(s.Apply), Rollback.Handler(s.Rollback), History.Handler(s.History)}
	server.RegisterService(&grpc.ServiceDesc{ServiceName: service, Methods: methods}, nil)
}
