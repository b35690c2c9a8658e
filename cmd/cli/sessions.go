package cli

import (
	"cmp"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var (
	sessionsPath  = yangtree.MustPath("/sessions/session")
	sessionAlways = record{"down-count": 0}
)

func showSessionsCommand(f *clientFlags) *cobra.Command {
	l := &listing{
		path:    sessionsPath,
		none:    "No sessions.",
		compare: compareSessions,
		filters: []*filter{
			{flag: "node", usage: "show only the ends on this `NODE`", of: yangtree.ValuesAt("node"), names: []string{"/sessions/session/node"}, kind: nodeKind},
			byChoice("state", "/sessions/session", "state"), byChoice("kind", "/sessions/session", "kind"),
			byChoice("packet-path", "/sessions/session", "packet-path"),
		},
		notUp:  yangtree.ValuesAt("state"),
		always: sessionAlways,
		header: []string{"NAME", "NODE", "KIND", "STATE", "FOR", "DOWNS", "LOST", "CONFIGURED", "TX", "DETECT", "PATH", "REASON"},
	}
	cmd := l.command(f, "sessions", "Show each end of each BFD session")
	wide := cmd.Flags().Bool("wide", false, "say in the table why an end that is up is on sockets")
	l.row = func(s *yangtree.Node, now time.Time) []string { return sessionRow(s, now, *wide) }
	return cmd
}

// compareSessions puts the two ends of a path together, the ingress first.
func compareSessions(a, b *yangtree.Node) int {
	return cmp.Or(cmp.Compare(leaf(a, "name"), leaf(b, "name")), cmp.Compare(leaf(b, "kind"), leaf(a, "kind")))
}

func configuredTimers(s *yangtree.Node) string {
	if interval := render.Microseconds(leaf(s, "timers", "desired-min-tx-interval")); interval != "" {
		return interval + " x" + leaf(s, "timers", "multiplier")
	}
	return ""
}

func sessionRow(s *yangtree.Node, now time.Time, wide bool) []string {
	timers, path := s.Child("timers"), leaf(s, "packet-path")
	if wide {
		path = packetPath(s)
	}
	return []string{
		leaf(s, "name"), leaf(s, "node"), leaf(s, "kind"), leaf(s, "state"),
		render.Elapsed(leaf(s, "last-change"), now), cmp.Or(leaf(s, "down-count"), "0"), leaf(s, "lost-packets"), configuredTimers(s),
		render.Microseconds(leaf(timers, "negotiated-tx-interval")), render.Microseconds(leaf(timers, "detection-time")),
		path, sessionTrouble(s),
	}
}

func packetPath(s *yangtree.Node) string {
	return explained(leaf(s, "packet-path"), leaf(s, "packet-path-detail"))
}

// sessionTrouble says what is wrong with a session. One that is up may still
// end at the wrong router.
func sessionTrouble(s *yangtree.Node) string {
	if trouble := explained(leaf(s, "reason"), leaf(s, "detail")); trouble != "" {
		return trouble
	}
	if leaf(s, "verification", "result") == "mismatch" {
		return explained("misforwarding", leaf(s, "verification", "detail"))
	}
	if defect := leaf(s, "pseudowire", "defect"); defect != "" {
		return explained(defect+" defect", "the peer signals "+leaf(s, "remote-diagnostic"))
	}
	if circuit := leaf(s, "pseudowire", "circuit"); circuit != "" && circuit != "up" {
		return "its attachment circuit is " + circuit
	}
	var remarks []string
	if reverse := s.Child("reverse"); leaf(reverse, "detail") != "" {
		remarks = append(remarks, explained("reverse "+leaf(reverse, "status"), leaf(reverse, "detail")))
	}
	if verification := s.Child("verification"); leaf(verification, "detail") != "" {
		remarks = append(remarks, explained(leaf(verification, "result"), leaf(verification, "detail")))
	}
	return strings.Join(remarks, "; ")
}
