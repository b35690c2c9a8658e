package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/labcmd"
	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/cmd/clientctx"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiclient"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// requestTimeout bounds a command whose server connects but does not answer.
const requestTimeout = 2 * time.Minute

// clientFlags are the flags of every command that talks to a server.
type clientFlags struct {
	given  clientctx.Context
	output render.Format
	color  render.Color
}

func (f *clientFlags) addTo(cmd *cobra.Command) {
	f.output, f.color = cmp.Or(f.output, render.FormatTable), render.ColorAuto
	flags := cmd.PersistentFlags()
	flags.StringVar(&f.given.Server, "server", "", "`ADDR` (HOST:PORT) of a controller or an agent; of several with commas between, the first to answer is used (default: the running lab)")
	flags.StringVar(&f.given.TLSDir, "tls-dir", "", "`DIR` with your ca.crt, tls.crt and tls.key")
	flags.BoolVar(&f.given.Insecure, "insecure", false, "no TLS; refused on anything but loopback")
	flags.Var(&f.color, "color", "auto, always or never; auto colours a terminal unless NO_COLOR is set")
	completeFlag(cmd, "color", oneOf("auto", "always", "never"))
	addOutputFlag(cmd, &f.output)
}

func addOutputFlag(cmd *cobra.Command, output *render.Format) {
	cmd.PersistentFlags().VarP(output, "output", "o", "table, json or yaml")
	completeFlag(cmd, "output", oneOf("table", "json", "yaml"))
}

// context fills what the flags leave open from the saved context. So --server
// alone reaches one of the lab's agents with the lab's certificates.
func (f *clientFlags) context() (clientctx.Context, error) {
	c := f.given
	if c.Insecure && c.TLSDir != "" {
		return c, errInsecureWithTLS
	}
	saved, err := clientctx.Load()
	if c.Server == "" {
		if err != nil {
			return c, err
		}
		c.Server = saved.Server
	}
	if !c.Insecure && c.TLSDir == "" {
		c.TLSDir = saved.TLSDir
		c.Insecure = saved.Insecure && c.Server == saved.Server
	}
	return c, nil
}

// server is a controller or an agent that has answered.
type server struct {
	*gnmiclient.Client
	addr   string
	schema *yangtree.Schema
	// warnings are about the client's certificates.
	warnings []error
	// Within ask, out takes results, and notes takes progress and remarks.
	out, notes io.Writer
}

func (f *clientFlags) connect(ctx context.Context) (*server, error) {
	c, err := f.context()
	var s *server
	if err == nil {
		s, err = reach(ctx, c)
	}
	if err != nil && exitStatus(err) == exitUnreachable {
		return nil, labcmd.ExplainUnreachable(ctx, c, err)
	}
	return s, err
}

func reach(ctx context.Context, c clientctx.Context) (*server, error) {
	client, warnings, err := c.Connect(ctx)
	if err != nil {
		return nil, err
	}
	s, err := client.Schema(ctx)
	if err != nil {
		client.Close()
		return nil, err
	}
	return &server{Client: client, addr: c.Server, schema: s, warnings: warnings}, nil
}

// ask connects, and runs one bounded exchange with the server.
func (f *clientFlags) ask(cmd *cobra.Command, exchange func(context.Context, *server) error) error {
	ctx, cancel := context.WithTimeout(cmd.Context(), requestTimeout)
	defer cancel()
	progress := render.Busy(cmd.ErrOrStderr(), "Connecting")
	s, err := f.connect(ctx)
	if progress.Stop(); err != nil {
		return err
	}
	defer s.Close()
	s.out, s.notes = f.color.On(cmd.OutOrStdout()), cmd.ErrOrStderr()
	s.warn(s.notes)
	return exchange(ctx, s)
}

func (s *server) warn(to io.Writer) {
	for _, warning := range s.warnings {
		warn(to, warning.Error())
	}
}

// read is Get, with progress.
func (s *server) read(ctx context.Context, path yangtree.Path, content yangtree.Content) (*yangtree.Node, error) {
	defer render.Busy(s.notes, "Reading from "+s.addr).Stop()
	return s.Get(ctx, path, content)
}

// needController refuses an agent, and says what only a controller does.
func (s *server) needController(does string) error {
	if !s.isController() {
		return fmt.Errorf("%s is an agent, and only a controller %s", s.addr, does)
	}
	return nil
}

func (s *server) isController() bool { return s.schema == schema.Network() }
