package northbound_test

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"

	"github.com/pathpulse/pathpulse/internal/model/openconfig"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/testkit/gnmitest"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/northbound"
)

const (
	routerConfig = `
routing:
  control-plane-protocols:
    control-plane-protocol:
      - type: bfdv1
        name: main
        bfd:
          ip-sh:
            sessions:
              session:
                - {interface: eth0, dest-addr: 192.0.2.2, local-multiplier: 5, min-interval: 50000}
                - {interface: eth0, dest-addr: 192.0.2.3, local-multiplier: 4, min-interval: 50000}
                - {interface: eth1, dest-addr: 198.51.100.2, source-addr: 198.51.100.1}
`
	ietfSessions = "/routing/control-plane-protocols/control-plane-protocol[name=main][type=bfdv1]/bfd/ip-sh/sessions"
	eth0         = "/bfd/interfaces/interface[id=eth0]"
	eth1         = "/bfd/interfaces/interface[id=eth1]"
	peerState    = eth1 + "/peers/peer[local-discriminator=7]/state"
)

var eth1Session = yangtree.MustPath(ietfSessions + "/session[interface=eth1][dest-addr=198.51.100.2]")

// serveAgain serves a test server's store with more of the Config set.
func serveAgain(t *testing.T, server *gnmitest.Server, c northbound.Config) *fixture {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	c.Store = server.Store
	done := make(chan error)
	go func() { done <- northbound.ServeGNMI(ctx, l, c) }()
	t.Cleanup(func() {
		cancel()
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	return &fixture{server, t, ctx, gnmi.NewGNMIClient(dial(t, l.Addr().String(), nil))}
}

func startRouter(t *testing.T) *fixture {
	server := gnmitest.Start(t, schema.Router())
	server.Configure(routerConfig)
	return serveAgain(t, server, northbound.Config{OpenConfig: openconfig.NewView(server.Store)})
}

func (f *fixture) setPeer(state string) {
	f.SetState(eth1Session, fmt.Sprintf(`{"local-discriminator": 7, "session-running": {"local-state": %q}}`, state))
}

func jsonAt(at, text string) []*gnmi.Update {
	return []*gnmi.Update{{Path: path(at), Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: []byte(text)}}}}
}

func (f *fixture) setOpenConfig(req *gnmi.SetRequest) {
	f.t.Helper()
	req.Prefix = &gnmi.Path{Origin: "openconfig"}
	if _, err := f.client.Set(f.ctx, req); err != nil {
		f.t.Fatal(err)
	}
}

func TestOpenConfigShowsWhatSessionsAgreeOn(t *testing.T) {
	f := startRouter(t)
	wantLines(t, f.getPaths(eth0+"/config", eth1+"/state"),
		eth0+`/config = {"desired-minimum-tx-interval":50000,"id":"eth0","required-minimum-receive":50000}`,
		eth1+`/state = {"desired-minimum-tx-interval":1000000,"detection-multiplier":3,"enabled":true,"id":"eth1",`+
			`"local-address":"198.51.100.1","required-minimum-receive":1000000}`)
}

func TestOpenConfigShowsAPeer(t *testing.T) {
	f := startRouter(t)
	f.SetState(eth1Session, `{"local-discriminator": 7, "remote-discriminator": 9,
		"session-running": {"local-state": "down", "remote-state": "adminDown", "local-diagnostic": "control-expiry"},
		"session-statistics": {"down-count": 2, "last-down-time": "1970-01-01T00:00:01Z", "send-packet-count": "11"}}`)
	wantLines(t, f.get(&gnmi.GetRequest{Path: paths(peerState), Type: gnmi.GetRequest_STATE}),
		peerState+` = {"async":{"transmitted-packets":11},"failure-transitions":2,"last-failure-time":1000000000,`+
			`"local-address":"198.51.100.1","local-diagnostic-code":"DETECTION_TIMEOUT","local-discriminator":"7",`+
			`"remote-address":"198.51.100.2","remote-discriminator":"9","remote-session-state":"ADMIN_DOWN","session-state":"DOWN"}`)
}

func TestOriginsChooseTheTree(t *testing.T) {
	f := startRouter(t)
	for origin, top := range map[string]string{"": "routing", "rfc7951": "routing", "openconfig": "bfd"} {
		got := f.get(&gnmi.GetRequest{Prefix: &gnmi.Path{Origin: origin}, Path: paths("/*")})
		if len(got) != 1 || !strings.HasPrefix(got[0], "/"+top+" = ") {
			t.Errorf("origin %q has %q", origin, got)
		}
	}
	wantLines(t, f.getPaths("/openconfig-bfd:bfd/interfaces/interface[id=eth0]/id"), eth0+`/id = "eth0"`)
	_, err := f.client.Get(f.ctx, &gnmi.GetRequest{Prefix: &gnmi.Path{Origin: "rfc7951"}, Path: paths("/bfd")})
	wantStatus(t, err, codes.Unimplemented, "not known")
	f.wantModel("openconfig-bfd")
}

func (f *fixture) wantModel(name string) {
	f.t.Helper()
	resp, err := f.client.Capabilities(f.ctx, new(gnmi.CapabilityRequest))
	if !slices.ContainsFunc(resp.GetSupportedModels(), func(m *gnmi.ModelData) bool { return m.GetName() == name }) {
		f.t.Errorf("%s is missing from %v, %v", name, resp, err)
	}
}

func TestOpenConfigSetReachesEachSessionOfAnInterface(t *testing.T) {
	f := startRouter(t)
	want := func(settings string) {
		t.Helper()
		var all []string
		for _, dest := range []string{"192.0.2.2", "192.0.2.3"} {
			all = append(all, fmt.Sprintf(`%s/session[dest-addr=%s][interface=eth0] = {"interface":"eth0","dest-addr":%[2]q,%s}`, ietfSessions, dest, settings))
		}
		wantLines(t, f.getPaths(ietfSessions+"/session[interface=eth0]"), all...)
	}
	// The multiplier is one that the view does not show.
	f.setOpenConfig(&gnmi.SetRequest{Delete: paths(eth0 + "/config/detection-multiplier")})
	want(`"min-interval":50000`)
	f.setOpenConfig(&gnmi.SetRequest{Update: jsonAt(eth0+"/config", `{"enabled": false, "required-minimum-receive": 20000}`)})
	want(`"admin-down":true,"desired-min-tx-interval":50000,"required-min-rx-interval":20000`)
	f.setOpenConfig(&gnmi.SetRequest{Replace: jsonAt(eth0+"/config", `{"id": "eth0", "local-address": "192.0.2.1", "enable-per-member-link": false}`)})
	want(`"source-addr":"192.0.2.1"`)

	f.setOpenConfig(&gnmi.SetRequest{Delete: paths(eth0)})
	wantLines(t, f.getPaths(ietfSessions+"/session/interface"), eth1Session.String()+`/interface = "eth1"`)
}

func TestOpenConfigSentBackChangesNothing(t *testing.T) {
	f := startRouter(t)
	f.setOpenConfig(&gnmi.SetRequest{Update: jsonAt(eth0+"/config/detection-multiplier", "5")})
	before := f.Store.Config()
	resp, err := f.client.Get(f.ctx, &gnmi.GetRequest{Path: paths("/bfd"), Type: gnmi.GetRequest_CONFIG, Encoding: gnmi.Encoding_JSON_IETF})
	if err != nil {
		t.Fatal(err)
	}
	if f.setOpenConfig(&gnmi.SetRequest{Replace: resp.GetNotification()[0].GetUpdate()}); f.Store.Config() != before {
		t.Errorf("the config became %s", f.Store.Config().JSON(false))
	}
}

func TestOpenConfigRefusesWhatItCannotExpress(t *testing.T) {
	f := startRouter(t)
	before := f.Store.Config()
	for why, updates := range map[string][]*gnmi.Update{
		"no single-hop session": jsonAt("/bfd/interfaces/interface[id=eth9]/config/enabled", "true"),
		"no Echo function":      jsonAt(eth0+"/config", `{"desired-min-echo-tx-interval": 1000}`),
		"can only be false":     jsonAt(eth0+"/config/enable-per-member-link", "true"),
		"members of a LAG":      jsonAt(eth0, `{"micro-bfd-sessions": {}}`),
		"for the subinterface":  jsonAt(eth0+"/interface-ref/config", `{"subinterface": 1}`),
		"id: it must be":        jsonAt(eth0+"/config/id", `"eth1"`),
		"interface: it must be": jsonAt(eth0+"/interface-ref/config/interface", `"eth1"`),
		"is state":              jsonAt(eth0+"/state/enabled", "false"),
	} {
		_, err := f.client.Set(f.ctx, &gnmi.SetRequest{Update: append(jsonAt(eth1+"/config/enabled", "false"), updates...)})
		wantStatus(t, err, codes.InvalidArgument, why)
	}
	disable := &gnmi.SetRequest{Update: jsonAt(eth1+"/config/enabled", "false")}
	_, err := f.client.Set(f.ctx, &gnmi.SetRequest{Delete: paths("/key-chains"), Update: disable.GetUpdate()})
	wantStatus(t, err, codes.Unimplemented, "cannot change both")
	f.Store.Reserve("a NETCONF session has it")
	_, err = f.client.Set(f.ctx, disable)
	wantStatus(t, err, codes.Aborted, "locked")
	if f.Store.Config() != before {
		t.Errorf("the config became %s", f.Store.Config().JSON(false))
	}
}

func TestOpenConfigStreamsEveryChangeBesideTheOtherTree(t *testing.T) {
	f := startRouter(t)
	f.setPeer("up")
	f.SetState(session("a"), up)
	sub := f.subscribe(onChange("/bfd/interfaces/interface/peers/peer/state/session-state", "/sessions/session/state"))
	wantLines(t, slices.Sorted(slices.Values(sub.untilSync())), peerState+`/session-state = "UP"`, leafOf("a", "state", `"up"`))
	const flaps = 200
	for range flaps {
		f.setPeer("down")
		f.setPeer("up")
	}
	for range flaps {
		wantLines(t, append(sub.next(), sub.next()...), peerState+`/session-state = "DOWN"`, peerState+`/session-state = "UP"`)
	}
	f.setOpenConfig(&gnmi.SetRequest{Delete: paths(eth1)})
	wantLines(t, sub.next(), "delete "+eth1)

	// A last word about the session does not bring it back, and a new one's state
	// may come before its config.
	f.setPeer("adminDown")
	f.SetStateQuietly(eth1Session, "")
	f.setPeer("init")
	f.Configure(routerConfig)
	f.setPeer("up")
	wantLines(t, append(sub.next(), sub.next()...), peerState+`/session-state = "INIT"`, peerState+`/session-state = "UP"`)
}
