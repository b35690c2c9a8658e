package northbound

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/rpc/arbiter"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiwire"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// operation is one item of a SetRequest.
type operation struct {
	op    gnmi.UpdateResult_Operation
	path  *gnmi.Path
	value *gnmi.TypedValue
}

// operations returns a request's items in the order of gNMI §3.4.
func operations(req *gnmi.SetRequest) []operation {
	var ops []operation
	for _, path := range req.GetDelete() {
		ops = append(ops, operation{gnmi.UpdateResult_DELETE, path, nil})
	}
	for _, u := range req.GetReplace() {
		ops = append(ops, operation{gnmi.UpdateResult_REPLACE, u.GetPath(), u.GetVal()})
	}
	for _, u := range req.GetUpdate() {
		ops = append(ops, operation{gnmi.UpdateResult_UPDATE, u.GetPath(), u.GetVal()})
	}
	return ops
}

// Set implements gNMI §3.4.
func (s *gnmiServer) Set(ctx context.Context, req *gnmi.SetRequest) (*gnmi.SetResponse, error) {
	client, err := s.writer(ctx)
	if err != nil {
		return nil, err
	}
	done, err := s.arbitrate(ctx, req.GetExtension())
	if err != nil {
		return nil, err
	}
	defer done()
	if len(req.GetUnionReplace()) > 0 {
		return nil, status.Error(codes.Unimplemented, "union_replace is not supported: use replace")
	}
	if s.relays(req.GetPrefix()) {
		return nil, status.Error(codes.InvalidArgument, "a Set cannot have a target: a router's config comes from the intent, so leave the target out and change /network")
	}
	var edited tree = ownTree{s.Store}
	var edits []yangtree.Edit
	resp := &gnmi.SetResponse{Prefix: req.GetPrefix()}
	for i, o := range operations(req) {
		t, path, err := s.locate(req.GetPrefix(), o.path, codes.NotFound)
		if err != nil {
			return nil, err
		}
		if i > 0 && t.Schema() != edited.Schema() {
			return nil, status.Error(codes.Unimplemented, "one Set cannot change both the OpenConfig and the IETF tree, which hold the same sessions: send two")
		}
		edited = t
		edit, err := o.edit(ctx, t, path)
		if err != nil {
			return nil, err
		}
		edits = append(edits, edit)
		resp.Response = append(resp.Response, &gnmi.UpdateResult{Path: o.path, Op: o.op})
	}
	if err := s.refused(client.Name, edited.Edit(ctx, client.Name, edits)); err != nil {
		return nil, statusOf(err, codes.Aborted)
	}
	resp.Timestamp = time.Now().UnixNano()
	return resp, nil
}

// arbitrate judges a Set's extensions, of which only master arbitration is supported.
func (s *gnmiServer) arbitrate(ctx context.Context, extensions []*gnmi_ext.Extension) (done func(), err error) {
	if s.Arbiter != nil && len(extensions) == 1 && extensions[0].GetMasterArbitration() != nil {
		return s.Arbiter.Admit(arbiter.Sender(ctx), extensions[0].GetMasterArbitration())
	}
	return func() {}, refuseExtensions(extensions)
}

// refused logs the error of a commit, if it has one, and returns it.
func (s *gnmiServer) refused(client string, err error) error {
	if err != nil {
		s.Log.Warn("refused a commit", "client", client, "error", err)
	}
	return err
}

func (o operation) edit(ctx context.Context, t tree, path yangtree.Path) (yangtree.Edit, error) {
	var err error
	e := yangtree.Edit{Op: yangtree.Update, Path: path}
	switch {
	case o.op == gnmi.UpdateResult_DELETE:
		e.Op = yangtree.Delete
		e.Path, err = deletion(ctx, t, path)
	case hasElem(path, yangtree.Any) || hasElem(path, yangtree.Beneath):
		err = yangtree.Errorf(path, "only a delete may have wildcards")
	case o.op == gnmi.UpdateResult_REPLACE && namesEntry(path) && isEmptyObject(o.value): // gNMI §3.4.4
		err = yangtree.Errorf(path, "an entry cannot be replaced with {}; to remove it, delete it")
	case o.op == gnmi.UpdateResult_REPLACE:
		e.Op = yangtree.Replace
		fallthrough
	default:
		e.Value, err = gnmiwire.DecodeValue(t.Schema(), path, o.value)
	}
	return e, statusOf(err, codes.Internal)
}

func namesEntry(path yangtree.Path) bool { return len(path) > 0 && len(path[len(path)-1].Keys) > 0 }

func isEmptyObject(value *gnmi.TypedValue) bool {
	text := value.GetJsonVal()
	if text == nil {
		text = value.GetJsonIetfVal()
	}
	return len(text) > 0 && len(bytes.Trim(text, "{} \t\r\n")) == 0
}

// deletion turns the path of a delete into the datastore's form, in which every
// key is a name, and one that is left out matches all (gNMI §3.4.6).
func deletion(ctx context.Context, t tree, path yangtree.Path) (yangtree.Path, error) {
	converted := slices.Clone(path)
	var wild, star bool
	for i, elem := range path {
		converted[i].Keys = make(map[string]string, len(elem.Keys))
		for key, value := range elem.Keys {
			if value != yangtree.Any {
				converted[i].Keys[key] = gnmiwire.UnescapeKey(value)
				star = star || converted[i].Keys[key] == yangtree.Any
				continue
			}
			wild = true
			if err := refuseAmbiguity(ctx, t, path[:i+1]); err != nil {
				return nil, err
			}
		}
	}
	if star && (wild || hasElem(path, yangtree.Any) || hasElem(path, yangtree.Beneath)) {
		return nil, yangtree.Errorf(path, `a path cannot have both wildcards and the name \*`)
	}
	return converted, nil
}

// refuseAmbiguity keeps a client that means the entry named "*" from deleting
// all the others with it.
func refuseAmbiguity(ctx context.Context, t tree, entry yangtree.Path) error {
	config, err := t.Read(ctx, entry, yangtree.ConfigOnly)
	if err == nil && config.At(entry) != nil {
		return yangtree.Errorf(entry, `* is both a wildcard and this entry's name: write \* for the entry, or leave the key out for all`)
	}
	return err
}
