package control

import (
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

func TestALabelFromAnotherProtocolIsShownAsThat(t *testing.T) {
	segment := lspping.SRPrefix{Prefix: ldp4.Prefix}
	for _, c := range []struct {
		fec    lspping.FEC
		from   frame.Signalling
		result bus.Verdict
		words  string
	}{
		{segment, frame.ByIGP, bus.Verified, ""},
		{segment, frame.ByLDP, bus.Mismatch, "label 300 comes from LDP"},
		{segment, frame.UnknownSignalling, bus.Verified, "does not tell"},
		{ldp4, frame.ByLDP, bus.Verified, ""},
		{ldp4, frame.UnknownSignalling, bus.Verified, ""},
		{ldp4, frame.ByIGP, bus.Verified, "label 300 comes from segment routing"},
	} {
		simulate(t, func(s *sim) {
			ingress, _ := ladder(s, func(i *lsp.Ingress) { i.FEC = c.fec })
			ingress.route(via(3, 300))
			ingress.changeNetwork(func(n *network) { n.signalling = c.from })
			s.pass(ms)
			ingress.wantUp(1, 0)
			if v := ingress.only().Verification; v.Result != c.result || !strings.Contains(v.Detail, c.words) || (v.Detail == "") != (c.words == "") {
				s.Errorf("%v with a label of protocol %d: %+v", c.fec, c.from, v)
			}
		})
	}
}
