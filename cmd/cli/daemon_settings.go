package cli

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/pathpulse/pathpulse/agent"
	"github.com/pathpulse/pathpulse/cmd/cli/pathflags"
	"github.com/pathpulse/pathpulse/cmd/settings"
	"github.com/pathpulse/pathpulse/controller"
	"github.com/pathpulse/pathpulse/internal/host/vrf"
	"github.com/pathpulse/pathpulse/internal/model/agentlimits"
	"github.com/pathpulse/pathpulse/internal/text/duration"
)

const (
	defaultWeb = "127.0.0.1:9380"
	webOff     = "off"
)

var errInsecureWithTLS = errors.New("--insecure and --tls-dir exclude each other")

// daemonSettings are the flags of a daemon, which its command and the doctor share.
type daemonSettings struct {
	daemon string
	flags  *pflag.FlagSet
	level  logLevel
}

func (s *daemonSettings) init(daemon string) *pflag.FlagSet {
	s.daemon, s.flags = daemon, pflag.NewFlagSet(daemon, pflag.ContinueOnError)
	s.flags.String(settings.FileFlag, "", "YAML `FILE` with values for these flags; the command line comes first, then variables such as "+
		settings.Variable(daemon, "state-dir"))
	s.flags.Var(&s.level, "log-level", "the least `LEVEL` to log: debug, info, warn or error")
	return s.flags
}

// fill takes what the command line left out from the environment and the file.
func (s *daemonSettings) fill(required ...string) error {
	if err := settings.Load(s.daemon, s.flags); err != nil {
		return misuse(err)
	}
	value := func(name string) string { return s.flags.Lookup(name).Value.String() }
	for _, name := range required {
		if value(name) != "" {
			continue
		}
		remedy := fmt.Sprintf("see `pathpulse %s --help`", s.daemon)
		if file := value(settings.FileFlag); file != "" {
			remedy = fmt.Sprintf("set %q in %s", name, file)
		}
		return misusef("--%s is required; %s", name, remedy)
	}
	if value("insecure") == "true" && value("tls-dir") != "" {
		return errInsecureWithTLS
	}
	if value("session-metrics") == "true" && value("http") == "" {
		return misusef("session metrics are served over HTTP: give --http an address too")
	}
	return nil
}

// serverFlags says where a daemon keeps the flags that mean the same to both.
type serverFlags struct {
	listen, netconf, yangDir, http, tlsDir *string
	passwords, sessionMetrics, insecure    *bool
}

func (f serverFlags) addTo(flags *pflag.FlagSet) {
	flags.StringVar(f.listen, "listen", "", "`ADDR` (HOST:PORT) of the gNMI server; the usual port is 9339")
	flags.StringVar(f.netconf, "netconf", "", "`ADDR` (HOST:PORT) of the NETCONF server; the usual port is 830 (default: none)")
	flags.StringVar(f.yangDir, "yang-dir", "", "`DIR` with the standard YANG modules, for NETCONF's get-schema")
	flags.StringVar(f.http, "http", "", "`ADDR` (HOST:PORT) that serves /metrics, /healthz and /readyz, without TLS (default: none)")
	flags.StringVar(f.tlsDir, "tls-dir", "", "`DIR` with ca.crt, tls.crt and tls.key (default: made in the state directory)")
	flags.BoolVar(f.passwords, "gnmi-passwords", false, "let a user's password stand in for a certificate on gNMI")
	flags.BoolVar(f.sessionMetrics, "session-metrics", false, "add series for each session to /metrics")
	flags.BoolVar(f.insecure, "insecure", false, "no TLS, and any NETCONF login; refused on anything but loopback")
}

type agentSettings struct {
	daemonSettings
	config agent.Config
}

func newAgentSettings() *agentSettings {
	s := new(agentSettings)
	c, flags := &s.config, s.init("agent")
	serverFlags{
		listen: &c.Listen, netconf: &c.NETCONF, yangDir: &c.YANGDir, http: &c.HTTP, tlsDir: &c.TLSDir,
		passwords: &c.GNMIPasswords, sessionMetrics: &c.SessionMetrics, insecure: &c.Insecure,
	}.addTo(flags)
	flags.StringVar(&c.Name, "name", "", "the router's `NAME`, as the intent has it")
	flags.StringVar(&c.ConfigFile, "config", "", "router-level config `FILE`, YAML or JSON; committed when it has changed, unless that would undo later commits")
	flags.BoolVar(&c.AllowRemoval, "allow-removal", false, "let --config remove all sessions, or over half of ten or more")
	flags.StringVar(&c.StateDir, "state-dir", "", "`DIR` that keeps the config across restarts")
	flags.StringVar(&c.NATS, "nats", "", "`URL` of the controller's NATS server")
	flags.StringVar(&c.ManagementVRF, "management-vrf", "", "`NAME` of the VRF for gNMI, NETCONF, NATS and HTTP; BFD, LSP Ping and BGP do not use it")
	pathflags.Add(flags, &c.PacketPath, &c.Lease)
	flags.StringVar(&c.Hook.Program, "hook", "", "executable `FILE` to run when a session changes its state")
	flags.Var(duration.NewFlag(&c.Hook.HoldDown, time.Second), "hook-hold-down", "the least `TIME` between two runs of the hook for one session")
	flags.Var(duration.NewFlag(&c.Hook.Timeout, 10*time.Second), "hook-timeout", "the `TIME` after which a run of the hook is killed")
	flags.IntVar(&c.Hook.Concurrency, "hook-concurrency", 4, "the `NUMBER` of runs of the hook that may go on at once")
	flags.BoolVar(&c.Hook.NetAdmin, "hook-net-admin", false, "pass CAP_NET_ADMIN on to the hook, so that it can change routes")
	return s
}

func (s *agentSettings) load() error {
	err := s.fill("name", "state-dir", "listen")
	if h := s.config.Hook; err == nil {
		err = misuse(errors.Join(agentlimits.CheckHook(h.HoldDown, h.Timeout, h.Concurrency), vrf.CheckName(s.config.ManagementVRF)))
	}
	return err
}

type controllerSettings struct {
	daemonSettings
	config controller.Config
}

func newControllerSettings() *controllerSettings {
	s := new(controllerSettings)
	c, flags := &s.config, s.init("controller")
	serverFlags{
		listen: &c.Listen, netconf: &c.NETCONF, yangDir: &c.YANGDir, http: &c.HTTP, tlsDir: &c.TLSDir,
		passwords: &c.GNMIPasswords, sessionMetrics: &c.SessionMetrics, insecure: &c.Insecure,
	}.addTo(flags)
	flags.StringVar(&c.Name, "name", "", "`NAME` among the controllers of a cluster (default: the host's name)")
	flags.StringVar(&c.IntentFile, "intent", "", "intent `FILE` or folder, YAML or JSON; committed when it has changed, unless that would undo later commits")
	flags.BoolVar(&c.AllowRemoval, "allow-removal", false, "let --intent remove all paths, or over half of ten or more")
	flags.StringVar(&c.StateDir, "state-dir", "", "`DIR` that keeps the intent and the history")
	flags.StringVar(&c.Web, "web", defaultWeb, "`ADDR` (HOST:PORT) of the web page, or \"off\"; anywhere but on loopback it needs HTTPS and a login")
	flags.StringVar(&c.NATSListen, "nats-listen", "", "`ADDR` (HOST:PORT) of the embedded NATS server; the usual port is 4222")
	flags.StringVar(&c.NATS, "nats", "", "`URL` of an outside NATS server, in place of the embedded one; controllers that share it are a cluster")
	return s
}

func (s *controllerSettings) load() error {
	err := s.fill("state-dir", "listen")
	if err == nil && s.config.NATS != "" && s.config.NATSListen != "" {
		err = misusef("--nats and --nats-listen exclude each other")
	}
	if s.config.Web == webOff {
		s.config.Web = ""
	}
	// A second controller on a machine must not fail over a port that nobody asked for.
	s.config.WebOptional = !s.flags.Changed("web")
	return err
}

// logLevel is the value of --log-level.
type logLevel struct{ slog.Level }

func (l *logLevel) String() string { return strings.ToLower(l.Level.String()) }
func (*logLevel) Type() string     { return "level" }

func (l *logLevel) Set(name string) error {
	if l.UnmarshalText([]byte(name)) != nil {
		return errors.New("use debug, info, warn or error")
	}
	return nil
}
