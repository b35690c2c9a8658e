package control

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind/pseudowire"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/wire/vccv"
)

func channel(controlWord bool, cc vccv.CC, cv vccv.CV) vccv.Channel {
	return vccv.Channel{Wire: vccv.Wire{ControlWord: controlWord}, CC: cc, CV: cv}
}

var inBand = channel(true, vccv.InBand, vccv.RawStatus)

// wire is router id's end of a pseudowire between routers 1 and 2. It receives label 500+id.
func wire(id byte, c vccv.Channel, edits ...func(*pseudowire.Spec)) *setup {
	return config(func(all *setup) {
		all.Pseudowires["w"] = edited(&pseudowire.Spec{
			Params: fast, Channel: c, Circuit: "ac0", InLabel: 500 + mpls.Label(id), OutLabel: 503 - mpls.Label(id), Tunnel: towards(3-id, label100), Arriving: label100,
		}, edits)
	})
}

func wired(s *sim, c vccv.Channel) (a, z *router) {
	s.Helper()
	a, z = s.start(1, wire(1, c)), s.start(2, wire(2, c))
	s.pass(2 * time.Second)
	a.wantUp(1, 0)
	z.wantUp(1, 0)
	return a, z
}

func (s *sim) wantDefects(a, z bus.Defect) {
	s.Helper()
	if got := [2]bus.Defect{s.routers[1].only().Pseudowire.Defect, s.routers[2].only().Pseudowire.Defect}; got != [2]bus.Defect{a, z} {
		s.Fatalf("the defects are %q, want %q and %q", got, a, z)
	}
}

func TestRFC5885_3_1_BothEndsStartAndEachHasItsDefect(t *testing.T) {
	simulate(t, func(s *sim) {
		s.cut(anything)
		s.start(1, wire(1, inBand))
		s.start(2, wire(2, inBand))
		s.pass(ms)
		for _, id := range []byte{1, 2} {
			if sent := s.sent(id, anything); len(sent) != 1 || sent[0].bfd().YourDiscriminator != 0 {
				s.Errorf("router %d began with %+v", id, sent)
			}
		}
		s.cut(nil)
		s.pass(2 * time.Second)
		s.wantDefects("", "")
		s.cut(into(2))
		s.pass(time.Second)
		s.wantDefects(bus.TransmitDefect, bus.ReceiveDefect)
		s.pass(time.Minute)
		s.wantDefects(bus.TransmitDefect, bus.ReceiveDefect)
		s.cut(anything)
		s.pass(4 * time.Second)
		s.wantDefects(bus.ReceiveDefect, bus.ReceiveDefect)
		s.cut(nil)
		s.pass(2 * time.Second)
		s.wantDefects("", "")
	})
}

func TestRFC5885_3_2_EachTypeHasItsEncapsulation(t *testing.T) {
	for _, cv := range vccv.Names {
		for source, ipChannel := range map[string]mpls.Channel{"192.0.2.": 0x0021, "2001:db8::": 0x0057} {
			t.Run(cv.Name()+" "+source, func(t *testing.T) {
				simulate(t, func(s *sim) {
					from := func(host string) func(*pseudowire.Spec) {
						return func(w *pseudowire.Spec) { w.Source = addr(source + host) }
					}
					a := s.start(1, wire(1, channel(true, vccv.InBand, cv), from("1")))
					s.start(2, wire(2, channel(true, vccv.InBand, cv), from("2")))
					s.pass(time.Minute)
					a.wantUp(1, 0)
					for _, p := range s.sent(1, anything) {
						raw := p.channel == 0x0007 && len(p.payload) == bfd.HeaderSize
						inUDP := p.channel == ipChannel && p.ip.Src == addr(source+"1") && ipudp.Loopback4.Contains(p.ip.Dst.Unmap()) &&
							p.ip.TTL == 255 && p.ip.SrcPort >= 49152 && p.ip.DstPort == 3784
						if raw != cv.IsRaw() || inUDP == cv.IsRaw() || p.bfd().Flags.Has(bfd.Demand) {
							s.Fatalf("it sent %+v: %+v", p, p.bfd())
						}
					}
				})
			})
		}
	}
}

func TestRFC5885_6_NeitherALimitNorLossSlowsTheChannel(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		hurried := func(id byte) *setup {
			c := wire(id, inBand, func(w *pseudowire.Spec) { w.DesiredMinTx, w.RequiredMinRx, w.Multiplier = ms, ms, 10 })
			c.Limits.IngressEchoRate, c.Limits.EgressEchoRate = 1, 1
			return c
		}
		a, z := s.start(1, hurried(1)), s.start(2, hurried(2))
		s.pass(time.Second)
		var carried int
		s.cut(func(p *packet) bool {
			if p.from == 1 {
				carried++
			}
			return p.from == 1 && carried%2 == 0
		})
		s.forget()
		before := z.only().Received
		s.pass(time.Second)
		a.wantUp(1, 0)
		if sent, taken := len(s.sent(1, anything)), z.only().Received-before; sent < 1000 || taken < 499 {
			s.Errorf("%d packets were sent in a second, and %d taken of the half that arrived", sent, taken)
		}
	})
}

func TestRFC6310_6_1_3_CircuitStatusGoesOnlyWithItsTypes(t *testing.T) {
	for _, cv := range vccv.Names {
		t.Run(cv.Name(), func(t *testing.T) {
			simulate(t, func(s *sim) {
				a, z := wired(s, channel(true, vccv.InBand, cv))
				for _, step := range []struct {
					circuit    bus.Circuit
					diagnostic bfd.Diagnostic
					defect     bus.Defect
				}{{bus.CircuitDown, 6, bus.ReceiveDefect}, {bus.CircuitDormant, 8, bus.TransmitDefect}, {bus.CircuitUp, 0, ""}} {
					a.changeNetwork(func(n *network) { n.circuit = step.circuit })
					if s.pass(5 * ms); !cv.HasStatus() {
						step.diagnostic, step.defect = 0, ""
					}
					s.wantDefects("", step.defect)
					if got := z.only().RemoteDiagnostic; got != step.diagnostic.String() || a.only().Pseudowire.Circuit != step.circuit {
						s.Errorf("with the circuit %s, the peer hears %s", step.circuit, got)
					}
				}
				a.wantUp(1, 0)
			})
		})
	}
}

func TestRFC6310_6_1_3_AChangeOfStateOverridesTheStatus(t *testing.T) {
	simulate(t, func(s *sim) {
		a, _ := wired(s, inBand)
		a.changeNetwork(func(n *network) { n.circuit = bus.CircuitDown })
		s.pass(5 * ms)
		s.forget()
		s.cut(into(1))
		s.pass(2 * time.Second)
		s.cut(nil)
		s.pass(3 * time.Second)
		var said []string
		for _, p := range s.sent(1, anything) {
			if p.bfd().State != bfd.Init {
				said = append(said, p.bfd().State.String()+" "+p.bfd().Diagnostic.String())
			}
		}
		if got := strings.Join(slices.Compact(said), ", "); got != "up concatenated-path-down, down control-expiry, up none, up concatenated-path-down" {
			s.Errorf("it said: %s", got)
		}
	})
}

func TestRFC5885_3_3_AChangeOfTypeMakesANewSession(t *testing.T) {
	simulate(t, func(s *sim) {
		a, z := wired(s, inBand)
		before := a.only().LocalDiscriminator
		a.Apply(wire(1, inBand, func(w *pseudowire.Spec) { w.Tunnel, w.Circuit = towards(2, nil), "" }))
		s.pass(time.Second)
		z.wantUp(1, 0)

		other := channel(true, vccv.InBand, vccv.Raw)
		a.Apply(wire(1, other))
		s.pass(5 * ms)
		if got := z.only(); got.DownCount != 1 || a.only().LocalDiscriminator == before {
			s.Errorf("the peer is %+v", got)
		}
		z.Apply(wire(2, other))
		s.pass(3 * time.Second)
		z.wantUp(1, 0)
	})
}

func TestAPeerOfAnotherTypeIsCountedAndNamed(t *testing.T) {
	for want, c := range map[string]struct {
		ours, theirs vccv.Channel
		reason       drop.Reason
	}{
		"sends BFD in IP/UDP (CV type 0x04 or 0x08), and we use CV type 0x20 (raw-status)": {inBand, channel(true, vccv.InBand, vccv.UDP), drop.CVType},
		"sends CC type 2 (router alert) with a control word, and we use CC type 1":         {inBand, channel(true, vccv.RouterAlert, vccv.Raw), drop.CCType},
		"sends CC type 4 (GAL), and we use CC type 3 (TTL 1) without a control word":       {channel(false, vccv.TTLExpiry, vccv.UDP), channel(false, vccv.GAL, vccv.UDP), drop.CCType},
		"sends CC type 1 (in band), and we use CC type 3 (TTL 1) with a control word":      {channel(true, vccv.TTLExpiry, vccv.Raw), inBand, drop.CCType},
		"sends CC type 3 (TTL 1) without a control word, and we use CC type 3":             {channel(true, vccv.TTLExpiry, vccv.UDP), channel(false, vccv.TTLExpiry, vccv.UDP), drop.CCType},
	} {
		simulate(t, func(s *sim) {
			a := s.start(1, wire(1, c.ours))
			s.start(2, wire(2, c.theirs))
			s.pass(10 * time.Second)
			if got := a.wantReason(bus.TypeMismatch); !strings.Contains(got.Detail, want) || a.Drops.Of(c.reason) < 10 || got.Received > 0 {
				s.Errorf("got %+v, want %q", got, want)
			}
		})
	}
}

func TestOnlyItsOwnPseudowireFeedsASession(t *testing.T) {
	simulate(t, func(s *sim) {
		c := channel(true, vccv.InBand, vccv.UDP)
		a, z := wired(s, c)
		both := wire(1, c)
		both.Pseudowires["x"] = wire(1, c, func(w *pseudowire.Spec) { w.InLabel, w.OutLabel = 600, 601 }).Pseudowires["w"]
		a.Apply(both)
		down := bfd.Packet{State: bfd.AdminDown, DetectMult: 3, MyDiscriminator: 1, YourDiscriminator: bfd.Discriminator(a.named("w").LocalDiscriminator), DesiredMinTx: time.Second}
		for reason, edit := range map[drop.Reason]struct {
			label mpls.Label
			ttl   uint8
		}{drop.TTL: {501, 254}, drop.NoSession: {600, 255}} {
			s.pass(5 * ms)
			w := frame.InPseudowire(c, netip.MustParseAddrPort("127.0.0.2:50000"), netip.MustParseAddrPort("127.0.0.1:3784"), edit.label, frame.Push{}, frame.Neighbour{})
			w.IP.TTL = edit.ttl
			a.inject(w, down.Append(nil))
			a.wantDrops(reason, 1)
		}
		s.pass(time.Second)
		z.wantUp(1, 0)
	})
}

func TestTheBandwidthShownIsWhatIsSent(t *testing.T) {
	for _, c := range []vccv.Channel{inBand, channel(false, vccv.RouterAlert, vccv.UDP)} {
		simulate(t, func(s *sim) {
			a, _ := wired(s, c)
			s.forget()
			s.pass(100 * time.Second)
			// Two labels, an ACH and BFD; or three labels, IP, UDP and BFD.
			size := map[bool]int{true: 8 + 4 + 24, false: 12 + 28 + 24}[c.ControlWord]
			if sent, shown := float64(8*size*len(s.sent(1, anything)))/100, float64(a.only().Pseudowire.Bandwidth); shown < 0.97*sent || shown > 1.03*sent {
				s.Errorf("it shows %v bit/s and sends %v", shown, sent)
			}
		})
	}
}
