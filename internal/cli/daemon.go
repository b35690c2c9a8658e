package cli

import (
	"context"
	"errors"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/agent"
	"github.com/pathpulse/pathpulse/controller"
)

const (
	listenHelp   = "`ADDR` (HOST:PORT) of the gNMI server; the usual port is 9339"
	tlsDirHelp   = "`DIR` with ca.crt, tls.crt and tls.key (default: made in the state directory)"
	insecureHelp = "no TLS, and any NETCONF login; refused on anything but loopback"

	netconfHelp   = "`ADDR` (HOST:PORT) of the NETCONF server; the usual port is 830 (default: none)"
	yangDirHelp   = "`DIR` with the standard YANG modules, for NETCONF's get-schema"
	passwordsHelp = "let a user's password stand in for a certificate on gNMI"

	httpHelp           = "`ADDR` (HOST:PORT) that serves /metrics, /healthz and /readyz, without TLS (default: none)"
	sessionMetricsHelp = "add series for each session to /metrics"

	defaultWeb = "127.0.0.1:9380"
	webOff     = "off"
	webHelp    = "`ADDR` (HOST:PORT) of the web page, or \"off\"; anywhere but on loopback it needs HTTPS and a login"
)

var errInsecureWithTLS = errors.New("--insecure and --tls-dir exclude each other")

func agentCommand() *cobra.Command {
	var c agent.Config
	cmd := &cobra.Command{
		Use:     "agent --name NAME --state-dir DIR --listen ADDR",
		Short:   "Run BFD and LSP Ping on this router",
		Example: "  pathpulse agent --name pe1 --config pe1.yaml --state-dir /var/lib/pathpulse --listen 127.0.0.1:9339",
	}
	flags := cmd.Flags()
	flags.StringVar(&c.Name, "name", "", "the router's `NAME`, as the intent has it")
	flags.StringVar(&c.ConfigFile, "config", "", "router-level config `FILE`, YAML or JSON; committed when it differs from the last one loaded")
	flags.StringVar(&c.StateDir, "state-dir", "", "`DIR` that keeps the config across restarts")
	flags.StringVar(&c.Listen, "listen", "", listenHelp)
	flags.StringVar(&c.NETCONF, "netconf", "", netconfHelp)
	flags.StringVar(&c.YANGDir, "yang-dir", "", yangDirHelp)
	flags.BoolVar(&c.GNMIPasswords, "gnmi-passwords", false, passwordsHelp)
	flags.StringVar(&c.HTTP, "http", "", httpHelp)
	flags.BoolVar(&c.SessionMetrics, "session-metrics", false, sessionMetricsHelp)
	flags.StringVar(&c.NATS, "nats", "", "`URL` of the controller's NATS server")
	flags.StringVar(&c.TLSDir, "tls-dir", "", tlsDirHelp)
	flags.BoolVar(&c.Insecure, "insecure", false, insecureHelp)
	return daemon(cmd, func(ctx context.Context, log *slog.Logger) error {
		if err := require(cmd, "name", "state-dir", "listen"); err != nil {
			return err
		}
		if c.Insecure && c.TLSDir != "" {
			return errInsecureWithTLS
		}
		c.Log = log
		return agent.Run(ctx, c)
	})
}

func controllerCommand() *cobra.Command {
	var c controller.Config
	cmd := &cobra.Command{
		Use:     "controller --state-dir DIR --listen ADDR",
		Short:   "Configure the agents from intent, and turn their reports into incidents",
		Example: "  pathpulse controller --intent network.yaml --state-dir /var/lib/pathpulse --listen :9339 --nats-listen :4222",
	}
	flags := cmd.Flags()
	flags.StringVar(&c.IntentFile, "intent", "", "intent `FILE`, YAML or JSON; committed when it differs from the last one loaded")
	flags.StringVar(&c.StateDir, "state-dir", "", "`DIR` that keeps the intent and the history")
	flags.StringVar(&c.Listen, "listen", "", listenHelp)
	flags.StringVar(&c.NETCONF, "netconf", "", netconfHelp)
	flags.StringVar(&c.YANGDir, "yang-dir", "", yangDirHelp)
	flags.BoolVar(&c.GNMIPasswords, "gnmi-passwords", false, passwordsHelp)
	flags.StringVar(&c.HTTP, "http", "", httpHelp)
	flags.BoolVar(&c.SessionMetrics, "session-metrics", false, sessionMetricsHelp)
	flags.StringVar(&c.Web, "web", defaultWeb, webHelp)
	flags.StringVar(&c.NATSListen, "nats-listen", "", "`ADDR` (HOST:PORT) of the embedded NATS server; the usual port is 4222")
	flags.StringVar(&c.NATS, "nats", "", "`URL` of an outside NATS server, in place of the embedded one")
	flags.StringVar(&c.TLSDir, "tls-dir", "", tlsDirHelp)
	flags.BoolVar(&c.Insecure, "insecure", false, insecureHelp)
	return daemon(cmd, func(ctx context.Context, log *slog.Logger) error {
		if err := require(cmd, "state-dir", "listen"); err != nil {
			return err
		}
		if c.Insecure && c.TLSDir != "" {
			return errInsecureWithTLS
		}
		if c.Web == webOff {
			c.Web = ""
		}
		// A second controller on a machine must not fail over a port that nobody asked for.
		c.WebOptional = !flags.Changed("web")
		c.Log = log
		return controller.Run(ctx, c)
	})
}

// daemon makes cmd run serve, with a log on standard error, until a signal comes.
func daemon(cmd *cobra.Command, serve func(context.Context, *slog.Logger) error) *cobra.Command {
	name := cmd.Flags().String("log-level", "info", "the least `LEVEL` to log: debug, info, warn or error")
	cmd.Args = cobra.NoArgs
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		var level slog.Level
		if level.UnmarshalText([]byte(*name)) != nil {
			return misusef("--log-level %q: use debug, info, warn or error", *name)
		}
		ctx, stop := untilSignalled(cmd.Context())
		defer stop()
		return serve(ctx, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: level})))
	}
	return cmd
}
