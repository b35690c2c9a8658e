package labcmd

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/cmd/lab/control"
)

func statusCommand() *cobra.Command {
	output := render.FormatTable
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the lab's nodes, links, addresses and credentials",
		Args:  names(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			response, err := ask(cmd, control.Request{Op: control.OpStatus})
			if err != nil {
				return err
			}
			if output != render.FormatTable {
				return output.Encode(cmd.OutOrStdout(), response.Status)
			}
			return writeStatus(cmd.OutOrStdout(), response.Status)
		},
	}
	cmd.Flags().VarP(&output, "output", "o", "table, json or yaml")
	return cmd
}

func writeStatus(w io.Writer, s *control.Status) error {
	tables := [][][]string{summaryRows(s), nodeRows(s), linkRows(s.Links)}
	if rows := impairmentRows(s.Links); len(rows) > 1 {
		tables = append(tables, rows)
	}
	if len(s.Unswitched) > 0 {
		rows := [][]string{{"NOT SWITCHED"}}
		for _, why := range s.Unswitched {
			rows = append(rows, []string{why})
		}
		tables = append(tables, rows)
	}
	for i, rows := range tables {
		if i > 0 {
			fmt.Fprintln(w)
		}
		if err := render.Table(w, rows); err != nil {
			return err
		}
	}
	return nil
}

func summaryRows(s *control.Status) [][]string {
	var pages, netconf []string
	for _, c := range s.Controllers {
		pages, netconf = append(pages, c.Web), append(netconf, c.NETCONF)
	}
	rows := [][]string{
		{"Lab", s.Name}, {"Intent", s.Intent}, {"Log", s.Log}, {"Label switch", describeSwitch(s.Switch)},
		{"Web page", strings.Join(pages, " ")}, {"gNMI", s.GNMI()}, {"NETCONF", strings.Join(netconf, " ")}, {"NATS", s.Controller.NATS},
	}
	for _, c := range s.Credentials {
		rows = append(rows, []string{"TLS, " + c.Role, c.Dir}, []string{"SSH, " + c.User, c.SSHKey})
	}
	return rows
}

func describeSwitch(s control.Switch) string {
	if s.Kind == control.OVS {
		return "Open vSwitch, with OVS_RUNDIR=" + shellWord(s.RunDir)
	}
	return "built in"
}

func nodeRows(s *control.Status) [][]string {
	rows := [][]string{{"NODE", "PROCESS", "ADDRESSES", "GNMI", "LOG"}}
	var servers []control.Node
	for _, p := range s.Servers() {
		servers = append(servers, control.Node{Process: p})
	}
	for _, n := range append(servers, s.Nodes...) {
		addresses := make([]string, len(n.Addresses))
		for i, addr := range n.Addresses {
			addresses[i] = addr.String()
		}
		rows = append(rows, []string{n.Name, describeProcess(n.Process), strings.Join(addresses, " "), n.GNMI, n.Log})
	}
	return rows
}

func describeProcess(p control.Process) string {
	text := cmp.Or(p.Exit, "stopped")
	switch {
	case p.NoAgent:
		text = "no agent"
	case p.PID != 0:
		text = strconv.Itoa(p.PID)
	case p.Running:
		text = "running"
	}
	if p.Paused {
		text += ", paused"
	}
	if p.Isolated {
		text += ", isolated"
	}
	return text
}

func linkRows(links []control.Link) [][]string {
	rows := [][]string{{"LINK", "A", "INTERFACE", "Z", "INTERFACE", "STATE"}}
	for _, l := range links {
		state := "whole"
		if slices.ContainsFunc(l.Impairments, control.Impaired.Active) {
			state = "impaired"
		}
		switch len(l.CutFrom) {
		case 1:
			state = "cut from " + l.CutFrom[0]
		case 2:
			state = "cut"
		}
		rows = append(rows, []string{l.Name, l.A, l.AInterface, l.Z, l.ZInterface, state})
	}
	return rows
}
