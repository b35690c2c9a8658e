package northbound_test

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/value"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiwire"
	"github.com/pathpulse/pathpulse/internal/testkit/gnmitest"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const intent = `
network:
  nodes:
    - {name: pe1, addresses: [192.0.2.1, "2001:db8::1"]}
    - {name: "a/b:c d"}
  profiles:
    - {name: fast, interval: 50ms, multiplier: 3}
    - {name: slow, interval: 2s}
  key-chains:
    - {name: core, keys: [{id: 1, secret: hunter2}]}
`

// fixture is a controller's server, and a gNMI client with default settings.
type fixture struct {
	*gnmitest.Server
	t      *testing.T
	ctx    context.Context
	client gnmi.GNMIClient
}

func start(t *testing.T) *fixture {
	server := gnmitest.Start(t, schema.Network())
	server.Configure(intent)
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	t.Cleanup(cancel)
	return &fixture{server, t, ctx, gnmi.NewGNMIClient(dial(t, server.Addr, nil))}
}

func dial(t *testing.T, addr string, config *tls.Config, options ...grpc.DialOption) *grpc.ClientConn {
	t.Helper()
	creds := insecure.NewCredentials()
	if config != nil {
		creds = credentials.NewTLS(config)
	}
	conn, err := grpc.NewClient(addr, append(options, grpc.WithTransportCredentials(creds))...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn
}

func path(text string) *gnmi.Path { return gnmiwire.EncodePath(yangtree.MustPath(text)) }

func paths(texts ...string) (all []*gnmi.Path) {
	for _, text := range texts {
		all = append(all, path(text))
	}
	return all
}

func session(name string) yangtree.Path {
	return yangtree.MustPath("/sessions").Child("session", "node", "pe1", "kind", "lsp-ingress", "name", name)
}

// lines spells a notification out, with one line for each delete and update.
func lines(t *testing.T, n *gnmi.Notification) (all []string) {
	t.Helper()
	if n.GetTimestamp() == 0 {
		t.Error("a notification has no timestamp")
	}
	for _, p := range n.GetDelete() {
		all = append(all, "delete "+gnmiwire.DecodePath(n.GetPrefix(), p).String())
	}
	for _, u := range n.GetUpdate() {
		all = append(all, fmt.Sprintf("%s = %s", gnmiwire.DecodePath(n.GetPrefix(), u.GetPath()), asJSON(t, u.GetVal())))
	}
	return all
}

func asJSON(t *testing.T, v *gnmi.TypedValue) string {
	t.Helper()
	if text := string(v.GetJsonVal()) + string(v.GetJsonIetfVal()); text != "" {
		return text
	}
	scalar, err := value.ToScalar(v)
	if err != nil {
		t.Fatal(err)
	}
	text, _ := json.Marshal(scalar)
	return string(text)
}

func (f *fixture) get(req *gnmi.GetRequest) (all []string) {
	f.t.Helper()
	resp, err := f.client.Get(f.ctx, req)
	if err != nil {
		f.t.Fatal(err)
	}
	for _, n := range resp.GetNotification() {
		all = append(all, lines(f.t, n)...)
	}
	return all
}

func (f *fixture) getPaths(texts ...string) []string {
	f.t.Helper()
	return f.get(&gnmi.GetRequest{Path: paths(texts...)})
}

func wantLines(t *testing.T, got []string, want ...string) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got)\n%s", diff)
	}
}

func wantStatus(t *testing.T, err error, code codes.Code, text string) {
	t.Helper()
	if st := status.Convert(err); st.Code() != code || !strings.Contains(st.Message(), text) {
		t.Errorf("got %v, want %v with %q", err, code, text)
	}
}
