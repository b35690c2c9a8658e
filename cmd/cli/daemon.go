package cli

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/agent"
	"github.com/pathpulse/pathpulse/controller"
	"github.com/pathpulse/pathpulse/internal/host/priority"
	"github.com/pathpulse/pathpulse/internal/host/reclaim"
	"github.com/pathpulse/pathpulse/internal/host/systemd"
)

func agentCommand() *cobra.Command {
	s := newAgentSettings()
	cmd := &cobra.Command{
		Use:   "agent --name NAME --state-dir DIR --listen ADDR",
		Short: "Run BFD and LSP Ping on this router",
		Long: `Run BFD and LSP Ping on this router.

SIGTERM or SIGINT stops the agent, which tells its peers. SIGUSR2 ends it for a
restart: the kernel keeps its sessions up, and an agent that starts within the
lease adopts them.`,
		Example: "  pathpulse agent --name pe1 --config pe1.yaml --state-dir /var/lib/pathpulse/agent --listen 127.0.0.1:9339\n" +
			"  pathpulse agent --settings /etc/pathpulse/agent.yaml",
	}
	return daemon(cmd, &s.daemonSettings, s.load, untilStopOrRestart, func(ctx context.Context, log *slog.Logger, ready func(systemd.Check)) error {
		s.config.Log, s.config.Ready = log, ready
		priority.RaiseProcess()
		go reclaim.Run(ctx)
		return agent.Run(ctx, s.config)
	})
}

// untilStopOrRestart is untilSignalled, but that SIGUSR2 too ends the context, with
// the cause agent.ErrRestart.
func untilStopOrRestart(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, restart := context.WithCancelCause(ctx)
	ctx, stop := untilSignalled(ctx)
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGUSR2)
	go func() {
		defer signal.Stop(signals)
		select {
		case <-signals:
			restart(agent.ErrRestart)
		case <-ctx.Done():
			restart(nil)
		}
	}()
	return ctx, stop
}

func controllerCommand() *cobra.Command {
	s := newControllerSettings()
	cmd := &cobra.Command{
		Use:   "controller --state-dir DIR --listen ADDR",
		Short: "Configure the agents from intent, and turn their reports into incidents",
		Example: "  pathpulse controller --intent network.yaml --state-dir /var/lib/pathpulse/controller --listen :9339 --nats-listen :4222\n" +
			"  pathpulse controller --settings /etc/pathpulse/controller.yaml",
	}
	return daemon(cmd, &s.daemonSettings, s.load, untilSignalled, func(ctx context.Context, log *slog.Logger, ready func(systemd.Check)) error {
		s.config.Log, s.config.Ready = log, ready
		go reclaim.Run(ctx)
		return controller.Run(ctx, s.config)
	})
}

type (
	untilFunc func(context.Context) (context.Context, context.CancelFunc)
	serveFunc func(ctx context.Context, log *slog.Logger, ready func(systemd.Check)) error
)

// daemon makes cmd load its settings and then serve, with a log on standard error,
// until a signal comes.
func daemon(cmd *cobra.Command, s *daemonSettings, load func() error, until untilFunc, serve serveFunc) *cobra.Command {
	cmd.Flags().AddFlagSet(s.flags)
	cmd.Args = cobra.NoArgs
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := load(); err != nil {
			return err
		}
		ctx, stop := until(cmd.Context())
		defer stop()
		log := slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: s.level.Level}))
		return systemd.Supervise(ctx, log, func(ready func(systemd.Check)) error { return serve(ctx, log, ready) })
	}
	return cmd
}
