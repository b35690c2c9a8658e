package northbound_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"github.com/openconfig/gnmi/value"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/rpc/gnmiwire"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func withJSON(at, text string) *gnmi.Update {
	return &gnmi.Update{Path: path(at), Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonVal{JsonVal: []byte(text)}}}
}

func withScalar(at string, v any) *gnmi.Update {
	typed, err := value.FromScalar(v)
	if err != nil {
		panic(err)
	}
	return &gnmi.Update{Path: path(at), Val: typed}
}

func updates(all ...*gnmi.Update) []*gnmi.Update { return all }

func (f *fixture) set(req *gnmi.SetRequest) *gnmi.SetResponse {
	f.t.Helper()
	resp, err := f.client.Set(f.ctx, req)
	if err != nil {
		f.t.Fatal(err)
	}
	return resp
}

func TestSetDeletesThenReplacesThenUpdatesInOneCommit(t *testing.T) {
	f := start(t)
	commits := make(chan datastore.Commit, 9)
	f.OnCommit(func(c datastore.Commit) error { commits <- c; return nil })
	resp := f.set(&gnmi.SetRequest{
		Prefix:  path("/network"),
		Update:  updates(withJSON("profiles[name=fast]", `{"multiplier": 5}`), withJSON("profiles[name=fast]/multiplier", `7`)),
		Replace: updates(withJSON("profiles[name=fast]", `{"verify-interval": "9s"}`)),
		Delete:  paths("profiles", "nodes[name=absent]"),
	})
	wantLines(t, f.getPaths("/network/profiles"), `/network/profiles[name=fast] = {"name":"fast","multiplier":7,"verify-interval":"9s"}`)
	var results []string
	for _, r := range resp.GetResponse() {
		results = append(results, fmt.Sprint(r.GetOp(), " ", gnmiwire.DecodePath(nil, r.GetPath())))
	}
	wantLines(t, results, "DELETE /profiles", "DELETE /nodes[name=absent]", "REPLACE /profiles[name=fast]",
		"UPDATE /profiles[name=fast]", "UPDATE /profiles[name=fast]/multiplier")
	if len(commits) != 1 || resp.GetTimestamp() == 0 {
		t.Errorf("%d commits, timestamp %d", len(commits), resp.GetTimestamp())
	}
}

func TestSetTakesEveryEncoding(t *testing.T) {
	f := start(t)
	const lsp = "/network/lsps[name=x]"
	ietf := &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: []byte(`{"pathpulse-network:from": "pe1"}`)}
	f.set(&gnmi.SetRequest{Update: updates(
		&gnmi.Update{Path: path(lsp), Val: &gnmi.TypedValue{Value: ietf}},
		withScalar(lsp+"/to", "a/b:c d"), withScalar(lsp+"/admin-down", true), withScalar(lsp+"/traffic-class", uint8(5)),
		withScalar("/network/profiles[name=fast]/multiplier", 9),
		withScalar("/network/nodes[name=pe1]/addresses", []string{"2001:DB8::9", "192.0.2.9"}),
	)})
	wantLines(t, f.getPaths(lsp, "/network/profiles/multiplier", "/network/nodes/addresses"),
		lsp+` = {"name":"x","admin-down":true,"from":"pe1","to":"a/b:c d","traffic-class":5}`,
		"/network/profiles[name=fast]/multiplier = 9",
		"/network/profiles[name=slow]/multiplier = 3",
		`/network/nodes[name=pe1]/addresses = ["2001:db8::9","192.0.2.9"]`)
}

func TestRefusedSetChangesNothing(t *testing.T) {
	f := start(t)
	before := f.Store.Config()
	const fast = "/network/profiles[name=fast]"
	ascii := &gnmi.Update{Path: path(fast), Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_AsciiVal{AsciiVal: "x"}}}
	for text, c := range map[string]struct {
		req  *gnmi.SetRequest
		code codes.Code
	}{
		"out of range":          {&gnmi.SetRequest{Update: updates(withScalar(fast+"/multiplier", 0))}, codes.InvalidArgument},
		"not a whole number":    {&gnmi.SetRequest{Update: updates(withScalar(fast+"/multiplier", 1.5))}, codes.InvalidArgument},
		"bad JSON":              {&gnmi.SetRequest{Update: updates(withJSON(fast, `{`))}, codes.InvalidArgument},
		"is not known here":     {&gnmi.SetRequest{Update: updates(withJSON(fast+"/speed", `1`))}, codes.NotFound},
		"there is no value":     {&gnmi.SetRequest{Replace: updates(withJSON("/network", `null`))}, codes.InvalidArgument},
		"to remove something":   {&gnmi.SetRequest{Replace: updates(&gnmi.Update{Path: path("/network")})}, codes.InvalidArgument},
		"replaced with {}":      {&gnmi.SetRequest{Replace: updates(withJSON(fast, ` { } `))}, codes.InvalidArgument},
		"not those in the path": {&gnmi.SetRequest{Update: updates(withJSON(fast, `{"name": "other"}`))}, codes.InvalidArgument},
		"must select an entry":  {&gnmi.SetRequest{Update: updates(withScalar("/network/profiles/multiplier", 1))}, codes.InvalidArgument},
		"may have wildcards":    {&gnmi.SetRequest{Update: updates(withScalar("/network/*/multiplier", 1))}, codes.InvalidArgument},
		"state":                 {&gnmi.SetRequest{Update: updates(withScalar("/network/state/revision", 1))}, codes.InvalidArgument},
		"encoding":              {&gnmi.SetRequest{Update: updates(ascii)}, codes.Unimplemented},
		"union_replace":         {&gnmi.SetRequest{UnionReplace: updates(withJSON("/", `{}`))}, codes.Unimplemented},
		"extensions":            {&gnmi.SetRequest{Extension: []*gnmi_ext.Extension{{}}}, codes.Unimplemented},
		"use elem":              {&gnmi.SetRequest{Delete: []*gnmi.Path{{Element: []string{"network", "lsps"}}}}, codes.Unimplemented},
	} {
		c.req.Delete = append(c.req.Delete, path("/network/profiles[name=slow]"))
		_, err := f.client.Set(f.ctx, c.req)
		wantStatus(t, err, c.code, text)
		if f.Store.Config() != before {
			t.Fatalf("%s: the config changed", text)
		}
	}
}

func TestBackendFailureAborts(t *testing.T) {
	f := start(t)
	f.OnCommit(func(datastore.Commit) error { return errors.New("the disk is full") })
	_, err := f.client.Set(f.ctx, &gnmi.SetRequest{Delete: paths("/network/profiles")})
	wantStatus(t, err, codes.Aborted, "the disk is full")
}

func TestRefusalCarriesEachPath(t *testing.T) {
	f := start(t)
	_, err := f.client.Set(f.ctx, &gnmi.SetRequest{Update: updates(withJSON("/network/lsps[name=x]", `{"from": "p8", "to": "p9"}`))})
	wantStatus(t, err, codes.InvalidArgument, `lsp "x": from:`)
	var fields []string
	for _, detail := range status.Convert(err).Details() {
		for _, violation := range detail.(*errdetails.BadRequest).GetFieldViolations() {
			fields = append(fields, violation.GetField())
		}
	}
	wantLines(t, fields, "/network/lsps[name=x]/from", "/network/lsps[name=x]/to")
}

func TestManyFaultsAreAbridged(t *testing.T) {
	f := start(t)
	f.OnCommit(func(datastore.Commit) error {
		var faults []error
		for i := range 1000 {
			faults = append(faults, yangtree.Errorf(nil, "fault %d", i))
		}
		return errors.Join(faults...)
	})
	_, err := f.client.Set(f.ctx, &gnmi.SetRequest{Delete: paths("/network/profiles")})
	wantStatus(t, err, codes.InvalidArgument, "fault 2; and 997 more")
	if faults := yangtree.Errors(gnmiwire.Faults(status.Convert(err))); len(faults) != 26 || faults[25].Msg != "and 975 more" {
		t.Errorf("the details hold %v", faults)
	}
}

func TestDeleteExpandsWildcards(t *testing.T) {
	for _, pattern := range []string{"/network/profiles[name=*]/interval", "/network/profiles/interval", "/.../interval"} {
		f := start(t)
		f.set(&gnmi.SetRequest{Delete: paths(pattern)})
		wantLines(t, f.getPaths("/network/profiles"),
			`/network/profiles[name=fast] = {"name":"fast","multiplier":3}`, `/network/profiles[name=slow] = {"name":"slow"}`)
	}
}

func TestEntryNamedStarIsDeletedAlone(t *testing.T) {
	f := start(t)
	f.set(&gnmi.SetRequest{Update: updates(withScalar("/network/profiles[name=*]/multiplier", 1))})
	_, err := f.client.Set(f.ctx, &gnmi.SetRequest{Delete: paths("/network/profiles[name=*]")})
	wantStatus(t, err, codes.InvalidArgument, "both a wildcard and this entry's name")
	f.set(&gnmi.SetRequest{Delete: paths(`/network/profiles[name=\\*]`)})
	wantLines(t, f.getPaths("/network/profiles/name"), `/network/profiles[name=fast]/name = "fast"`, `/network/profiles[name=slow]/name = "slow"`)
}
