package southbound_test

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/northbound"
	"github.com/pathpulse/pathpulse/southbound"
)

const (
	instance = "/routing/control-plane-protocols/control-plane-protocol[name=controller][type=bfdv1]"
	local    = `{type: bfdv1, name: local, bfd: {mpls: {egress: {enabled: true}}}}`
	localKey = `{name: local, key: [{key-id: 1, crypto-algorithm: md5, key-string: {keystring: theirs}}]}`
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func config(chains, instances string) *yangtree.Node {
	text := "key-chains: {key-chain: [" + chains + "]}\nrouting: {control-plane-protocols: {control-plane-protocol: [" + instances + "]}}"
	return must(schema.Router().ParseFile("config.yaml", []byte(text))).Root
}

// wanted has a key chain with a secret, and a binding for each name.
func wanted(secret string, names ...string) *yangtree.Node {
	var bindings []string
	for _, name := range names {
		bindings = append(bindings, "{name: "+name+", fec: {ldp: 192.0.2.1/32}}")
	}
	return config(`{name: "controller:k", key: [{key-id: 1, crypto-algorithm: md5, key-string: {keystring: `+secret+`}}]}`,
		"{type: bfdv1, name: controller, bfd: {mpls: {egress-binding: ["+strings.Join(bindings, ",")+"]}}}")
}

// agent serves a datastore over gNMI as the agent "pe1".
type agent struct {
	addr  string
	store *datastore.Store

	mu       sync.Mutex
	bootID   string
	revision uint64
	refusal  error
}

func (a *agent) Commit(context.Context, datastore.Commit) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.refusal == nil {
		a.revision++
	}
	return a.refusal
}

func (a *agent) State(context.Context, yangtree.Path) (*yangtree.Node, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return schema.Router().Encode(nil, &model.Root{Agent: &model.PathpulseBfd_Agent{Name: new("pe1"), BootId: &a.bootID, ConfigRevision: &a.revision}})
}

func (a *agent) change(f func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	f()
}

func serve(t *testing.T, id *pki.Identity) *agent { return serveConfig(t, id, config(localKey, local)) }

func serveConfig(t *testing.T, id *pki.Identity, initial *yangtree.Node) *agent {
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	a := &agent{addr: l.Addr().String(), bootID: "first"}
	a.store = datastore.New(schema.Router(), initial, a)
	c := northbound.Config{Store: a.store, Writers: []pki.Role{pki.Controller}}
	if id != nil {
		c.TLS, c.Identity = id.ServerTLS(), id
	}
	done := make(chan error)
	go func() { done <- northbound.ServeGNMI(t.Context(), l, c) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	return a
}

func dial(t *testing.T, node string, a *agent, id *pki.Identity) *southbound.Router {
	r := must(southbound.Dial(node, a.addr, id))
	t.Cleanup(r.Close)
	return r
}

// converge checks the edits that bring the agent to want, by the ends of their
// paths, and that the agent's own config is left alone.
func converge(t *testing.T, r *southbound.Router, a *agent, want *yangtree.Node, edits ...string) {
	t.Helper()
	if err := r.Refresh(t.Context()); err != nil {
		t.Fatal(err)
	}
	if pending := r.Pending(want); !slices.EqualFunc(pending, edits, strings.Contains) {
		t.Fatalf("pending %q, want %q", pending, edits)
	}
	if err := r.Push(t.Context(), want); err != nil {
		t.Fatal(err)
	}
	if got := a.store.Config(); !yangtree.Equal(got, yangtree.Merge(config(localKey, local), want)) {
		t.Fatalf("the agent has:\n%s", got.YAML())
	}
}

func TestOnlyTheDifferenceIsSent(t *testing.T) {
	a := serve(t, nil)
	r := dial(t, "pe1", a, nil)
	converge(t, r, a, wanted("one", "a", "b"), "controller:k", "[name=a]", "[name=b]")
	converge(t, r, a, wanted("one", "a", "b"))
	converge(t, r, a, wanted("one", "b", "c"), "[name=a]", "[name=c]")
	converge(t, r, a, wanted("two", "b", "c"), "controller:k")
	converge(t, r, a, nil, "controller:k", "control-plane-protocol[")
	converge(t, r, a, nil)
}

func TestFirstContactReadsBackAndReplacesTheKeys(t *testing.T) {
	a := serve(t, nil)
	converge(t, dial(t, "pe1", a, nil), a, wanted("one", "a"), "controller:k", "[name=a]")

	same := dial(t, "pe1", a, nil)
	converge(t, same, a, wanted("one", "a"), "controller:k")
	converge(t, same, a, wanted("one", "a"))

	// That this commit was ours cannot be known until a second try changes nothing.
	other := dial(t, "pe1", a, nil)
	converge(t, other, a, wanted("two", "a"), "controller:k")
	converge(t, other, a, wanted("two", "a"), "controller:k")
	converge(t, other, a, wanted("two", "a"))
}

func TestOthersChangesToOurPartAreUndone(t *testing.T) {
	a := serve(t, nil)
	r, want := dial(t, "pe1", a, nil), wanted("one", "a", "b")
	converge(t, r, a, want, "controller:k", "[name=a]", "[name=b]")
	edit := func(e yangtree.Edit) {
		if err := a.store.Edit(t.Context(), "someone", []yangtree.Edit{e}); err != nil {
			t.Fatal(err)
		}
	}

	edit(yangtree.Edit{Op: yangtree.Delete, Path: yangtree.MustPath(instance + "/bfd/mpls/egress-binding[name=a]")})
	converge(t, r, a, want, "controller:k", "[name=a]")

	edit(yangtree.Edit{Op: yangtree.Update, Value: config("", strings.Replace(local, "local", "controller", 1))})
	converge(t, r, a, want, "controller:k", "control-plane-protocol[")

	// A restart that lost the config, and happens to be at the same revision.
	edit(yangtree.Edit{Op: yangtree.Delete, Path: yangtree.MustPath(instance)})
	a.change(func() { a.bootID, a.revision = "second", a.revision-1 })
	converge(t, r, a, want, "controller:k", "[name=a]", "[name=b]")
}

func TestRefusedPushStaysPending(t *testing.T) {
	a := serve(t, nil)
	r, want := dial(t, "pe1", a, nil), wanted("one", "a")
	a.change(func() { a.refusal = errors.New("the disk is full") })
	if err := errors.Join(r.Refresh(t.Context()), r.Push(t.Context(), want)); err == nil || !strings.Contains(err.Error(), "the disk is full") {
		t.Fatalf("got %v", err)
	}
	a.change(func() { a.refusal = nil })
	converge(t, r, a, want, "controller:k", "[name=a]")
}

func TestOnlyThatNodesAgentIsConfigured(t *testing.T) {
	authority := must(pki.OpenAuthority(t.TempDir()))
	issue := func(role pki.Role, name string) *pki.Identity {
		dir := t.TempDir()
		if err := authority.Issue(dir, role, name); err != nil {
			t.Fatal(err)
		}
		return must(pki.Load(dir))
	}
	controller := issue(pki.Controller, "controller")
	a := serve(t, issue(pki.Agent, "pe1"))
	converge(t, dial(t, "pe1", a, controller), a, wanted("one", "a"), "controller:k", "[name=a]")

	for name, r := range map[string]*southbound.Router{
		"another node's certificate": dial(t, "pe1", serve(t, issue(pki.Agent, "pe2")), controller),
		"another node, in the clear": dial(t, "pe2", serve(t, nil), nil),
	} {
		if err := r.Refresh(t.Context()); err == nil || !strings.Contains(err.Error(), `"pe2"`) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestWithoutTLSOnlyLoopbackIsDialled(t *testing.T) {
	// Were it dialled, this would lead to the test's own server.
	addr := strings.Replace(serve(t, nil).addr, "127.0.0.1", "0.0.0.0", 1)
	if _, err := southbound.Dial("pe1", addr, nil); err == nil || !strings.Contains(err.Error(), "loopback") {
		t.Errorf("got %v", err)
	}
}
