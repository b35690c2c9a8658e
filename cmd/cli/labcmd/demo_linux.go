package labcmd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/cmd/lab"
	"github.com/pathpulse/pathpulse/cmd/lab/control"
	"github.com/pathpulse/pathpulse/cmd/lab/folder"
	"github.com/pathpulse/pathpulse/cmd/lab/plan"
	"github.com/pathpulse/pathpulse/gen/model"
)

// demoLink is the transit link that the demo cuts.
const demoLink = "p1-p2"

func demoCommand() *cobra.Command {
	var options lab.Options
	cmd := &cobra.Command{
		Use:   "demo [--switch ovs]",
		Short: "Start the demo lab, cut a link, make another lossy, and show the incidents",
		Args:  names(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := untilSignalled(cmd.Context())
			defer stop()
			d := demo{options: options, out: cmd.OutOrStdout(), attended: term.IsTerminal(syscall.Stdin) && term.IsTerminal(syscall.Stdout)}
			return interruptible(ctx, d.run(ctx))
		},
	}
	addOptions(cmd, &options)
	return cmd
}

// demo runs the commands that a user would, and checks what comes of each.
type demo struct {
	options     lab.Options
	out         io.Writer
	attended    bool
	privateHome string
	lab         *lab.Lab
	incident    string
}

func (d *demo) run(ctx context.Context) (err error) {
	p, err := plan.Load(plan.Demo)
	if err != nil {
		return err
	}
	d.say("Starting a controller and the demo network: %s.\nEach router is a network namespace with a label switch and a pathpulse agent.", describeSize(p))
	if d.options.Switch == control.OVS {
		d.say("The label switches are bridges of Open vSwitch.")
	}
	defer func() {
		if _, died := errors.AsType[*folder.Death](err); !died { // A death points to its log.
			os.RemoveAll(d.privateHome)
		}
	}()
	if err := d.start(ctx, p); err != nil {
		return err
	}
	for _, step := range []func(context.Context) error{d.comeUp, d.cut, d.heal, d.impair} {
		if err := step(ctx); err != nil {
			return errors.Join(err, d.lab.Close())
		}
	}
	if !d.attended {
		if err := d.lab.Close(); err != nil {
			return err
		}
		d.say("\nEvery step passed. %s", removed)
		return nil
	}
	d.suggest()
	return stayUp(ctx, d.out, d.lab)
}

// start uses the user's own home only if they can then try commands on the lab,
// and never disturbs a lab of theirs.
func (d *demo) start(ctx context.Context, p *plan.Plan) (err error) {
	if d.attended {
		if d.lab, err = lab.Up(ctx, p, d.options); !errors.Is(err, folder.ErrRunning) {
			return err
		}
	}
	if d.privateHome, err = os.MkdirTemp("", "pathpulse-demo-"); err != nil {
		return err
	}
	if err := os.Setenv("PATHPULSE_HOME", d.privateHome); err != nil {
		return err
	}
	d.lab, err = lab.Up(ctx, p, d.options)
	return err
}

func (d *demo) comeUp(ctx context.Context) error {
	d.say("\n1. The controller derives both ends of each LSP's session from the intent and\n   pushes them over gNMI. The agents bootstrap with LSP Ping, and run BFD in\n   labelled frames.")
	if err := d.lab.Await(ctx, defaultTimeout, healthy); err != nil {
		return fmt.Errorf("the sessions did not come up: %w", err)
	}
	return d.command(ctx, "show", "sessions")
}

func (d *demo) cut(ctx context.Context) error {
	d.say("\n2. A transit link starts to drop every packet. Its carrier stays up, so no\n   router sees anything wrong.")
	if err := d.command(ctx, "lab", "cut", demoLink); err != nil {
		return err
	}
	if err := d.lab.Await(ctx, defaultTimeout, d.blamesTheLink); err != nil {
		return fmt.Errorf("the cut of %s was not diagnosed: %w", demoLink, err)
	}
	d.say("\n   The sessions across it fall, and become one incident that names it.")
	return d.command(ctx, "show", "incidents")
}

func (d *demo) heal(ctx context.Context) error {
	d.say("\n3. The link is mended.")
	if err := d.command(ctx, "lab", "heal", demoLink); err != nil {
		return err
	}
	if err := d.lab.Await(ctx, defaultTimeout, d.recovered); err != nil {
		return fmt.Errorf("the network did not recover: %w", err)
	}
	d.say("\n   The sessions return by themselves, and the incident closes.")
	return d.command(ctx, "show", "incidents", "--all")
}

func openIncidents(network *plan.Network) (open []*model.PathpulseNetwork_Network_Incidents) {
	for _, incident := range network.Incidents {
		if incident.Status == model.PathpulseNetwork_IncidentStatus_open {
			open = append(open, incident)
		}
	}
	return open
}

func healthy(network *plan.Network) error {
	if err := lab.AllUp(network); err != nil {
		return err
	}
	if open := openIncidents(network); len(open) > 0 {
		return fmt.Errorf("an incident is open: %s", open[0].GetSummary())
	}
	return nil
}

func (d *demo) blamesTheLink(network *plan.Network) error {
	var crossing []string
	for name, lsp := range network.Lsps {
		if slices.Contains(lsp.Hops, demoLink) {
			crossing = append(crossing, name)
		}
	}
	slices.Sort(crossing)
	open := openIncidents(network)
	switch {
	case len(open) != 1:
		return fmt.Errorf("%d incidents are open, not one", len(open))
	case !slices.Equal(open[0].Suspects, []string{demoLink}):
		return fmt.Errorf("the incident suspects %q", open[0].Suspects)
	case !slices.Equal(slices.Sorted(slices.Values(open[0].Lsps)), crossing):
		return fmt.Errorf("the incident lists the LSPs %q, not %q", open[0].Lsps, crossing)
	}
	d.incident = open[0].GetId()
	return nil
}

func (d *demo) recovered(network *plan.Network) error {
	if network.GetIncidents(d.incident).GetStatus() != model.PathpulseNetwork_IncidentStatus_closed {
		return fmt.Errorf("incident %s has not closed", d.incident)
	}
	return healthy(network)
}

func (d *demo) say(format string, args ...any) { fmt.Fprintf(d.out, format+"\n", args...) }

// command shows a pathpulse command and runs it.
func (d *demo) command(ctx context.Context, args ...string) error {
	line := "pathpulse " + strings.Join(args, " ")
	d.say("\n$ %s", line)
	self, err := os.Executable()
	if err != nil {
		return err
	}
	cmd := exec.CommandContext(ctx, self, args...)
	cmd.Stdout, cmd.Stderr = d.out, os.Stderr
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("%s: %w", line, err)
	}
	return nil
}

func (d *demo) suggest() {
	d.say("\nThe lab stays up. Watch it at %s and, in another terminal, try:\n", d.lab.Web)
	if d.privateHome != "" {
		d.say("  export PATHPULSE_HOME=%s   # since you have another lab running", shellWord(d.privateHome))
	}
	var rows [][]string
	for _, s := range [][2]string{
		{"watch", "follow sessions and incidents"},
		{"lab cut p2-p3 --from p2", "cut a link one way"},
		{"lab impair p1-p3 --delay 20ms", "slow a link down"},
		{"lab heal", "mend every link"},
		{"lab stop pe1", `kill an agent; "lab start pe1" brings it back`},
		{"lab exec p1 -- tcpdump -ni to-p2", "see the labelled frames"},
		{"lab status", "addresses and certificates for your own gNMI client"},
	} {
		rows = append(rows, []string{"  " + shellWord(os.Args[0]) + " " + s[0], "# " + s[1]})
	}
	_ = render.Table(d.out, rows) // Like say, it has nowhere to report a broken terminal.
	d.say("\nTo change the network, edit its intent and apply it:\n\n  %s apply %s\n", shellWord(os.Args[0]), shellWord(d.lab.Folder.Intent()))
}

var plainWord = regexp.MustCompile(`^[\w./-]+$`)

// shellWord quotes text, where it needs it, for a command that will be pasted.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(render.Printable(text), "'", `'\''`) + "'"
}
