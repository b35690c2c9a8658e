package northbound_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/codes"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var allEncodings = []gnmi.Encoding{gnmi.Encoding_JSON, gnmi.Encoding_JSON_IETF, gnmi.Encoding_PROTO}

func TestCapabilities(t *testing.T) {
	f := start(t)
	resp, err := f.client.Capabilities(f.ctx, &gnmi.CapabilityRequest{})
	if err != nil {
		t.Fatal(err)
	}
	network := func(m *gnmi.ModelData) bool { return m.GetName() == "pathpulse-network" && m.GetVersion() != "" }
	if !slices.ContainsFunc(resp.GetSupportedModels(), network) || !slices.Equal(resp.GetSupportedEncodings(), allEncodings) || resp.GetGNMIVersion() == "" {
		t.Errorf("got %v", resp)
	}
}

func TestEveryWayOfAskingGivesTheSameData(t *testing.T) {
	f := start(t)
	const name = "/network/nodes[name=a/b:c d]/name"
	for _, encoding := range allEncodings {
		for _, req := range []*gnmi.GetRequest{
			{Path: paths(name)},
			{Path: paths("/pathpulse-network:network/pathpulse-network:nodes[name=a/b:c d]/name")},
			{Path: []*gnmi.Path{{Origin: "rfc7951", Elem: path(name).GetElem()}}},
			{Prefix: &gnmi.Path{Origin: "rfc7951", Elem: path("/network").GetElem()}, Path: paths("nodes[name=a/b:c d]/name")},
			{Prefix: path(name)},
		} {
			req.Encoding = encoding
			wantLines(t, f.get(req), name+` = "a/b:c d"`)
		}
	}
}

func TestGetEncodesAsAsked(t *testing.T) {
	f := start(t)
	f.SetState(yangtree.MustPath("/network/state"), `{"revision": 7}`)
	get := func(encoding gnmi.Encoding) []string {
		return f.get(&gnmi.GetRequest{Path: paths("/network/state", "/network/nodes[name=pe1]/addresses"), Encoding: encoding})
	}
	const addresses = `/network/nodes[name=pe1]/addresses = ["192.0.2.1","2001:db8::1"]`
	wantLines(t, get(gnmi.Encoding_JSON), `/network/state = {"revision":7}`, addresses)
	wantLines(t, get(gnmi.Encoding_JSON_IETF), `/network/state = {"pathpulse-network:revision":"7"}`, addresses)
	wantLines(t, get(gnmi.Encoding_PROTO), `/network/state/revision = 7`, addresses)
}

func TestGetByDataType(t *testing.T) {
	f := start(t)
	f.SetState(yangtree.MustPath("/network/nodes[name=pe1]/state"), `{"agent-status": "connected"}`)
	const config, state = `"addresses":["192.0.2.1","2001:db8::1"]`, `"state":{"agent-status":"connected"}`
	for dataType, want := range map[gnmi.GetRequest_DataType]string{
		gnmi.GetRequest_ALL:         config + "," + state,
		gnmi.GetRequest_CONFIG:      config,
		gnmi.GetRequest_STATE:       state,
		gnmi.GetRequest_OPERATIONAL: state,
	} {
		wantLines(t, f.get(&gnmi.GetRequest{Path: paths("/network/nodes[name=pe1]"), Type: dataType}),
			`/network/nodes[name=pe1] = {"name":"pe1",`+want+`}`)
	}
}

func TestGetExpandsWildcards(t *testing.T) {
	f := start(t)
	for _, pattern := range []string{"/network/profiles[name=*]/interval", "/network/profiles/interval", "/*/*/interval", "/.../interval"} {
		wantLines(t, f.getPaths(pattern), `/network/profiles[name=fast]/interval = "50ms"`, `/network/profiles[name=slow]/interval = "2s"`)
	}
	wantLines(t, f.getPaths("/.../*"), f.getPaths("/network")...)
}

func TestALeafAskedForByNameHasItsDefault(t *testing.T) {
	f := start(t)
	wantLines(t, f.getPaths("/network/profiles/verify-interval"),
		`/network/profiles[name=fast]/verify-interval = "60s"`, `/network/profiles[name=slow]/verify-interval = "60s"`)
	wantLines(t, f.getPaths("/network/profiles[name=slow]"), `/network/profiles[name=slow] = {"name":"slow","interval":"2s"}`)
	for _, req := range []*gnmi.GetRequest{
		{Path: paths("/network/profiles[name=none]/multiplier")},
		{Path: paths("/network/profiles[name=slow]/authentication/meticulous")},
		{Path: paths("/network/profiles[name=slow]/multiplier"), Type: gnmi.GetRequest_STATE},
	} {
		_, err := f.client.Get(f.ctx, req)
		wantStatus(t, err, codes.NotFound, "no data")
	}
}

func TestSecretsAreNeverRead(t *testing.T) {
	f := start(t)
	for _, encoding := range allEncodings {
		all := strings.Join(f.get(&gnmi.GetRequest{Path: paths("/"), Encoding: encoding}), "\n")
		if !strings.Contains(all, "core") || strings.Contains(all, "hunter2") {
			t.Errorf("%v: got %s", encoding, all)
		}
	}
	sub := f.subscribe(onChange("/network/key-chains"))
	sub.untilSync()
	f.Configure(strings.Replace(intent, "{id: 1, secret: hunter2}", "{id: 1, secret: other}, {id: 2, secret: third}", 1))
	wantLines(t, sub.next(), "/network/key-chains[name=core]/keys[id=2]/id = 2")
}

func TestGetRefusals(t *testing.T) {
	f := start(t)
	root := paths("/")
	for text, c := range map[string]struct {
		req  *gnmi.GetRequest
		code codes.Code
	}{
		"no data at /network/nodes[name=pe9]": {&gnmi.GetRequest{Path: paths("/network/nodes[name=pe9]")}, codes.NotFound},
		`did you mean "nodes"`:                {&gnmi.GetRequest{Path: paths("/network/node")}, codes.Unimplemented},
		"belongs to module":                   {&gnmi.GetRequest{Path: paths("/ietf-bfd:network")}, codes.Unimplemented},
		"not one of its keys":                 {&gnmi.GetRequest{Path: paths("/network/nodes[id=1]")}, codes.InvalidArgument},
		"without a name":                      {&gnmi.GetRequest{Path: []*gnmi.Path{{Elem: []*gnmi.PathElem{{}}}}}, codes.InvalidArgument},
		"only one ...":                        {&gnmi.GetRequest{Path: paths("/.../nodes/...")}, codes.Unimplemented},
		"65 elements":                         {&gnmi.GetRequest{Path: paths(strings.Repeat("/*", 65))}, codes.InvalidArgument},
		"1025 paths":                          {&gnmi.GetRequest{Path: slices.Repeat(root, 1025)}, codes.InvalidArgument},
		"encoding ASCII":                      {&gnmi.GetRequest{Path: root, Encoding: gnmi.Encoding_ASCII}, codes.Unimplemented},
		"data type 9":                         {&gnmi.GetRequest{Path: root, Type: 9}, codes.InvalidArgument},
		"has no model":                        {&gnmi.GetRequest{Path: root, UseModels: []*gnmi.ModelData{{}}}, codes.Unimplemented},
		"extensions":                          {&gnmi.GetRequest{Path: root, Extension: []*gnmi_ext.Extension{{}}}, codes.Unimplemented},
		`origin "openconfig"`:                 {&gnmi.GetRequest{Path: []*gnmi.Path{{Origin: "openconfig"}}}, codes.Unimplemented},
		`origin "cli"`:                        {&gnmi.GetRequest{Path: []*gnmi.Path{{Origin: "cli"}}}, codes.Unimplemented},
		"not in both":                         {&gnmi.GetRequest{Prefix: &gnmi.Path{Origin: "rfc7951"}, Path: []*gnmi.Path{{Origin: "rfc7951"}}}, codes.InvalidArgument},
		"target belongs in the prefix":        {&gnmi.GetRequest{Path: []*gnmi.Path{{Target: "pe1"}}}, codes.InvalidArgument},
	} {
		_, err := f.client.Get(f.ctx, c.req)
		wantStatus(t, err, c.code, text)
	}
}

func TestTargetIsEchoedOnlyIfGiven(t *testing.T) {
	f := start(t)
	for _, target := range []string{"", "noc"} {
		prefix := &gnmi.Path{Target: target}
		got, err := f.client.Get(f.ctx, &gnmi.GetRequest{Prefix: prefix, Path: paths("/network")})
		if err != nil {
			t.Fatal(err)
		}
		set, err := f.client.Set(f.ctx, &gnmi.SetRequest{Prefix: prefix})
		if err != nil {
			t.Fatal(err)
		}
		list := onChange("/network")
		list.Prefix = prefix
		for _, echo := range []*gnmi.Path{got.GetNotification()[0].GetPrefix(), set.GetPrefix(), f.subscribe(list).receive().GetUpdate().GetPrefix()} {
			if echo.GetTarget() != target {
				t.Errorf("got prefix %v for target %q", echo, target)
			}
		}
	}
}
