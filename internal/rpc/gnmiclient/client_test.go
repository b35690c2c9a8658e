package gnmiclient

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/testkit/gnmitest"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const router = `
routing:
  control-plane-protocols:
    control-plane-protocol:
      - type: bfdv1
        name: local
        bfd:
          mpls:
            egress-binding:
              - {name: "*", fec: {ldp: 192.0.2.1/32}}
              - {name: '\*', fec: {ldp: 192.0.2.2/32}}
              - {name: "a]/b", fec: {rsvp: {tunnel-id: 1, lsp-id: 2}}, admin-down: true}
`

var mpls = yangtree.MustPath("/routing/control-plane-protocols/control-plane-protocol[type=bfdv1][name=local]/bfd/mpls")

func dial(t *testing.T, addr string, config *tls.Config) (*Client, context.Context) {
	t.Helper()
	c, err := Dial(addr, config, nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return c, ctx
}

func TestSchemaComesFromCapabilities(t *testing.T) {
	for _, want := range []*yangtree.Schema{schema.Router(), schema.Network()} {
		c, ctx := dial(t, gnmitest.Start(t, want).Addr, nil)
		if got, err := c.Schema(ctx); got != want {
			t.Errorf("got the wrong schema (%v)", err)
		}
	}
}

func TestGetReturnsWhatSetSent(t *testing.T) {
	c, ctx := dial(t, gnmitest.Start(t, schema.Router()).Addr, nil)
	if root, err := c.Get(ctx, mpls, yangtree.All); err != nil || !yangtree.Equal(root, schema.Router().Empty()) {
		t.Fatalf("before any config: %s, %v", root.JSON(false), err)
	}
	doc, err := schema.Router().ParseFile("router", []byte(router))
	if err != nil {
		t.Fatal(err)
	}
	if err := c.Set(ctx, []yangtree.Edit{{Op: yangtree.Replace, Value: doc.Root}}); err != nil {
		t.Fatal(err)
	}
	for _, path := range []yangtree.Path{nil, mpls, mpls.Child("egress-binding")} {
		if root, err := c.Get(ctx, path, yangtree.ConfigOnly); err != nil || !yangtree.Equal(root, doc.Root) {
			t.Errorf("%s: %s, %v", path, root.JSON(false), err)
		}
	}
}

func TestSubscriberKeepsUpWithDeletesOfAwkwardNames(t *testing.T) {
	server := gnmitest.Start(t, schema.Router())
	server.Configure(router)
	c, ctx := dial(t, server.Addr, nil)
	names, done := []string{"*", `\*`, "a]/b"}, errors.New("done")
	err := c.Subscribe(ctx, []yangtree.Path{nil}, func(root *yangtree.Node, _ []yangtree.Edit, synced bool) error {
		if !synced {
			return nil
		}
		if !yangtree.Equal(root, server.Store.Config()) || root.At(mpls).Child("egress-binding").Len() != len(names) {
			t.Errorf("with %q left, the subscriber has %s", names, root.JSON(false))
		}
		if len(names) == 0 {
			return done
		}
		path := mpls.Child("egress-binding", "name", names[0])
		names = names[1:]
		return c.Set(ctx, []yangtree.Edit{{Op: yangtree.Delete, Path: path}})
	})
	if !errors.Is(err, done) {
		t.Error(err)
	}
}

func TestRefusalComesBackWithItsPath(t *testing.T) {
	server := gnmitest.Start(t, schema.Router())
	server.Configure(router)
	c, ctx := dial(t, server.Addr, nil)
	path := mpls.Child("egress-binding", "name", "a]/b").Child("fec").Child("rsvp")
	err := c.Set(ctx, []yangtree.Edit{{Op: yangtree.Delete, Path: path.Child("lsp-id")}})
	if faults := yangtree.Errors(err); len(faults) != 1 || !faults[0].Path.HasPrefix(path) || status.Code(err) != codes.InvalidArgument {
		t.Errorf("got %v", err)
	}
}

func TestClientReconnects(t *testing.T) {
	server := gnmitest.Start(t, schema.Network())
	c, ctx := dial(t, server.Addr, nil)
	server.Stop()
	_, err := c.Get(ctx, nil, yangtree.All)
	if status.Code(err) != codes.Unavailable || !strings.Contains(err.Error(), server.Addr+": connection refused") {
		t.Errorf("while it is stopped: %v", err)
	}
	server.Resume()
	for retry := time.Tick(10 * time.Millisecond); status.Code(err) == codes.Unavailable; <-retry {
		_, err = c.Get(ctx, nil, yangtree.All)
	}
	if err != nil {
		t.Error(err)
	}
}

func TestTheFirstServerToAnswerIsUsed(t *testing.T) {
	// The first accepts and says nothing, as a frozen server does.
	frozen, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer frozen.Close()
	configured, empty := gnmitest.Start(t, schema.Router()), gnmitest.Start(t, schema.Router())
	configured.Configure(router)
	empty.Stop()
	c, ctx := dial(t, frozen.Addr().String()+","+empty.Addr+", "+configured.Addr, nil)
	if root, err := c.Get(ctx, mpls, yangtree.ConfigOnly); err != nil || root.At(mpls) == nil {
		t.Fatalf("from the only one that answers: %s, %v", root.JSON(false), err)
	}
	configured.Stop()
	empty.Resume()
	root, err := c.Get(ctx, mpls, yangtree.ConfigOnly)
	for retry := time.Tick(10 * time.Millisecond); status.Code(err) == codes.Unavailable; <-retry {
		root, err = c.Get(ctx, mpls, yangtree.ConfigOnly)
	}
	if err != nil || root.At(mpls) != nil {
		t.Errorf("once that is lost: %s, %v", root.JSON(false), err)
	}
}

func TestFailedHandshakesAreExplained(t *testing.T) {
	secure, other := gnmitest.StartTLS(t, schema.Network()), gnmitest.StartTLS(t, schema.Network())
	admin := secure.Enrol(pki.Admin, "admin")
	none := admin.ClientTLS(pki.IsServer)
	none.GetClientCertificate = nil
	for want, c := range map[string]struct {
		addr   string
		config *tls.Config
	}{
		"give --tls-dir":          {secure.Addr, nil},
		"--insecure":              {gnmitest.Start(t, schema.Network()).Addr, admin.ClientTLS(pki.IsServer)},
		"another authority":       {other.Addr, admin.ClientTLS(pki.IsServer)},
		`not of agent "pe1"`:      {secure.Addr, admin.ClientTLS(pki.Is(pki.Agent, "pe1"))},
		"refused our certificate": {secure.Addr, none},
	} {
		client, ctx := dial(t, c.addr, c.config)
		if _, err := client.Schema(ctx); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "desc =") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// With TLS 1.3 the verdict on a certificate races with the client's first write.
func TestARefusedCertificateIsNeverTakenForAHangUp(t *testing.T) {
	server := gnmitest.StartTLS(t, schema.Network())
	config := server.Enrol(pki.Admin, "admin").ClientTLS(pki.IsServer)
	config.GetClientCertificate = nil
	for range 100 {
		client, ctx := dial(t, server.Addr, config)
		_, err := client.Schema(ctx)
		client.Close()
		if err == nil || !strings.Contains(err.Error(), "it refused our certificate") {
			t.Fatal(err)
		}
	}
}

func TestDialRefusesBadAddresses(t *testing.T) {
	for addr, want := range map[string]string{
		"localhost": "not HOST:PORT", "::1": "not HOST:PORT", "localhost:99999": "not HOST:PORT", "192.0.2.1:9339": "not a loopback address",
		"localhost:1,": `"" is not HOST:PORT`, "localhost:1,unix:2": "not HOST:PORT", "localhost:1,192.0.2.1:9339": "not a loopback address",
	} {
		if _, err := Dial(addr, nil, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", addr, err)
		}
	}
}
