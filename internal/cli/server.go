package cli

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/internal/cli/render"
	"github.com/pathpulse/pathpulse/internal/clientctx"
	"github.com/pathpulse/pathpulse/internal/gnmiclient"
	"github.com/pathpulse/pathpulse/internal/schema"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

// requestTimeout bounds a command whose server connects but does not answer.
const requestTimeout = 2 * time.Minute

// clientFlags are the flags of every command that talks to a server.
type clientFlags struct {
	given  clientctx.Context
	output render.Format
}

func (f *clientFlags) addTo(cmd *cobra.Command) {
	f.output = render.FormatTable
	flags := cmd.PersistentFlags()
	flags.StringVar(&f.given.Server, "server", "", "`ADDR` (HOST:PORT) of a controller or an agent (default: the running lab)")
	flags.StringVar(&f.given.TLSDir, "tls-dir", "", "`DIR` with your ca.crt, tls.crt and tls.key")
	flags.BoolVar(&f.given.Insecure, "insecure", false, insecureHelp)
	flags.VarP(&f.output, "output", "o", "table, json or yaml")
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
}

func (f *clientFlags) connect(ctx context.Context) (*server, error) {
	c, err := f.context()
	if err != nil {
		return nil, err
	}
	client, err := c.Dial()
	if err != nil {
		return nil, err
	}
	s, err := client.Schema(ctx)
	if err != nil {
		client.Close()
		return nil, err
	}
	return &server{client, c.Server, s}, nil
}

// ask connects, and runs one bounded exchange with the server.
func (f *clientFlags) ask(cmd *cobra.Command, exchange func(context.Context, *server) error) error {
	ctx, cancel := context.WithTimeout(cmd.Context(), requestTimeout)
	defer cancel()
	s, err := f.connect(ctx)
	if err != nil {
		return err
	}
	defer s.Close()
	return exchange(ctx, s)
}

func (s *server) isController() bool { return s.schema == schema.Network() }
