package northbound

import (
	"context"
	"errors"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/rpc/gnmiwire"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	// maxPaths bounds a Get or a subscription, each of whose paths costs a read.
	maxPaths = 1024
	// maxPathLength is several times the depth of any model.
	maxPathLength = 64
)

var encodings = []gnmi.Encoding{gnmi.Encoding_JSON, gnmi.Encoding_JSON_IETF, gnmi.Encoding_PROTO}

// readRequest is what a GetRequest and a SubscriptionList have in common.
type readRequest interface {
	GetEncoding() gnmi.Encoding
	GetUseModels() []*gnmi.ModelData
}

func (s *gnmiServer) checkRead(req readRequest, paths int) error {
	switch {
	case !slices.Contains(encodings, req.GetEncoding()):
		return status.Errorf(codes.Unimplemented, "encoding %v is not supported: use one of %v", req.GetEncoding(), encodings)
	case paths > maxPaths:
		return status.Errorf(codes.InvalidArgument, "the request has %d paths, and may have %d: use wildcards", paths, maxPaths)
	}
	return s.checkModels(req.GetUseModels())
}

// refuseExtensions keeps a client that asks for, say, a confirmed commit from
// believing that it got one.
func refuseExtensions(extensions []*gnmi_ext.Extension) error {
	if len(extensions) > 0 {
		return status.Error(codes.Unimplemented, "gNMI extensions are not supported, but for master arbitration in a Set on an agent")
	}
	return nil
}

// resolve checks a path of a request and makes it absolute and canonical. Its
// error is a status, with the given code if the schema has no such path.
func resolve(schema *yangtree.Schema, prefix, path *gnmi.Path, unknown codes.Code) (yangtree.Path, error) {
	if err := checkPathFields(prefix, path); err != nil {
		return nil, err
	}
	p := gnmiwire.DecodePath(prefix, path)
	if len(p) > maxPathLength {
		return nil, status.Errorf(codes.InvalidArgument, "a path has %d elements, and may have %d", len(p), maxPathLength)
	}
	if hasElem(p, "") {
		return nil, status.Errorf(codes.InvalidArgument, "path %s has an element without a name", p)
	}
	if i := slices.IndexFunc(p, isBeneath); i >= 0 && hasElem(p[i+1:], yangtree.Beneath) {
		return nil, status.Errorf(codes.Unimplemented, "path %s: only one %s is supported", p, yangtree.Beneath)
	}
	p, err := schema.Resolve(p)
	if errors.Is(err, yangtree.ErrUnknownPath) {
		return nil, gnmiwire.Refusal(unknown, yangtree.Errors(err)).Err()
	}
	return p, statusOf(err, codes.InvalidArgument)
}

func checkPathFields(prefix, path *gnmi.Path) error {
	for _, p := range []*gnmi.Path{prefix, path} {
		if origin := p.GetOrigin(); origin != "" && origin != ietfOrigin && origin != openConfigOrigin {
			return status.Errorf(codes.Unimplemented, "origin %.80q is not supported: use %s, %s or none", origin, ietfOrigin, openConfigOrigin)
		}
		// Passing over it would turn the path into the root.
		if len(p.GetElement()) > 0 && len(p.GetElem()) == 0 { //nolint:staticcheck // It is read only to refuse it.
			return status.Error(codes.Unimplemented, "the element field of a path is not supported: use elem")
		}
	}
	if prefix.GetOrigin() != "" && path.GetOrigin() != "" { // gNMI §2.7
		return status.Error(codes.InvalidArgument, "the origin belongs in the prefix or in the path, not in both")
	}
	if path.GetTarget() != "" { // gNMI §2.2.2.1
		return status.Error(codes.InvalidArgument, "the target belongs in the prefix, not in a path")
	}
	return nil
}

// statusOf gives an error its code. Faults in data are InvalidArgument.
func statusOf(err error, otherwise codes.Code) error {
	switch faults := yangtree.Errors(err); {
	case err == nil:
		return nil
	case len(faults) > 0:
		return gnmiwire.Refusal(codes.InvalidArgument, faults).Err()
	case errors.Is(err, gnmiwire.ErrEncoding):
		return status.Error(codes.Unimplemented, err.Error())
	case errors.Is(err, datastore.ErrUnavailable):
		return gnmiwire.StoreUnavailable(err).Err()
	case status.Code(err) == codes.Unauthenticated: // The caller was revoked while its commit waited.
		return err
	case errors.Is(err, datastore.ErrInDoubt):
		return status.Error(codes.Unknown, err.Error())
	case errors.Is(err, datastore.ErrOverflow):
		return status.Error(codes.ResourceExhausted, "the subscriber fell too far behind, and has missed changes: subscribe again")
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return status.FromContextError(err).Err()
	}
	return status.Error(otherwise, err.Error())
}
