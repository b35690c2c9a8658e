package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func showSessionCommand(f *clientFlags) *cobra.Command {
	cmd := &cobra.Command{
		Use:               "session NAME",
		Short:             "Show one session's ends, why they are down, and what to check",
		Args:              exactlyOne("a name; `pathpulse show sessions` lists them"),
		ValidArgsFunction: firstOnly(f.completeNames(sessionNames)),
	}
	node := cmd.Flags().String("node", "", "show only the end on this `NODE`")
	completeFlag(cmd, "node", f.completeNames("/sessions/session/node"))
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return f.ask(cmd, func(ctx context.Context, s *server) error {
			ends, err := s.sessionEnds(ctx, args[0], *node)
			if err != nil {
				return err
			}
			if f.output == render.FormatTable {
				return sessionPage(ends, time.Now()).Write(s.out)
			}
			records := make([]record, len(ends))
			for i, e := range ends {
				if records[i], err = e.record(); err != nil {
					return err
				}
			}
			return f.output.Encode(s.out, records)
		})
	}
	return cmd
}

// sessionEnd is an end with what else is known of it.
type sessionEnd struct {
	*yangtree.Node
	// lsp is the intent and the joined state, for an end of a controller's LSP.
	lsp *yangtree.Node
	// figures is the state of its path on a controller, which has the loss, delay and size.
	figures   *yangtree.Node
	incidents []*yangtree.Node
}

// lspKinds are those of the sessions that an LSP may have.
var lspKinds = []string{"lsp-ingress", "lsp-egress", "sbfd-initiator", "loop"}

func (s *server) sessionEnds(ctx context.Context, name, node string) (ends []sessionEnd, err error) {
	root, err := s.read(ctx, sessionsPath[:1].Child("session", "name", name), yangtree.All)
	if err != nil {
		return nil, err
	}
	found := slices.SortedStableFunc(root.At(sessionsPath).Entries(), compareSessions)
	if found = slices.DeleteFunc(found, func(e *yangtree.Node) bool { return leaf(e, "name") != name }); len(found) == 0 {
		return nil, fmt.Errorf("there is no session %q%s", name,
			cmp.Or(yangtree.Hint(name, s.names(ctx, sessionNames)), "; `pathpulse show sessions` lists them"))
	}
	incidents, err := s.openIncidents(ctx)
	if err != nil {
		return nil, err
	}
	lsp, err := s.lspOf(ctx, name)
	if err != nil {
		return nil, err
	}
	for _, entry := range found {
		if node != "" && leaf(entry, "node") != node {
			continue
		}
		e := sessionEnd{Node: entry}
		if slices.Contains(lspKinds, leaf(entry, "kind")) {
			e.lsp = lsp
		}
		if e.figures, err = s.figuresOf(ctx, e); err != nil {
			return nil, err
		}
		e.incidents = slices.DeleteFunc(slices.Clone(incidents), func(incident *yangtree.Node) bool { return !e.isPartOf(incident) })
		ends = append(ends, e)
	}
	if len(ends) == 0 {
		return nil, fmt.Errorf("session %q has no end on %q", name, node)
	}
	return ends, nil
}

// lspOf returns the LSP of the intent that has a session's name, or nil.
func (s *server) lspOf(ctx context.Context, name string) (*yangtree.Node, error) {
	path, err := s.schema.Resolve(lspsPath[:1].Child("lsps", "name", name))
	if err != nil {
		return nil, nil //nolint:nilerr // An agent has no LSPs, and no LSP can have some sessions' names.
	}
	root, err := s.read(ctx, path, yangtree.All)
	return root.At(path), err
}

// figuresOf returns the state of the path that an end belongs to, or nil.
func (s *server) figuresOf(ctx context.Context, e sessionEnd) (*yangtree.Node, error) {
	name, at := leaf(e.Node, "name"), lspsPath[:1]
	switch leaf(e.Node, "kind") {
	case "link":
		at = at.Child("links", "name", name)
	case "pseudowire":
		at = at.Child("pseudowires", "name", name)
	case "multipoint-tail":
		at = at.Child("trees", "name", name).Child("tails", "node", leaf(e.Node, "node"))
	case "lsp-ingress", "lsp-egress", "sbfd-initiator", "loop":
		return s.figuresOfLSP(ctx, e)
	default:
		return nil, nil
	}
	at, err := s.schema.Resolve(at)
	if err != nil {
		return nil, nil //nolint:nilerr // An agent has no paths, and no path can have some sessions' names.
	}
	root, err := s.read(ctx, at, yangtree.All)
	return root.At(at).Child("state"), err
}

// figuresOfLSP prefers those of the end's own equal-cost path.
func (s *server) figuresOfLSP(ctx context.Context, e sessionEnd) (*yangtree.Node, error) {
	name := leaf(e.Node, "name")
	if e.lsp != nil {
		return cmp.Or(e.lsp.Child("paths").Entry(name), e.lsp.Child("state")), nil
	}
	for parent := range network.MemberOf(name) {
		if lsp, err := s.lspOf(ctx, parent); lsp != nil || err != nil {
			return lsp.Child("paths").Entry(name), err
		}
	}
	return nil, nil
}

// explain also goes by the figures and the incidents, if the end's own state shows nothing.
func (e sessionEnd) explain() (why string, checks []string) {
	if why, checks = explain(e.Node); why != nothingAmiss {
		return why, checks
	}
	if i := slices.IndexFunc(e.incidents, isGrey); i >= 0 {
		id := leaf(e.incidents[i], "id")
		return "It is up, but it suffers from incident " + id + ".", []string{"The evidence: `pathpulse show incident " + id + "`."}
	}
	if a, found := figureAdvice(e.Node, e.figures); found {
		return a.why, a.checks
	}
	return why, checks
}

func (e sessionEnd) isPartOf(incident *yangtree.Node) bool {
	name, node := leaf(e.Node, "name"), leaf(e.Node, "node")
	lists := func(value string, paths ...string) bool {
		return slices.Contains(yangtree.ValuesAt(paths...)(incident), value)
	}
	if leaf(incident, "kind") == "agent" && lists(node, "suspects") {
		return true
	}
	switch tree := incident.Child("trees").Entry(name); leaf(e.Node, "kind") {
	case "lsp-ingress", "lsp-egress", "sbfd-initiator", "loop":
		return lists(name, "lsps", "return-lost", "affected")
	case "pseudowire":
		return lists(name, "pseudowires") || lists(network.PseudowireID(name).String(), "affected")
	case "link":
		return lists(name, "suspects")
	case "multipoint-head":
		return tree != nil
	case "multipoint-tail":
		return slices.Contains(tree.Child("tails").Values(), node) || lists(network.TailID(name, node).String(), "affected")
	}
	return false
}

func (e sessionEnd) record() (record, error) {
	r, err := recordOf(e.Node, sessionAlways)
	ids := []string{}
	for _, incident := range e.incidents {
		ids = append(ids, leaf(incident, "id"))
	}
	why, checks := e.explain()
	r["explanation"], r["checks"], r["incidents"] = why, append([]string{}, checks...), ids
	return r, err
}

func sessionPage(ends []sessionEnd, now time.Time) *render.Page {
	p := new(render.Page)
	if i := slices.IndexFunc(ends, func(e sessionEnd) bool { return e.lsp != nil }); i >= 0 {
		lsp := ends[i].lsp
		state := lsp.Child("state")
		p.Section(fmt.Sprintf("LSP %s, from %s to %s", leaf(lsp, "name"), leaf(lsp, "from"), leaf(lsp, "to")), render.Fields(
			"Status", explained(leaf(state, "status"), leaf(state, "detail")), "Failed direction", leaf(state, "failed-direction"),
			"Hops", hopsOf(lsp, func(hops []string) string { return strings.Join(hops, ", ") }))...)
		addRoutes(p, lsp)
	}
	var incidents, checks []string
	for _, e := range ends {
		why, more := e.explain()
		p.Section(fmt.Sprintf("%s on %s (%s)", leaf(e.Node, "name"), leaf(e.Node, "node"), leaf(e.Node, "kind")), endFields(e.Node, e.figures, why, now)...)
		checks = appendNew(checks, more...)
		for _, incident := range e.incidents {
			incidents = appendNew(incidents, explained(leaf(incident, "id"), cmp.Or(leaf(incident, "cause"), leaf(incident, "summary"))))
		}
	}
	p.List("Open incidents", incidents...)
	p.List("What to check", checks...)
	return p
}

func appendNew(list []string, items ...string) []string {
	for _, item := range items {
		if !slices.Contains(list, item) {
			list = append(list, item)
		}
	}
	return list
}

func endFields(end, figures *yangtree.Node, why string, now time.Time) [][]string {
	named := func(label, value string) string {
		if value == "" {
			return ""
		}
		return label + " " + value
	}
	micro := func(name string) string { return render.Microseconds(leaf(end, "timers", name)) }
	return render.Fields(
		"State", joined(" ", leaf(end, "state"), named("for", render.Elapsed(leaf(end, "last-change"), now))),
		"Why", why, "Reported", sessionTrouble(end), "Falls", cmp.Or(leaf(end, "down-count"), "0"),
		"Peer", joined(", ", leaf(end, "remote-address"), named("state", leaf(end, "remote-state")), named("diagnostic", leaf(end, "remote-diagnostic"))),
		"Source", joined(", ", leaf(end, "local-address"), named("on", leaf(end, "interface"))),
		"FEC", leaf(end, "fec"), "Labels", leaf(end, "labels"), "Next hop", leaf(end, "next-hop"), "Route", leaf(end, "route"),
		"LSP Ping", explained(leaf(end, "verification", "result"), leaf(end, "verification", "detail")),
		"Reverse path", explained(leaf(end, "reverse", "path"), leaf(end, "reverse", "status")),
		"Timers", joined(", ", named("asks for", configuredTimers(end)), named("sends every", micro("negotiated-tx-interval")), named("detects in", micro("detection-time"))),
		"Packet path", packetPath(end), "Authentication", leaf(end, "authentication"),
		"Discriminators", joined(", ", named("ours", leaf(end, "local-discriminator")), named("the peer's", leaf(end, "remote-discriminator"))),
		"Packets", joined(", ", named("sent", leaf(end, "counters", "sent")), named("received", leaf(end, "counters", "received")),
			named("dropped", leaf(end, "counters", "dropped")), named("lost", leaf(end, "lost-packets"))),
		"Recent loss", lossCell(figures), "Round trip", cmp.Or(delayCell(end), delayCell(figures)),
		"Largest packet", cmp.Or(sizeOf(end.Child("size")), sizeCell(figures)),
	)
}
