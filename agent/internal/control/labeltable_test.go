package control

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

func TestResponderGoesByTheKernelsLabelTable(t *testing.T) {
	far := lspping.LDP{Prefix: netip.MustParsePrefix("192.0.2.9/32")}
	labelled := func(labels ...mpls.Label) func(*echoRequest) { return func(p *echoRequest) { p.push.Labels = labels } }
	for name, c := range map[string]struct {
		request *echoRequest
		deaf    bool
		code    lspping.ReturnCode
		out     mpls.Stack
	}{
		"a label that is swapped":       {request: newEcho(expiring(mpls.Stack{300}), fec(far)), code: lspping.LabelSwitched, out: mpls.Stack{301}},
		"one that is popped":            {request: newEcho(expiring(mpls.Stack{310}), fec(far)), code: lspping.LabelSwitched, out: mpls.Stack{mpls.ImplicitNull}},
		"one that leaves the route":     {request: newEcho(expiring(mpls.Stack{320}), fec(far)), code: lspping.WrongLabel, out: mpls.Stack{321}},
		"one for a tunnel":              {request: newEcho(expiring(mpls.Stack{350}), fec(far)), code: lspping.LabelSwitched},
		"one with no entry":             {request: newEcho(expiring(mpls.Stack{399}), fec(far)), code: lspping.NoLabelEntry},
		"transit with input off":        {request: newEcho(expiring(mpls.Stack{300}), fec(far)), deaf: true, code: lspping.NoLabelEntry},
		"a bound label that is popped":  {request: newEcho(labelled(100), fec(ldp4)), code: lspping.Egress},
		"a bound label that is swapped": {request: newEcho(labelled(330), fec(ldp4)), code: lspping.NoLabelEntry},
		"an own label for another FEC":  {request: newEcho(labelled(340), fec(far)), code: lspping.NoMapping},
		"explicit null":                 {request: newEcho(labelled(0), fec(ldp4)), code: lspping.Egress},
		"explicit null with input off":  {request: newEcho(labelled(0), fec(ldp4)), deaf: true, code: lspping.NoLabelEntry},
		"no label with input off":       {request: newEcho(labelled(), fec(ldp4)), deaf: true, code: lspping.Egress},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				r := s.start(2, config(binding("a", ldp4, label100), binding("b", ldp4, mpls.Stack{330}), binding("c", ldp4, nil)))
				here := []frame.Hop{{Interface: "lo", Loopback: true}}
				r.changeNetwork(func(n *network) {
					n.routes = map[uint32]map[netip.Prefix][]frame.Hop{rules.MainTable: {far.Prefix: {via(3, 301)}}}
					n.labels = &frame.LabelTable{Inputs: map[int32]bool{1: !c.deaf}, Entries: map[mpls.Label][]frame.Hop{
						100: here, 340: here, 300: {via(3, 301)}, 310: {via(3)}, 320: {via(4, 321)}, 330: {via(3, 331)},
						350: {{Labels: mpls.Stack{351}, Interface: "eth1"}},
					}}
				})
				s.pass(ms)
				reply := r.ask(c.request)[0].echo()
				var out mpls.Stack
				for _, m := range reply.Mappings {
					out = append(out, m.Labels...)
				}
				if reply.Code != c.code || !slices.Equal(out, c.out) {
					t.Errorf("got code %d and labels %v, want %d and %v", reply.Code, out, c.code, c.out)
				}
			})
		})
	}
}

func TestAnLSPFallsOnceTheEgressKernelDropsItsTraffic(t *testing.T) {
	popped := map[mpls.Label][]frame.Hop{100: {{Interface: "lo", Loopback: true}}}
	for name, broken := range map[string]*frame.LabelTable{
		"its bound label is gone":    {Inputs: map[int32]bool{1: true}},
		"its bound label is swapped": {Inputs: map[int32]bool{1: true}, Entries: map[mpls.Label][]frame.Hop{100: {via(3, 101)}}},
		"its interface takes none":   {Inputs: map[int32]bool{2: true}, Entries: popped},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				egress := s.start(2, config(binding("a", ldp4, label100)))
				egress.switchLabels(popped)
				ingress := s.start(1, config(lspOf("a", ldp4, label100)))
				s.pass(5 * time.Second)
				ingress.wantUp(1, 0)

				egress.changeNetwork(func(n *network) { n.labels = broken })
				s.pass(time.Second)
				if got := egress.wantReason(bus.Timeout); !strings.Contains(got.Detail, "kernel-drops-label") || ingress.only().State == bus.Up {
					t.Errorf("the egress says %q, and the ingress is %s", got.Detail, ingress.only().State)
				}
				egress.switchLabels(popped)
				s.pass(10 * time.Second)
				ingress.wantUp(1, 1)
			})
		})
	}
}
