package control

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp"
	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp/bootstrap"
	"github.com/pathpulse/pathpulse/agent/internal/kind/tree"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

const remedy = "UDP from port 3503 to port 40000"

func isEchoReply(p *packet) bool { return p.ip.SrcPort == lspping.Port }

// captureLog returns a function that counts the lines with some words in the router's log.
func (r *router) captureLog() func(words string) int {
	var log bytes.Buffer
	r.mu.Lock()
	defer r.mu.Unlock()
	*r.Log = *slog.New(slog.NewTextHandler(&log, nil))
	return func(words string) int {
		r.mu.Lock()
		defer r.mu.Unlock()
		return strings.Count(log.String(), words)
	}
}

func (r *router) wantVerification(result bus.Verdict, detail string) {
	r.sim.Helper()
	for _, s := range r.sessions() {
		if got := s.Verification; s.State != bus.Up || got.Result != result || !strings.Contains(got.Detail, detail) {
			r.sim.Fatalf("%s is %s with %+v, want it up with %q: %s", s.Name, s.State, got, result, detail)
		}
	}
}

// manyLSPs is the config of an ingress with n sessions to router 2.
func manyLSPs(n int, edits ...func(*lsp.Ingress)) *setup {
	c := config()
	for i := range n {
		lspOf(fmt.Sprint("lsp", i), ldp4, mpls.Stack{}, edits...)(c)
	}
	return c
}

func TestDroppedRepliesAreReportedSoonAndLoggedOnce(t *testing.T) {
	for _, mode := range []bootstrap.ReplyMode{bootstrap.ReplyToRetries, bootstrap.ReplyNever, bootstrap.ReplyAlways} {
		simulateOn(t, bus.Sockets, func(s *sim) {
			s.cut(isEchoReply)
			s.start(2, config(ownPrefixes))
			ingress := s.start(1, manyLSPs(5, func(i *lsp.Ingress) { i.ReplyMode = mode }))
			logged := ingress.captureLog()
			s.pass(2 * time.Second)
			ingress.wantVerification("", "")
			s.pass(5 * time.Second)
			ingress.wantVerification(bus.NoReply, remedy)

			s.cut(anything)
			s.pass(20 * time.Second)
			s.cut(isEchoReply)
			s.pass(time.Minute)
			ingress.wantVerification(bus.NoReply, remedy)

			s.cut(nil)
			s.pass(11 * time.Second)
			ingress.wantVerification(bus.Verified, "")
			if warned, cleared := logged(remedy), logged("replies again"); warned != 1 || cleared != 1 {
				s.Errorf("the log has %d warnings and %d recoveries, want one of each", warned, cleared)
			}
		})
	}
}

func TestTwoLostRepliesAreNotReported(t *testing.T) {
	simulate(t, func(s *sim) {
		replies := 0
		s.cut(func(p *packet) bool {
			if !isEchoReply(p) {
				return false
			}
			replies++
			return replies%3 != 0
		})
		ingress, _ := established(s)
		logged := ingress.captureLog()
		s.pass(3 * time.Minute)
		ingress.wantVerification(bus.Verified, "")
		if replies < 9 || logged(remedy) > 0 {
			s.Errorf("%d warnings after %d replies", logged(remedy), replies)
		}
	})
}

func TestTurningVerificationOffEndsTheReport(t *testing.T) {
	simulate(t, func(s *sim) {
		s.cut(isEchoReply)
		ingress, _ := established(s)
		s.pass(7 * time.Second)
		ingress.wantVerification(bus.NoReply, remedy)

		off := func(i *lsp.Ingress) { i.VerifyInterval = 0 }
		ingress.Apply(config(lspOf("a", ldp4, label100, off)))
		s.forget()
		s.pass(2 * time.Minute)
		ingress.wantVerification("", "")
		if requests := s.sent(1, (*packet).isEcho); len(requests) > 0 {
			s.Errorf("it sent %d requests", len(requests))
		}
	})
}

func TestDroppedRepliesLeaveThePacerRoomForBootstraps(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		const sessions = 50
		c := manyLSPs(sessions, func(i *lsp.Ingress) { i.DesiredMinTx, i.RequiredMinRx = 5*time.Second, 5*time.Second })
		c.Limits.IngressEchoRate = 2
		s.cut(isEchoReply)
		s.start(2, config(ownPrefixes))
		ingress := s.start(1, c)
		s.pass(5 * time.Minute)
		ingress.wantVerification(bus.NoReply, remedy)
		s.forget()
		s.pass(5 * time.Minute)
		if n := len(s.sent(1, (*packet).isEcho)); n > 6*sessions {
			s.Errorf("%d requests in five minutes, which is more than one a minute for each session", n)
		}
	})
}

func TestAHeadReportsDroppedReplies(t *testing.T) {
	for _, listed := range []bool{true, false} {
		simulateOn(t, bus.Sockets, func(s *sim) {
			s.cut(isEchoReply)
			s.start(2, config(tailOf(mldp)))
			head := s.start(1, config(headOf(mldp, []byte{2}, func(h *tree.Head) {
				h.VerifyInterval = time.Minute
				if !listed {
					h.Tails = nil
				}
			})))
			logged := head.captureLog()
			s.pass(headStart + 12*time.Second)
			head.wantVerification(bus.NoReply, remedy)
			s.pass(time.Minute)

			replies := 0
			s.cut(func(p *packet) bool {
				if !isEchoReply(p) {
					return false
				}
				replies++
				return replies%2 != 0
			})
			s.pass(20 * time.Second)
			head.wantVerification(bus.Verified, "")
			s.pass(3 * time.Minute)
			if warned, cleared := logged(remedy), logged("replies again"); warned != 1 || cleared != 1 {
				s.Errorf("the log has %d warnings and %d recoveries, want one of each", warned, cleared)
			}
		})
	}
}
