package control

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp"
	"github.com/pathpulse/pathpulse/agent/internal/kind/tree"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// These are about faults of the router itself, which the kernel's programs do not meet.

// verdicts returns the states of a router's sessions, in order.
func (r *router) verdicts() (all []string) {
	for _, s := range r.sessions() {
		all = append(all, string(s.Kind)+" "+string(s.State)+" "+string(s.Reason))
	}
	slices.Sort(all)
	return all
}

func (r *router) allUp() bool {
	return !slices.ContainsFunc(r.sessions(), func(s status.Sample) bool { return s.State != bus.Up })
}

func TestBothPathsGiveOneVerdictOnAFaultOfTheStack(t *testing.T) {
	for kind, start := range kinds {
		for name, fault := range map[string]*faults{"deaf": {deaf: true}, "firewall": {firewall: syscall.EPERM}, "queue": {queue: syscall.ENOBUFS}} {
			for id := range byte(2) {
				verdicts := map[bus.PacketPath][]string{}
				for _, path := range []bus.PacketPath{bus.Sockets, bus.Kernel} {
					simulateOn(t, path, func(s *sim) {
						start(s)
						s.pass(20 * time.Second)
						r, peer := s.routers[1+id], s.routers[2-id]
						r.faults.Store(fault)
						s.pass(8 * time.Second)
						verdicts[path] = append(r.verdicts(), peer.verdicts()...)

						r.faults.Store(new(faults))
						s.pass(40 * time.Second)
						if !r.allUp() || !peer.allUp() || r.sessions()[0].PacketPath != path {
							s.Errorf("%s, after router %d was %s: %+v", kind, r.id, name, r.sessions())
						}
					})
				}
				if !slices.Equal(verdicts[bus.Sockets], verdicts[bus.Kernel]) {
					t.Errorf("%s, with router %d %s: %q", kind, 1+id, name, verdicts)
				}
			}
		}
	}
}

func TestAStackThatDropsPacketsIsNoticedWithinSeconds(t *testing.T) {
	for _, fault := range []*faults{{deaf: true}, {firewall: syscall.EPERM}} {
		simulateOn(t, bus.Kernel, func(s *sim) {
			a, b := neighbours(s)
			a.faults.Store(fault)
			s.pass(3 * time.Second)
			if a.allUp() || b.allUp() {
				s.Errorf("with %+v: %q and %q", fault, a.verdicts(), b.verdicts())
			}
		})
	}
}

func TestAnAgentThatIsPausedDuringACheckFlapsNothing(t *testing.T) {
	simulateOn(t, bus.Kernel, func(s *sim) {
		a, b := neighbours(s)
		s.pass(time.Second)
		a.changes()
		b.changes()
		for phase := time.Duration(0); phase < 2*time.Second; phase += 30 * ms {
			s.pass(phase)
			a.bfd.Freeze(2 * time.Second)
			s.pass(2*time.Second + ms)
		}
		a.wantUndisturbed()
		b.wantUndisturbed()
	})
}

func TestRFC5880_6_8_7_ChecksSendThePeerNothingMore(t *testing.T) {
	simulateOn(t, bus.Kernel, func(s *sim) {
		a, _ := neighbours(s)
		s.pass(time.Second)
		s.forget()
		s.pass(time.Minute)
		a.wantPath(bus.Kernel, "")
		sent := s.sent(1, anything)
		for i := range sent[1:] {
			if gap := sent[i+1].at.Sub(sent[i].at); gap < 75*ms {
				s.Fatalf("two packets went %v apart", gap)
			}
		}
	})
}

// The far end never hears of an error that is not its own.
func TestASendErrorIsTheReasonFromTheMomentOfTheFall(t *testing.T) {
	for words, fault := range map[string]*faults{"firewall rule": {firewall: syscall.EPERM}, "queue": {queue: syscall.ENOBUFS}} {
		simulate(t, func(s *sim) {
			ingress, _ := established(s)
			ingress.faults.Store(fault)
			for ingress.allUp() {
				s.pass(ms)
			}
			ingress.wantDetail(bus.CannotSend, words)
			s.pass(time.Minute)
			ingress.wantDetail(bus.CannotSend, words)
		})
	}
}

func TestAnLSPThatHasNeverSentDoesNotBlameItsEgress(t *testing.T) {
	simulate(t, func(s *sim) {
		s.start(2, config(ownPrefixes))
		ingress := s.start(1, config())
		ingress.faults.Store(&faults{queue: syscall.EINVAL})
		ingress.Apply(config(lspOf("a", ldp4, nil)))
		s.pass(time.Second)
		ingress.wantDetail(bus.Starting, "invalid argument")
		s.pass(time.Minute)
		ingress.wantDetail(bus.CannotSend, "invalid argument")
	})
}

func TestAHeadShowsThatOneBranchCannotSend(t *testing.T) {
	simulate(t, func(s *sim) {
		grown(s)
		head := s.routers[1]
		detail := func() string {
			return head.Samples(func(s *status.Status) bool { return s.Kind == bus.MultipointHead })[0].Detail
		}
		head.faults.Store(&faults{queue: syscall.ENOBUFS, queueTo: "\x02"})
		s.pass(3 * time.Second)
		for range 100 {
			if s.pass(30 * ms); !strings.Contains(detail(), "queue") {
				s.Fatalf("the head says %q", detail())
			}
		}
		head.faults.Store(new(faults))
		if s.pass(3 * time.Second); detail() != "" {
			s.Errorf("the head still says %q", detail())
		}
	})
}

func TestAPeerThatSendsToTheOtherPortIsNamedAsThat(t *testing.T) {
	for port, ours := range map[uint16]func(*setup){
		bfd.PortSingleHop: multihop("192.0.2.1", "192.0.2.2", 255, 1),
		bfd.PortMultihop:  singleHop("eth1", "192.0.2.2"),
	} {
		simulate(t, func(s *sim) {
			a := s.start(1, config(ours))
			s.pass(5 * time.Second)
			first := bfd.Packet{State: bfd.Down, DetectMult: 3, MyDiscriminator: 7, DesiredMinTx: time.Second, RequiredMinRx: time.Second}
			a.inject(frame.Routed(netip.MustParseAddrPort("192.0.2.2:50000"), netip.AddrPortFrom(addr("192.0.2.1"), port), 1), first.Append(nil))
			a.wantDetail(bus.NoAnswer, "the peer sends to port "+strconv.Itoa(int(port)))
		})
	}
}

func TestAHeadsFinalsFollowARuleForTheirPort(t *testing.T) {
	simulate(t, func(s *sim) {
		head, tail := grown(s, func(h *tree.Head) { h.Tails = nil })
		head.changeNetwork(func(n *network) { n.ruleFor = bfd.PortMultihop })
		s.cut(func(p *packet) bool { return p.from == 1 && p.exit.Ifindex != ruleInterface })
		s.pass(5 * time.Second)
		if got := tail.wantReason(bus.Timeout).Multipoint.Notification; got != bus.Acknowledged {
			s.Errorf("the tail's notification is %q", got)
		}
	})
}

func TestAnEgressShowsThatItsEchoRepliesDoNotLeave(t *testing.T) {
	simulate(t, func(s *sim) {
		_, egress := established(s)
		egress.faults.Store(&faults{replies: syscall.EPERM})
		s.pass(2 * time.Minute)
		if egress.wantUp(1, 0); !strings.Contains(egress.only().Detail, "cannot send its echo replies") {
			s.Errorf("it says %q", egress.only().Detail)
		}
		egress.faults.Store(new(faults))
		if s.pass(2 * time.Minute); egress.only().Detail != "" {
			s.Errorf("it still says %q", egress.only().Detail)
		}
	})
}

func TestAHeadInAVRFThatDoesNotExistIsDownUntilThatDoes(t *testing.T) {
	simulate(t, func(s *sim) {
		tail := s.start(2, config(tailOf(mldp)))
		head := s.start(1, config(headOf(mldp, []byte{2}, func(h *tree.Head) { h.PutIn("red") })))
		s.pass(time.Minute)
		head.wantDetail(bus.CannotSend, `VRF "red" does not exist`)
		head.changeNetwork(func(n *network) { n.vrf = frame.VRF{Name: "red", Index: 8, Table: 10} })
		s.pass(2 * time.Minute)
		head.wantUp(1, 0)
		tail.wantUp(1, 0)
	})
}

func TestAnInterfaceOutsideTheNamedVRFIsTheReason(t *testing.T) {
	simulate(t, func(s *sim) {
		ingress := s.start(1, config(lspOf("a", ldp4, label100, func(i *lsp.Ingress) {
			i.Interface = "eth1"
			i.PutIn("red")
		})))
		ingress.changeNetwork(func(n *network) { n.vrf, n.outsideVRF = frame.VRF{Name: "red", Index: 8, Table: 10}, true })
		s.pass(time.Minute)
		ingress.wantDetail(bus.CannotSend, `interface "eth1" is not in VRF "red"`)
	})
}
