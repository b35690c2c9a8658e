package southbound

import (
	"cmp"
	"context"
	"hash/fnv"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Poll returns the state of each ingress session in want, as an agent would report
// it; RFC 9314 has none for an egress. The stamp changes with our instance's config,
// and with an upgrade of the modules that we use.
func (f *Foreign) Poll(ctx context.Context, want *yangtree.Node) (sessions []bus.Session, stamp uint64, err error) {
	var found entries
	var schema string
	err = f.use(ctx, readTimeout, func(ctx context.Context, s *session) error {
		data, err := s.call(ctx, "get", instanceFilter(s.modules))
		found, schema = ourEntries(data), s.modules.String()
		return err
	})
	if err != nil {
		return nil, 0, err
	}
	for in := range want.At(mplsPath()).Child("ingress-session").Entries() {
		fec := prefixOf(in)
		s := readGroup(found[entryID{groupEntry, fec}])
		s.Kind, s.Name, s.FEC = bus.LSPIngress, in.Child("name").Value(), "ldp "+fec
		s.LocalAddress, _ = netip.ParseAddr(in.Child("source-addr").Value()) // It may have none.
		sessions = append(sessions, s)
	}
	hash := fnv.New64a()
	hash.Write([]byte(schema))
	for _, id := range found.sortedIDs() {
		hash.Write([]byte(meaning(found[id])))
	}
	return sessions, hash.Sum64(), nil
}

// readGroup returns the worst of a group's sessions, of which there is one for each
// equal-cost path.
func readGroup(group *xmltree.Element) bus.Session {
	var all []bus.Session
	var downs uint32
	for _, e := range named(group, "sessions") {
		s := readSession(e)
		s.Timers.DesiredMinTx, s.Timers.RequiredMinRx = parameter(group, "desired-min-tx-interval"), parameter(group, "required-min-rx-interval")
		s.Timers.Multiplier = uint8(parameter(group, "local-multiplier"))
		all, downs = append(all, s), downs+s.DownCount
	}
	if len(all) == 0 {
		return bus.Session{State: bus.Down, Reason: bus.Absent, Detail: "the router has no session for the FEC"}
	}
	worst := slices.MinFunc(all, func(a, b bus.Session) int {
		return cmp.Or(cmp.Compare(health(a), health(b)), cmp.Compare(a.LocalDiscriminator, b.LocalDiscriminator))
	})
	worst.DownCount = downs
	return worst
}

func health(s bus.Session) int {
	return slices.Index([]bus.Reason{bus.Timeout, bus.PeerDown, bus.NoAnswer, bus.Starting, bus.PeerAdminDown, bus.Disabled, ""}, s.Reason)
}

var (
	states      = map[string]bus.State{"adminDown": bus.AdminDown, "down": bus.Down, "init": bus.Init, "up": bus.Up}
	diagnostics = []string{
		"none", "control-expiry", "echo-failed", "neighbor-down", "forwarding-reset", "path-down",
		"concatenated-path-down", "admin-down", "reverse-concatenated-path-down", "mis-connectivity-defect",
	}
)

func readSession(e *xmltree.Element) bus.Session {
	running, statistics := e.Child("session-running"), e.Child("session-statistics")
	s := bus.Session{
		State:               cmp.Or(states[running.Child("local-state").Value()], bus.Down),
		RemoteState:         states[running.Child("remote-state").Value()],
		Diagnostic:          diagnostic(running.Child("local-diagnostic")),
		RemoteDiagnostic:    diagnostic(running.Child("remote-diagnostic")),
		LocalDiscriminator:  number(e.Child("local-discriminator").Value()),
		RemoteDiscriminator: number(e.Child("remote-discriminator").Value()),
		SourcePort:          uint16(number(e.Child("source-port").Value())),
		DownCount:           number(statistics.Child("down-count").Value()),
		Timers: bus.Timers{
			NegotiatedTx:     number(running.Child("negotiated-tx-interval").Value()),
			NegotiatedRx:     number(running.Child("negotiated-rx-interval").Value()),
			RemoteMultiplier: uint8(number(e.Child("remote-multiplier").Value())),
			DetectionTime:    uint64(number(running.Child("detection-time").Value())),
		},
	}
	for _, leaf := range [...]string{"create-time", "last-down-time", "last-up-time"} {
		if at, err := time.Parse(time.RFC3339, statistics.Child(leaf).Value()); err == nil && at.After(s.LastChange) {
			s.LastChange = at.UTC()
		}
	}
	s.Reason, s.Detail = explain(s)
	return s
}

// explain says why a session is not up, from its diagnostic (RFC 5880 §4.1).
func explain(s bus.Session) (bus.Reason, string) {
	switch {
	case s.State == bus.Up:
		return "", ""
	case s.State == bus.AdminDown:
		return bus.Disabled, "the router holds it down"
	case s.Diagnostic == "control-expiry":
		return bus.Timeout, "the peer's packets stopped arriving"
	case s.RemoteState == bus.AdminDown && (s.RemoteDiscriminator != 0 || s.Diagnostic == "neighbor-down"):
		// It is state 0, which a router may also show for a peer that it never heard.
		return bus.PeerAdminDown, "the peer holds it down"
	case s.Diagnostic == "neighbor-down":
		return bus.PeerDown, "the peer says that it is down"
	case s.Diagnostic == "", s.Diagnostic == "none", s.Diagnostic == "admin-down":
		return bus.Starting, "it is not up yet"
	}
	return bus.NoAnswer, "the router reports " + s.Diagnostic
}

// diagnostic is empty for one that iana-bfd-types does not have.
func diagnostic(e *xmltree.Element) string {
	if slices.Contains(diagnostics, e.Value()) {
		return e.Value()
	}
	return ""
}

func parameter(group *xmltree.Element, name string) uint32 {
	return number(cmp.Or(group.Child(name).Value(), unsaid[name]))
}

// number is 0 for a leaf that is absent or malformed.
func number(text string) uint32 {
	n, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return 0
	}
	return uint32(n)
}
