package controller

import (
	"context"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiclient"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiwire"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var agentName = gnmiwire.EncodePath(yangtree.MustPath("/agent/name"))

func TestTargetsAreForThoseWhoMayRead(t *testing.T) {
	s := newSite(t)
	for role, want := range map[pki.Role]codes.Code{pki.ReadOnly: codes.OK, pki.Agent: codes.PermissionDenied} {
		_, err := s.dial(s.issue(role, "pe1")).Raw().Get(t.Context(), &gnmi.GetRequest{Prefix: &gnmi.Path{Target: "pe.2"}, Path: []*gnmi.Path{agentName}})
		if status.Code(err) != want {
			t.Errorf("role %s: got %v, want %v", role, err, want)
		}
	}
}

func TestRouterModelsDoNotMakeAControllerLookLikeAnAgent(t *testing.T) {
	s := newSite(t)
	client := must(gnmiclient.Dial(s.gnmi.Addr().String(), s.issue(pki.ReadOnly, "noc").ClientTLS(pki.Is(pki.Controller, "")), nil))
	defer client.Close()
	if got, err := client.Schema(t.Context()); got != schema.Network() {
		t.Errorf("it was not taken for a controller: %v", err)
	}
}

func TestTargetsFollowTheIntentAndTheAgents(t *testing.T) {
	s := newSite(t)
	ctx, cancel := context.WithTimeout(t.Context(), 3*timeout)
	defer cancel()
	call := must(s.client.Raw().Subscribe(ctx))
	list := &gnmi.SubscriptionList{Prefix: &gnmi.Path{Target: "*"}, Subscription: []*gnmi.Subscription{{Path: agentName}}}
	if err := call.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: list}}); err != nil {
		t.Fatal(err)
	}
	shown := map[string]bool{}
	await := func(router string, want bool) {
		t.Helper()
		for shown[router] != want {
			resp, err := call.Recv()
			if err != nil {
				t.Fatalf("waiting for %s to be shown (%v): %v", router, want, err)
			}
			shown[resp.GetUpdate().GetPrefix().GetTarget()] = len(resp.GetUpdate().GetUpdate()) > 0
		}
	}
	apply := func(replacements ...string) {
		t.Helper()
		if err := s.apply(replacements...); err != nil {
			t.Fatal(err)
		}
	}
	await("pe1", true)
	await("pe.2", true)

	s.pe1.stop()
	await("pe1", false)
	s.pe1.start()
	await("pe1", true)

	// This router has an agent and nothing to monitor.
	apply("  links:", `    - {name: p3, addresses: [192.0.2.3], agent: "`+s.newAgent("p3").door.Addr().String()+"\"}\n  links:")
	await("p3", true)
	apply()
	await("p3", false)
}
