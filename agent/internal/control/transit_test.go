package control

import (
	"reflect"
	"testing"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

func switching(label mpls.Label, ways ...spec.Path) func(*setup) {
	return func(c *setup) { c.Transit[label] = &spec.Transit{Downstreams: ways} }
}

func transitConfig() *setup {
	c := responderConfig(switching(300, towards(3, mpls.Stack{301}), towards(4, nil)), switching(310, towards(3, mpls.Stack{311})))
	c.Transit[300].FEC, c.Transit[310].FEC = rsvp4, ldp4
	return c
}

func linkOf(router string) lspping.Interface {
	return lspping.Interface{Router: addr(router), Link: addr(router)}
}

// expiring makes a request whose top label runs out, with a mapping for a test to change.
func expiring(stack mpls.Stack, edits ...func(*lspping.Mapping)) func(*echoRequest) {
	return func(p *echoRequest) {
		p.Flags, p.Discriminator, p.push.Labels, p.push.TTLs = lspping.ValidateFEC, 0, stack, []uint8{1}
		p.Mappings = []lspping.Mapping{*edited(&lspping.Mapping{Interface: linkOf("198.18.1.2"), Labels: stack}, edits)}
	}
}

func TestRFC8029_4_4_TransitReturnCodes(t *testing.T) {
	in, anyone := mpls.Stack{300}, func(m *lspping.Mapping) { m.Interface, m.Labels = lspping.AllRouters(false), nil }
	otherLink := func(m *lspping.Mapping) { m.Link = addr("198.18.2.2") }
	for name, c := range map[string]struct {
		request  *echoRequest
		code     lspping.ReturnCode
		depth    uint8
		mappings int
		arrival  bool
	}{
		"as expected":            {newEcho(expiring(in)), lspping.LabelSwitched, 1, 2, false},
		"above another label":    {newEcho(expiring(mpls.Stack{300, 500})), lspping.LabelSwitched, 2, 2, false},
		"above an implicit null": {newEcho(expiring(in, func(m *lspping.Mapping) { m.Labels = mpls.Stack{300, 3} }), stack(rsvp4, ldp4)), lspping.LabelSwitched, 1, 2, false},
		"no mapping":             {newEcho(expiring(in), func(p *echoRequest) { p.Mappings = nil }), lspping.LabelSwitched, 1, 0, false},
		"the I flag":             {newEcho(expiring(in, func(m *lspping.Mapping) { m.WantArrival = true })), lspping.LabelSwitched, 1, 2, true},
		"all routers":            {newEcho(expiring(in, anyone), fec(ldp4)), lspping.LabelSwitched, 1, 2, false},
		"an unknown neighbour":   {newEcho(expiring(in, func(m *lspping.Mapping) { m.Interface = lspping.Interface{Router: addr("127.0.0.1")} })), lspping.UpstreamUnknown, 1, 2, true},
		"another interface":      {newEcho(expiring(in, otherLink)), lspping.DownstreamMismatch, 1, 0, true},
		"another router":         {newEcho(expiring(in, func(m *lspping.Mapping) { m.Router = addr("192.0.2.9") })), lspping.DownstreamMismatch, 1, 0, true},
		"another label":          {newEcho(expiring(in, func(m *lspping.Mapping) { m.Labels = mpls.Stack{310} })), lspping.DownstreamMismatch, 1, 0, true},
		"another FEC's label":    {newEcho(expiring(in), fec(ldp4)), lspping.WrongLabel, 1, 2, false},
		"an unknown FEC":         {newEcho(expiring(in), fec(ldp6)), lspping.NoMapping, 1, 2, false},
		"an unknown label":       {newEcho(expiring(mpls.Stack{399})), lspping.NoLabelEntry, 1, 0, false},
		"at the egress":          {newEcho(expiring(label100)), lspping.Egress, 1, 0, false},
		"there by another link":  {newEcho(expiring(label100, otherLink)), lspping.DownstreamMismatch, 1, 0, true},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				got := s.start(2, transitConfig()).ask(c.request)[0].echo()
				if got.Code != c.code || got.Subcode != c.depth || len(got.Mappings) != c.mappings || (got.Arrival != nil) != c.arrival {
					s.Errorf("got %+v", got)
				}
			})
		})
	}
}

func TestRFC8029_3_4_TheMappingsOfATransitRouter(t *testing.T) {
	simulate(t, func(s *sim) {
		router, addresses := s.start(2, transitConfig()), []byte{2, 0, 4, 0, 127, 0, 0, 9}
		asking := func(m *lspping.Mapping) { m.WantArrival, m.Multipath = true, addresses }
		got := router.ask(newEcho(expiring(mpls.Stack{300, 500}, asking)))[0].echo()
		want := []lspping.Mapping{
			{MTU: 1500, Interface: linkOf("198.18.1.3"), Labels: mpls.Stack{301, 500}, Multipath: lspping.NoMultipath},
			{MTU: 1500, Interface: linkOf("198.18.1.4"), Labels: mpls.Stack{mpls.ImplicitNull, 500}, Multipath: lspping.NoMultipath},
		}
		came := &lspping.Arrival{
			Interface: lspping.Interface{Router: addr("192.0.2.2"), Link: addr("198.18.1.2")},
			Labels:    []mpls.Entry{{Label: 300, TTL: 1}, {Label: 500, TTL: 255, Bottom: true}},
		}
		if !reflect.DeepEqual(got.Mappings, want) || !reflect.DeepEqual(got.Arrival, came) {
			s.Errorf("got %+v and %+v", got.Mappings, got.Arrival)
		}
		only := router.ask(newEcho(expiring(mpls.Stack{310}, asking), fec(ldp4)))[0].echo().Mappings
		if !reflect.DeepEqual(only[0].Multipath, addresses) {
			s.Errorf("the one way out takes %v", only[0].Multipath)
		}
		addresses = []byte{8, 0, 8, 0, 127, 0, 0, 0, 0, 0, 0, 0}
		only = router.ask(newEcho(expiring(mpls.Stack{310, mpls.EntropyIndicator, 99}, asking), fec(ldp4)))[0].echo().Mappings
		if !reflect.DeepEqual(only[0].Multipath, lspping.NoMultipath) || only[0].Labels.String() != "311/7/99" {
			s.Errorf("for an empty mask beneath an entropy label: %+v", only[0])
		}
	})
}
