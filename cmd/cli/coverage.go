package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/network/coverage"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func readPaths(ctx context.Context, s *server) (*coverage.Network, error) {
	if err := s.needController("knows the links"); err != nil {
		return nil, err
	}
	root, err := s.read(ctx, linksPath[:1], yangtree.All)
	return coverage.Read(root.Child("network")), err
}

func showCoverageCommand(f *clientFlags) *cobra.Command {
	return &cobra.Command{
		Use:   "coverage",
		Short: "Show the links that nothing monitors, and those that no path tells apart",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return f.ask(cmd, func(ctx context.Context, s *server) error {
				network, err := readPaths(ctx, s)
				if err != nil {
					return err
				}
				if f.output != render.FormatTable {
					return f.output.Encode(s.out, network.Report())
				}
				return coveragePage(network.Report()).Write(s.out)
			})
		},
	}
}

func coveragePage(r coverage.Report) *render.Page {
	var blind, groups []string
	for _, hop := range r.Blind {
		blind = append(blind, fmt.Sprintf("%s, from %s to %s", hop.Link, hop.From, hop.To))
	}
	for _, links := range r.Groups {
		groups = append(groups, strings.Join(links, ", "))
	}
	p := new(render.Page)
	p.Section("Coverage", render.Fields("Links monitored", fmt.Sprintf("%d of %d", r.Links-len(r.Unmonitored), r.Links))...)
	listedBelow := func(link string) bool {
		return slices.Contains(r.OnlyBranches, link) || slices.ContainsFunc(r.Lapses, func(l coverage.Lapse) bool { return l.Link == link })
	}
	p.List("Nothing monitors", slices.DeleteFunc(slices.Clone(r.Unmonitored), listedBelow)...)
	listLapses(p, r.Lapses)
	p.List("Only on equal-cost branches, which no session is sure to take", r.OnlyBranches...)
	p.List("Nothing monitors this direction", blind...)
	p.List("No path tells apart", groups...)
	p.List("LSPs whose hops are not all known", r.UnknownHops...)
	return p
}

func listLapses(p *render.Page, lapses []coverage.Lapse) {
	var lines []string
	for _, lapse := range lapses {
		var session, paths string
		switch lapse.Session {
		case "stale":
			session = "its session is stale (an agent is silent)"
		case "admin-down":
			session = "its session is admin-down (an agent is stopped, or its end is disabled)"
		}
		if len(lapse.Paths) == 1 {
			paths = "1 path across it is not watched: " + lapse.Paths[0]
		} else if len(lapse.Paths) > 1 {
			paths = fmt.Sprintf("%d paths across it are not watched: %s", len(lapse.Paths), render.FirstFew(lapse.Paths))
		}
		lines = append(lines, lapse.Link+": "+joined("; ", session, paths))
	}
	p.List("Not watched now", lines...)
}

func whatIfCommand() *cobra.Command {
	f := new(clientFlags)
	cmd := &cobra.Command{
		Use:     "what-if LINK...",
		Short:   "Show what a cut would take down",
		Long:    "Show what would go down if links were cut and nothing were rerouted, and which\nrouters would be cut off or left without redundancy. The name of a node or a risk\ngroup stands for all of its links. Nothing is changed or sent.",
		Example: "  pathpulse what-if p1-p2",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) == 0 {
				return errors.New("what-if takes links, nodes or risk groups; `pathpulse show links` lists the links")
			}
			return nil
		},
		ValidArgsFunction: f.completeNames(linkNames, nodeNames, riskNames),
		RunE: func(cmd *cobra.Command, args []string) error {
			return f.ask(cmd, func(ctx context.Context, s *server) error { return whatIf(ctx, s, args, f.output) })
		},
	}
	f.addTo(cmd)
	return cmd
}

func whatIf(ctx context.Context, s *server, names []string, output render.Format) error {
	network, err := readPaths(ctx, s)
	if err != nil {
		return err
	}
	impact, err := network.WhatIf(names...)
	if err != nil {
		return err
	}
	if output != render.FormatTable {
		return output.Encode(s.out, impact)
	}
	list := func(names []string) string { return strings.Join(names, ", ") }
	hit := []string{
		"Links cut", list(impact.Links), "Links already down", list(impact.AlreadyDown),
		"LSPs down", list(impact.LSPs), "LSPs degraded", list(impact.Degraded),
		"Way back lost", list(impact.ReturnLost), "Pseudowires down", list(impact.Pseudowires),
	}
	for _, tree := range impact.Trees {
		hit = append(hit, "Tails of "+tree.Name, list(tree.Tails))
	}
	hit = append(hit, "Cut off", list(impact.Isolated), "Without redundancy", list(impact.Unprotected))
	noticed := map[bool]string{true: "yes", false: "no: no session is known to cross it"}[impact.Noticed]
	if len(impact.Lapses) > 0 {
		noticed = "no: nothing that crosses it is watched now"
	}
	p := new(render.Page)
	p.Section("If "+list(names)+" failed", render.Fields(append(hit, "Noticed", noticed, "Hops not known", list(impact.UnknownHops))...)...)
	listLapses(p, impact.Lapses)
	return p.Write(s.out)
}
