package gnmiwire

import (
	"slices"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const storeUnavailable = "STORE_UNAVAILABLE"

// StoreUnavailable is the status of a server that was reached, and cannot reach its store.
// gRPC gives the same code for a server that was not.
func StoreUnavailable(err error) *status.Status {
	st, _ := status.New(codes.Unavailable, err.Error()).WithDetails(&errdetails.ErrorInfo{Reason: storeUnavailable, Domain: "pathpulse"}) // Only OK takes none.
	return st
}

// IsStoreUnavailable reports whether a status came from StoreUnavailable.
func IsStoreUnavailable(st *status.Status) bool {
	return slices.ContainsFunc(st.Details(), func(detail any) bool {
		info, ok := detail.(*errdetails.ErrorInfo)
		return ok && info.GetReason() == storeUnavailable
	})
}
