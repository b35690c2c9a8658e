package gnmiwire

import (
	"errors"
	"fmt"
	"strings"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// A status travels in HTTP trailers, of which most gRPC libraries take 8 KiB.
const (
	maxFaultsInMessage = 3
	maxFaultsInDetails = 25
)

// Refusal returns the status for faults in data. Its details hold each fault's
// path, as a field violation.
func Refusal(code codes.Code, faults []*yangtree.Error) *status.Status {
	var texts []string
	for _, fault := range abridge(faults, maxFaultsInMessage) {
		texts = append(texts, fault.Error())
	}
	details := new(errdetails.BadRequest)
	for _, fault := range abridge(faults, maxFaultsInDetails) {
		details.FieldViolations = append(details.FieldViolations, &errdetails.BadRequest_FieldViolation{
			Field: fault.Path.String(), Description: fault.Msg,
		})
	}
	st := status.New(code, strings.Join(texts, "; "))
	if detailed, err := st.WithDetails(details); err == nil {
		return detailed
	}
	return st
}

func abridge(faults []*yangtree.Error, most int) []*yangtree.Error {
	if len(faults) <= most {
		return faults
	}
	return append(faults[:most:most], &yangtree.Error{Msg: fmt.Sprintf("and %d more", len(faults)-most)})
}

// Faults returns the faults that Refusal put in a status, joined, or nil.
func Faults(st *status.Status) error {
	var faults []error
	for _, detail := range st.Details() {
		request, _ := detail.(*errdetails.BadRequest)
		for _, violation := range request.GetFieldViolations() {
			path, _ := yangtree.ParsePath(violation.GetField()) // The description is still worth having.
			faults = append(faults, &yangtree.Error{Path: path, Msg: violation.GetDescription()})
		}
	}
	return errors.Join(faults...)
}
