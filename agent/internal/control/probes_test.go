package control

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/echo"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// run probes the path "a", and returns each answer as ROUTER:CODE, or * if it is lost.
func (r *router) run(request probe.Request) string {
	r.sim.Helper()
	request.Name, request.Timeout, request.Interval, request.MaxTTL = "a", time.Second, time.Second, 30
	var words []string
	err := r.Probe(r.sim.Context(), &request, nil, func(e probe.Event) error {
		for _, a := range e.Answers() {
			if words = append(words, "*"); !a.Lost {
				words[len(words)-1] = fmt.Sprintf("%d:%d", a.From.As16()[15], a.ReturnCode)
			}
		}
		return nil
	})
	if err != nil {
		r.sim.Fatal(err)
	}
	return strings.Join(words, " ")
}

func (r *router) wantTrace(want string) {
	r.sim.Helper()
	if got := r.run(probe.Request{Trace: true}); got != want {
		r.sim.Errorf("the trace is %q, want %q", got, want)
	}
}

func unmonitored(fec lspping.FEC, path spec.Path) *setup {
	return config(func(c *setup) { c.Returns["a"] = &spec.LSP{FEC: fec, Path: path} })
}

func TestPingPadsAndCountsLosses(t *testing.T) {
	simulate(t, func(s *sim) {
		egress, ingress := s.start(2, config(binding("a", ldp4, label100))), s.start(1, unmonitored(ldp4, towards(2, label100)))
		s.cut(func(p *packet) bool { return p.echo().Sequence == 2 })
		if got := ingress.run(probe.Request{Count: 3, Size: 1003}); got != "2:3 * 2:3" {
			s.Errorf("got %s", got)
		}
		sent, replies := s.sent(1, anything), s.sent(2, anything)
		if size := 28 + len(sent[0].payload); size != 1000 || len(replies[0].payload) != 32 || sent[1].at.Sub(sent[0].at) != time.Second {
			s.Errorf("%d octets, answered by %d", size, len(replies[0].payload))
		}
		egress.wantCount(0)
	})
}

func TestTraceFollowsEachLabelOfAStack(t *testing.T) {
	simulate(t, func(s *sim) {
		s.start(2, config(binding("a", ldp4, label100)))
		s.start(3, config(switching(300, towards(4, mpls.Stack{301}))))
		s.start(4, config(switching(301, towards(5, nil))))
		s.start(5, config(switching(500, towards(6, mpls.Stack{501}))))
		s.start(6, config(switching(501, towards(2, nil))))
		ingress := s.start(1, unmonitored(ldp4, towards(3, mpls.Stack{300, 500, 100})))
		ingress.wantTrace("3:8 4:8 5:8 6:8 2:3")

		s.routers[5].kill()
		ingress.wantTrace("3:8 4:8 * 6:8 2:3")
		s.routers[3].Apply(config())
		ingress.wantTrace("3:11 4:8 * 6:8 2:3")
		s.cut(into(4))
		ingress.wantTrace("3:11 * * *")
	})
}

func TestTraceFindsADataPlaneThatDisagrees(t *testing.T) {
	simulate(t, func(s *sim) {
		s.start(3, config(switching(300, towards(4, mpls.Stack{400}))))
		s.start(5, config(switching(400, towards(2, nil))))
		s.rewire(3, config(switching(300, towards(5, mpls.Stack{400}))).Transit)
		s.start(1, unmonitored(ldp4, towards(3, mpls.Stack{300}))).wantTrace("3:8 5:5")
	})
}

func TestProbesAreBoundedAndEndWithTheAgent(t *testing.T) {
	for _, probes := range []int{echo.MaxProbes + 1, 10 * echo.MaxProbes} {
		t.Run(fmt.Sprint(probes), func(t *testing.T) {
			simulate(t, func(s *sim) {
				ingress, ended := s.start(1, unmonitored(ldp4, towards(2, label100))), make(chan string)
				for range probes {
					go func() {
						request := &probe.Request{Name: "a", Count: 1000, Interval: time.Second, Timeout: time.Second}
						ended <- ingress.Probe(context.Background(), request, nil, func(probe.Event) error { return nil }).Error()
					}()
				}
				expect := func(n int, want string) {
					for range n {
						if got := <-ended; got != want {
							s.Errorf("got %q, want %q", got, want)
						}
					}
				}
				expect(probes-echo.MaxProbes, "32 pings and traces are under way already")
				ingress.stop()
				expect(echo.MaxProbes, "the agent is stopping")
			})
		})
	}
}

func TestRFC8287_7_1_ATraceHasEverySegmentToItsEnd(t *testing.T) {
	simulate(t, func(s *sim) {
		s.start(2, config(binding("a", adjacency, nil)))
		s.start(3, config(switching(300, towards(4, nil))))
		s.start(4, config(switching(400, towards(2, nil))))
		c := unmonitored(adjacency, towards(3, mpls.Stack{300, 400}))
		c.Returns["a"].Outer = []lspping.FEC{backSR}
		s.start(1, c).wantTrace("3:8 4:8 2:3")
		if sent := s.sent(1, anything); len(sent[0].echo().FECs) != 2 || len(sent[2].echo().FECs) != 2 {
			s.Errorf("it sent %v, and last %v", sent[0].echo().FECs, sent[2].echo().FECs)
		}
	})
}
