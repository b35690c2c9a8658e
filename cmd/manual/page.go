package main

import (
	"bytes"
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
)

const closing = `.SH FILES
.TP
.I /etc/pathpulse/agent.yaml\fR, \fP/etc/pathpulse/controller.yaml
The settings that the systemd units use.
.TP
.I /var/lib/pathpulse/agent\fR, \fP/var/lib/pathpulse/controller
Their state directories.
.SH SEE ALSO
The manual, in
.I share/doc/pathpulse/docs
under the prefix of the installation.
`

// page is a man page in the making. One page holds every command, so that a
// search finds any flag; cobra's own generator writes a page for each.
type page struct{ bytes.Buffer }

func manPage(root *cobra.Command, version string) []byte {
	var p page
	fmt.Fprintf(&p, ".TH PATHPULSE 1 \"\" \"pathpulse %s\"\n.nr HY 0\n.nh\n.ad l\n", escape(version))
	fmt.Fprintf(&p, ".SH NAME\npathpulse \\- %s\n", escape(root.Short))
	p.WriteString(".SH SYNOPSIS\n.B pathpulse\n.I COMMAND\n[flags]\n.SH COMMANDS\n")
	p.commandsOf(root)
	p.WriteString(closing)
	return p.Bytes()
}

func (p *page) commandsOf(parent *cobra.Command) {
	for _, cmd := range parent.Commands() {
		if cmd.IsAvailableCommand() {
			p.command(cmd)
			p.commandsOf(cmd)
		}
	}
}

func (p *page) command(cmd *cobra.Command) {
	fmt.Fprintf(p, ".SS %s\n", escape(cmd.CommandPath()))
	if !cmd.HasSubCommands() {
		fmt.Fprintf(p, "\\fB%s\\fR\n.PP\n", escape(cmd.UseLine()))
	}
	fmt.Fprintln(p, escape(strings.TrimSpace(cmp.Or(cmd.Long, cmd.Short))))

	// A flag that is inherited is described once, with the group that has it.
	for line := range strings.Lines(cmd.LocalFlags().FlagUsages()) {
		// Two spaces part the columns. Without them, the line continues the last.
		flag, meaning, ok := strings.Cut(strings.TrimSpace(line), "  ")
		if ok {
			fmt.Fprintf(p, ".TP\n\\fB%s\\fR\n%s\n", escape(flag), escape(strings.TrimSpace(meaning)))
		} else {
			fmt.Fprintln(p, escape(flag))
		}
	}
	if cmd.HasExample() {
		fmt.Fprintf(p, ".PP\nExamples:\n.EX\n%s\n.EE\n", escape(cmd.Example))
	}
}

// The characters that roff would obey, or would set as others that a shell does
// not take. "\&" keeps a line from starting with a request.
var escaper = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, `"`, `\(dq`, "~", `\(ti`, "^", `\(ha`, "\n.", "\n\\&.")

func escape(text string) string { return escaper.Replace("\n" + text)[1:] }
