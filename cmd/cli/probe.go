package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/text/duration"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const probeTargets = `

NAME is an LSP or a tree that is configured. In its place, --fec names an LSP by
its FEC, and --labels with --next-hop or --interface gives one that is not
configured. Those go to an agent, or to a controller along with --from.`

func pingCommand() *cobra.Command {
	f := new(probeFlags)
	cmd := f.command("ping", "Send LSP Ping echo requests along an LSP or a tree")
	cmd.Example = "  pathpulse ping pe1-pe3 --size 1496\n" +
		"  pathpulse ping --from pe1 --fec 192.0.2.3/32 --labels 16013 --next-hop 198.18.0.1"
	cmd.Flags().IntVarP(&f.request.Count, "count", "c", 5, "how many requests to send")
	cmd.Flags().VarP(duration.NewFlag(&f.request.Interval, time.Second), "interval", "i", "the time between requests")
	return cmd
}

func traceCommand() *cobra.Command {
	f := &probeFlags{request: probe.Request{Trace: true}}
	cmd := f.command("trace", "Show the routers along an LSP or a tree")
	cmd.Aliases = []string{"traceroute"}
	cmd.Flags().IntVarP(&f.request.MaxTTL, "max-ttl", "m", 30, "how many hops to try")
	cmd.Flags().BoolVar(&f.request.Multipath, "multipath", false, "find every equal-cost path")
	cmd.Flags().BoolVar(&f.request.ByEntropy, "by-entropy-label", false, "with --multipath, vary an entropy label in place of the destination")
	return cmd
}

// probeFlags are those that ping and trace share.
type probeFlags struct {
	clientFlags
	request probe.Request
}

// lspFlags each give one leaf of an ingress-session.
var lspFlags = []struct{ flag, leaf, usage string }{
	{"labels", "labels", "the `STACK` to push, such as 16001/24005"},
	{"next-hop", "next-hop", "the neighbour's `ADDR`"},
	{"interface", "interface", "the `NAME` of the interface to leave by"},
	{"source", "source-addr", "the `ADDR` that replies go to"},
	{"destination", "destination", "the `ADDR` beneath the labels, to pick one of several paths"},
	{"entropy-label", "entropy-label", "a `LABEL` to pick one of several paths"},
}

func (f *probeFlags) command(name, short string) *cobra.Command {
	cmd := &cobra.Command{Use: name + " [NAME]", Short: short, Long: short + "." + probeTargets, Args: cobra.MaximumNArgs(1), RunE: f.run}
	f.addTo(cmd)
	cmd.ValidArgsFunction = firstOnly(f.completeNames(lspNames, treeNames, "/sessions/session[kind=lsp-ingress]/name", "/sessions/session[kind=multipoint-head]/name"))
	flags := cmd.Flags()
	flags.IntVarP(&f.request.Size, "size", "s", 0, "pad the IP packet beneath the labels to this many `OCTETS`")
	flags.VarP(duration.NewFlag(&f.request.Timeout, 2*time.Second), "timeout", "W", "how long to wait for a reply")
	flags.StringVar(&f.request.From, "from", "", "the `NODE` to start at")
	completeFlag(cmd, "from", f.completeNames(nodeNames))
	flags.String("fec", "", "an LDP prefix, or any `FEC` as in a config, such as 'vpn: {rd: \"64500:1\", prefix: 10.0.0.0/8}'")
	flags.Bool("mpls-in-udp", false, "tunnel to the next hop in UDP")
	for _, l := range lspFlags {
		flags.String(l.flag, "", l.usage)
	}
	return cmd
}

// aim fills in what is to be probed.
func (f *probeFlags) aim(cmd *cobra.Command, args []string) (err error) {
	lsp := map[string]any{}
	for _, l := range lspFlags {
		if flag := cmd.Flag(l.flag); flag.Changed {
			lsp[l.leaf] = flag.Value.String()
		}
	}
	if tunnel, _ := cmd.Flags().GetBool("mpls-in-udp"); tunnel {
		lsp["mpls-in-udp"] = true
	}
	fec := cmd.Flag("fec")
	switch named := len(args) > 0 && args[0] != ""; {
	case f.request.ByEntropy && !f.request.Multipath:
		return errors.New("--by-entropy-label goes with --multipath")
	case named && (fec.Changed || len(lsp) > 0):
		return errors.New("give either a NAME, or the flags that describe an LSP")
	case named:
		f.request.Name = args[0]
		return nil
	case fec.Changed:
		lsp["fec"], err = parseFEC(fec.Value.String())
	case lsp["labels"] != nil:
		lsp["fec"], err = nilFEC(cmd.Flag("labels").Value.String())
	default:
		return fmt.Errorf("give a NAME, --fec or --labels; see `%s --help`", cmd.CommandPath())
	}
	if err == nil {
		f.request.LSP, err = canonicalLSP(lsp)
	}
	return err
}

// canonicalLSP returns the leaves of an ingress-session as JSON, spelt as every agent reads them.
func canonicalLSP(leaves map[string]any) ([]byte, error) {
	canonical := make(map[string]json.RawMessage, len(leaves))
	for _, name := range slices.Sorted(maps.Keys(leaves)) {
		node, err := readLSPField(name, leaves[name])
		if err != nil {
			return nil, err
		}
		if node != nil {
			canonical[name] = node.JSON(false)
		}
	}
	return json.Marshal(canonical)
}

// readLSPField reads a value as it is read in an ingress-session.
func readLSPField(name string, value any) (*yangtree.Node, error) {
	const entry = "/routing/control-plane-protocols/control-plane-protocol[type=bfdv1][name=probe]/bfd/mpls/ingress-session[name=probe]"
	given, err := json.Marshal(value)
	if err != nil {
		return nil, err
	}
	at := yangtree.MustPath(entry)
	node, err := schema.Router().ParseJSON(at.Child(name), given)
	if faults := yangtree.Errors(err); len(faults) > 0 { // The entry is in no config, so its path is left out.
		return nil, yangtree.Errorf(faults[0].Path[len(at):], "%s", faults[0].Msg)
	}
	return node, err
}

func parseFEC(text string) (fec map[string]any, err error) {
	if prefix, err := yangtree.CanonicalPrefix(text); err == nil {
		return map[string]any{"ldp": prefix}, nil
	}
	if yaml.Unmarshal([]byte(text), &fec) != nil || len(fec) == 0 {
		return nil, fmt.Errorf("--fec %q is neither a prefix nor a FEC as in a config, such as 'bgp: 192.0.2.1/32'", text)
	}
	return fec, nil
}

// nilFEC stands for labels whose FEC is not known. The egress then validates nothing.
func nilFEC(labels string) (map[string]any, error) {
	node, err := readLSPField("labels", labels)
	if err != nil {
		return nil, fmt.Errorf("--%w", err)
	}
	stack, err := mpls.ParseStack(node.Value(), false)
	if err != nil {
		return nil, fmt.Errorf("--labels: %w", err)
	}
	return map[string]any{"nil": append(mpls.Stack{0}, stack...)[len(stack)]}, nil
}

func (f *probeFlags) run(cmd *cobra.Command, args []string) error {
	if err := errors.Join(f.aim(cmd, args), f.request.Check()); err != nil {
		return misuse(err)
	}
	ctx, stop := untilSignalled(cmd.Context())
	defer stop()
	connecting, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	s, err := f.connect(connecting)
	if err != nil {
		return err
	}
	defer s.Close()
	s.warn(cmd.ErrOrStderr())

	var lines strings.Builder
	report := &probeReport{Name: f.request.Name, trace: f.request.Trace, text: &lines}
	flush := func() (err error) {
		if f.output == render.FormatTable {
			_, err = fmt.Fprint(cmd.OutOrStdout(), lines.String())
		}
		lines.Reset()
		return err
	}
	err = s.Probe(ctx, &f.request, func(e probe.Event) error { report.add(e); return flush() })
	if err != nil && (ctx.Err() == nil || report.Start == nil) { // Ctrl-C ends it as it does a ping.
		return err
	}
	verdict := report.conclude()
	if err = flush(); f.output != render.FormatTable {
		err = f.output.Encode(cmd.OutOrStdout(), report)
	}
	return errors.Join(err, verdict)
}
