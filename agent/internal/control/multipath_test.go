package control

import (
	"cmp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// spreading is router 3's table, for the routers that it balances over.
func spreading(over ...byte) *setup {
	var ways []spec.Path
	for _, id := range over {
		ways = append(ways, towards(id, mpls.Stack{400}))
	}
	return config(switching(300, ways...))
}

func multipath(edits ...func(*lsp.Ingress)) *setup {
	c := config(lspOf("a", ldp4, nil, func(i *lsp.Ingress) { i.Path, i.Multipath.Interval = towards(3, mpls.Stack{300}), time.Minute }))
	edited(c.Ingress["a"], edits)
	return c
}

// fan starts an LSP from router 1 to 2, which router 3 balances over 4, 5 and 6.
// Router 7 stands by.
func fan(s *sim, edits ...func(*lsp.Ingress)) (ingress, egress *router) {
	egress = s.start(2, config(binding("a", ldp4, label100), binding("a6", ldp6, label100)))
	s.start(3, spreading(4, 5, 6))
	for id := range byte(4) {
		s.start(4+id, config(switching(400, towards(2, label100))))
	}
	return s.start(1, multipath(edits...)), egress
}

// wantPaths checks each session's second hop, and whether it is up.
func (r *router) wantPaths(want string) {
	r.sim.Helper()
	var got []string
	for _, s := range r.sessions() {
		hop := probe.ParseRoute(s.Route)[1]
		word := string('0' + cmp.Or(hop.Router, hop.Interface).As16()[15])
		if s.State != bus.Up {
			word += ":down"
		}
		if got = append(got, word); s.Binding != "a" {
			r.sim.Errorf("%s belongs to %q", s.Name, s.Binding)
		}
	}
	if slices.Sort(got); strings.Join(got, " ") != want {
		r.sim.Fatalf("the paths are %v, want %s", got, want)
	}
}

func into(id byte) func(*packet) bool { return func(p *packet) bool { return p.to == id } }

func TestEachEqualCostPathHasASession(t *testing.T) {
	for name, edit := range map[string]func(*lsp.Ingress){
		"by destination":      func(*lsp.Ingress) {},
		"by IPv6 destination": func(i *lsp.Ingress) { i.FEC, i.IPv6 = ldp6, true },
		"by entropy label":    func(i *lsp.Ingress) { i.Multipath.ByEntropy = true },
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				ingress, egress := fan(s, edit)
				s.pass(150 * time.Second) // No search can be under way then, and see the network half cut.
				ingress.wantPaths("4 5 6")
				egress.wantUp(3, 0)

				s.cut(into(5))
				s.pass(time.Second)
				ingress.wantPaths("4 5:down 6")
				s.pass(3 * time.Minute)
				ingress.wantPaths("4 5:down 6")
				s.cut(nil)
				s.pass(20 * time.Second)
				ingress.wantPaths("4 5 6")
			})
		})
	}
}

func TestTheSetOfPathsFollowsTheNetwork(t *testing.T) {
	simulate(t, func(s *sim) {
		ingress, egress := fan(s)
		s.pass(5 * time.Second)
		for _, step := range []struct {
			over []byte
			want string
		}{{[]byte{4, 5, 6, 7}, "4 5 6 7"}, {[]byte{7, 4}, "4 7"}} {
			s.routers[3].Apply(spreading(step.over...))
			s.rewire(3, spreading(step.over...).Transit)
			s.pass(70 * time.Second)
			ingress.wantPaths(step.want)
			egress.wantUp(len(step.over), 0)
		}

		ingress.Apply(multipath(func(i *lsp.Ingress) { i.Multipath = lsp.Multipath{} }))
		s.pass(5 * time.Second)
		ingress.wantUp(1, 0)
		egress.wantUp(1, 0)
	})
}

func TestAPathThatIsDeadFromTheStartIsNamed(t *testing.T) {
	simulate(t, func(s *sim) {
		s.cut(into(6))
		ingress, _ := fan(s)
		s.pass(20 * time.Second)
		ingress.wantPaths("4 5 6:down")
		s.cut(nil)
		s.pass(20 * time.Second)
		ingress.wantPaths("4 5 6")
	})
}

func TestRoutersThatFallSilentCostNoSession(t *testing.T) {
	simulate(t, func(s *sim) {
		ingress, _ := fan(s)
		s.pass(5 * time.Second)
		s.routers[4].kill()
		s.routers[5].kill()
		s.pass(3 * time.Minute)
		ingress.wantPaths("4 5 6")
		ingress.wantUp(3, 0)
	})
}

func TestRemovingAnEntryEndsItsSearchAndItsSessions(t *testing.T) {
	simulate(t, func(s *sim) {
		ingress, egress := fan(s)
		s.pass(5 * time.Second)
		s.cut(into(5))
		s.pass(4 * time.Second) // The search is waiting for the silent hop.
		ingress.Apply(config())
		s.pass(2 * time.Minute)
		ingress.wantCount(0)
		egress.wantCount(0)
	})
}

func TestAHealDuringASearchMisleadsNobody(t *testing.T) {
	for cutFor := 3 * time.Second; cutFor < 9*time.Second; cutFor += 500 * ms {
		simulate(t, func(s *sim) {
			ingress, _ := fan(s)
			s.pass(5 * time.Second)
			s.cut(into(5))
			s.pass(cutFor)
			s.cut(nil)
			s.pass(10 * time.Second)
			ingress.wantPaths("4 5 6")
		})
	}
}
