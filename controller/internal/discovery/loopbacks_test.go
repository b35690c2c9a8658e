package discovery

import (
	"net/netip"
	"testing"
)

func TestLoopbacksAreTheRoutersOwn(t *testing.T) {
	w := newWorld(t)
	w.report("a lo 127.0.0.1/8 ::1/128 2001:db8::1/128 10.0.0.53/32 192.0.2.1/32", "a lo9 10.0.0.1/32 vrf=blue", "a e1 10.1.0.1/30")
	w.report("b lo 10.0.0.53/32 192.0.2.2/32")
	w.wantLoopbacks("a", "[192.0.2.1 2001:db8::1]")
	w.wantLoopbacks("b", "[192.0.2.2]")
}

func TestTheFirstLoopbackIsOneThatOthersRouteTo(t *testing.T) {
	w := newWorld(t)
	w.evidence.Incomplete = true
	w.report("a lo 10.0.0.1/32 192.0.2.1/32")
	w.wantLoopbacks("a", "[]")

	w.evidence.Incomplete = false
	w.evidence.Routed[netip.MustParseAddr("192.0.2.1")] = true
	w.update()
	w.wantLoopbacks("a", "[192.0.2.1 10.0.0.1]")

	w.evidence.Routed = map[netip.Addr]bool{netip.MustParseAddr("10.0.0.1"): true}
	w.update()
	w.wantLoopbacks("a", "[192.0.2.1 10.0.0.1]")
}

func TestALostLoopbackStaysUntilANewOneReplacesIt(t *testing.T) {
	w := newWorld(t)
	w.report("a lo 192.0.2.1/32 192.0.2.200/32")
	w.report("a lo 192.0.2.200/32")
	w.wantLoopbacks("a", "[192.0.2.1 192.0.2.200]")
	w.report("a lo 192.0.2.200/32 203.0.113.1/32")
	w.wantLoopbacks("a", "[203.0.113.1 192.0.2.200]")
}

func TestADeclaredLoopbackStaysFirstWhenTheIntentLeavesItOut(t *testing.T) {
	w := newWorld(t)
	w.declare(`{name: e, agent: "e:1", addresses: [192.0.2.5]}`, "")
	w.report("e lo 10.0.0.5/32 192.0.2.5/32")
	w.declare(`{name: e, agent: "e:1"}`, "")
	w.wantLoopbacks("e", "[192.0.2.5 10.0.0.5]")
}
