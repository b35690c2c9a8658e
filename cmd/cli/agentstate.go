package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var agentPath = yangtree.MustPath("/agent")

func showAgentCommand(f *clientFlags) *cobra.Command {
	return &cobra.Command{
		Use:   "agent",
		Short: "Show an agent's packet paths, its load and stalls, and the packets that it dropped by reason",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return f.ask(cmd, func(ctx context.Context, s *server) error {
				return showAgent(ctx, cmd.OutOrStdout(), s, f.output)
			})
		},
	}
}

func showAgent(ctx context.Context, w io.Writer, s *server, output render.Format) error {
	if s.isController() {
		return fmt.Errorf("%s is a controller: name an agent with --server; `pathpulse show nodes` has their addresses", s.addr)
	}
	root, err := s.Get(ctx, agentPath, yangtree.StateOnly)
	if err != nil {
		return err
	}
	agent := root.At(agentPath)
	if agent == nil {
		return fmt.Errorf("%s reports no state under %s", s.addr, agentPath)
	}
	if output == render.FormatTable {
		return writeAgent(w, agent, time.Now())
	}
	r, err := recordOf(agent, record{"drops": []record{}, "echo-requests": []record{}})
	if err != nil {
		return err
	}
	return output.Encode(w, r)
}

func writeAgent(w io.Writer, agent *yangtree.Node, now time.Time) error {
	stalls := cmp.Or(leaf(agent, "stalls", "count"), "0")
	if stalls != "0" {
		stalls += ", the longest " + render.Microseconds(leaf(agent, "stalls", "longest"))
	}
	summary := [][]string{
		{"Name", leaf(agent, "name")},
		{"Version", leaf(agent, "version")},
		{"Running for", render.Elapsed(leaf(agent, "start-time"), now)},
		{"Config revision", leaf(agent, "config-revision")},
		{"Stalls", stalls},
	}
	if load := agent.Child("load"); load != nil {
		words := leaf(load, "percent") + "% of its capacity"
		if leaf(load, "overloaded") == "true" {
			words += fmt.Sprintf("; it cannot keep up: %s session ends slowed, %s refused", leaf(load, "slowed"), leaf(load, "refused"))
		}
		summary = append(summary, []string{"Load", words})
	}
	if refusal := leaf(agent, "config-file-error"); refusal != "" {
		summary = append(summary, []string{"Config file", refusal})
	}
	if paths := agent.Child("packet-paths"); paths != nil {
		summary = append(summary, []string{"Session ends", fmt.Sprintf("%s in the kernel, %s on sockets", leaf(paths, "kernel"), leaf(paths, "sockets"))})
	}
	if r := agent.Child("reflector"); r != nil {
		summary = append(summary, []string{"S-BFD reflector", fmt.Sprintf("%s answers; %s initiators, %s of them answered by the kernel",
			leaf(r, "answered"), leaf(r, "initiators"), leaf(r, "initiators-in-kernel"))})
	}
	if agent.Child("drops").Len() == 0 {
		summary = append(summary, []string{"Drops", "none"})
	}
	if err := render.Table(w, summary); err != nil {
		return err
	}
	if err := writeCounts(w, agent.Child("drops"), "reason", "DROP REASON"); err != nil {
		return err
	}
	return writeCounts(w, agent.Child("echo-requests"), "return-code", "ECHO RETURN CODE")
}

// writeCounts writes a list of counters, unless it is empty.
func writeCounts(w io.Writer, list *yangtree.Node, key, heading string) error {
	if list.Len() == 0 {
		return nil
	}
	rows := [][]string{nil, {heading, "PACKETS"}}
	for entry := range list.Entries() {
		rows = append(rows, []string{leaf(entry, key), leaf(entry, "count")})
	}
	return render.Table(w, rows)
}
