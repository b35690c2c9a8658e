package northbound_test

import (
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
)

func models(names ...string) (all []*gnmi.ModelData) {
	for _, name := range names {
		all = append(all, &gnmi.ModelData{Name: name})
	}
	return all
}

// gNMI §2.6.
func TestUseModelsNarrowsAGet(t *testing.T) {
	n := startNetwork(t)
	const instance = "/routing/control-plane-protocols/control-plane-protocol"
	get := func(at string, use []*gnmi.ModelData) *gnmi.GetRequest {
		return &gnmi.GetRequest{Prefix: &gnmi.Path{Target: "pe1"}, Path: paths(at), UseModels: use}
	}
	wantLines(t, n.get(get(instance, models("ietf-routing", "ietf-bfd-types"))), instance+`[name=main][type=bfdv1] = {"type":"bfdv1","name":"main"}`)
	wantLines(t, n.get(get(sessionStates, models("pathpulse-sessions"))), leafOf("a", "state", `"up"`))
	wantLines(t, n.get(get("/", models("ietf-key-chain"))), "/ = {}")

	// The entry's key is an identity of ietf-bfd-types.
	_, err := n.client.Get(n.ctx, get(instance, models("ietf-routing")))
	wantStatus(t, err, codes.NotFound, "no data")
	_, err = n.client.Get(n.ctx, get("/", []*gnmi.ModelData{{Name: "ietf-routing", Version: "2016-11-04"}}))
	wantStatus(t, err, codes.Unimplemented, "only in version 2018-03-13")
}

func TestUseModelsNarrowsASubscription(t *testing.T) {
	f := start(t)
	f.SetState(session("a"), up)
	list := onChange("/.../state", "/network/profiles/interval")
	list.UseModels = models("pathpulse-network")
	sub := f.subscribe(list)
	wantLines(t, sub.untilSync(), `/network/profiles[name=fast]/interval = "50ms"`, `/network/profiles[name=slow]/interval = "2s"`)
	f.SetState(session("a"), down)
	f.SetState(session("a"), "")
	if _, err := f.client.Set(f.ctx, &gnmi.SetRequest{Update: jsonAt("/network/profiles[name=fast]/interval", `"1s"`)}); err != nil {
		t.Fatal(err)
	}
	wantLines(t, sub.next(), `/network/profiles[name=fast]/interval = "1s"`)
}
