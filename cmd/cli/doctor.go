package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pathpulse/pathpulse/agent"
	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/cmd/doctor"
	"github.com/pathpulse/pathpulse/cmd/settings"
	"github.com/pathpulse/pathpulse/internal/host/vrf"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// settingsDir is where the package installs the daemons' settings.
var settingsDir = "/etc/pathpulse"

// patient is a daemon that the doctor can examine.
type patient struct {
	*daemonSettings
	load     func() error
	describe func() doctor.Daemon
}

func patients() []patient {
	a, c := newAgentSettings(), newControllerSettings()
	return []patient{{&a.daemonSettings, a.load, a.describe}, {&c.daemonSettings, c.load, c.describe}}
}

func (s *agentSettings) describe() doctor.Daemon {
	c := &s.config
	return doctor.Daemon{
		Role: pki.Agent, Name: c.Name, StateDir: c.StateDir, TLSDir: c.TLSDir, Insecure: c.Insecure, NATS: c.NATS, PacketPath: c.PacketPath,
		TryKernel: agent.TryKernelPath, VRF: vrf.Management(c.ManagementVRF, nil),
		Ports: []doctor.Port{{Setting: "listen", Addr: c.Listen}, {Setting: "netconf", Addr: c.NETCONF}, {Setting: "http", Addr: c.HTTP}},
		Files: []doctor.File{{Setting: "config", Path: c.ConfigFile}, {Setting: "yang-dir", Path: c.YANGDir}, {Setting: "hook", Path: c.Hook.Program, Program: true}},
	}
}

func (s *controllerSettings) describe() doctor.Daemon {
	c := s.config
	if host, _, err := net.SplitHostPort(c.Listen); err == nil && c.NATS == "" && c.NATSListen == "" {
		c.NATSListen = net.JoinHostPort(host, "4222")
	}
	return doctor.Daemon{
		Role: pki.Controller, StateDir: c.StateDir, TLSDir: c.TLSDir, Insecure: c.Insecure, NATS: c.NATS,
		Ports: []doctor.Port{
			{Setting: "listen", Addr: c.Listen}, {Setting: "nats-listen", Addr: c.NATSListen}, {Setting: "netconf", Addr: c.NETCONF},
			{Setting: "http", Addr: c.HTTP}, {Setting: "web", Addr: c.Web, Optional: c.WebOptional},
		},
		Files: []doctor.File{{Setting: "intent", Path: c.IntentFile}, {Setting: "yang-dir", Path: c.YANGDir}},
	}
}

func doctorCommand() *cobra.Command {
	output := render.FormatTable
	cmd := group("doctor", "Check this machine and the daemons' settings, and say how to mend what is wrong")
	cmd.Example = "  sudo pathpulse doctor\n  sudo pathpulse doctor agent --settings /etc/pathpulse/agent.yaml -o json"
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		installed := slices.DeleteFunc(patients(), func(p patient) bool { return !p.useInstalled() })
		return runDoctor(cmd, output, installed...)
	}
	addOutputFlag(cmd, &output)
	for _, p := range patients() {
		sub := &cobra.Command{
			Use:   p.daemon,
			Short: fmt.Sprintf("Check what the %s needs, given its flags, environment or settings", p.daemon),
			Args:  cobra.NoArgs,
			RunE: func(cmd *cobra.Command, _ []string) error {
				given := false
				p.flags.VisitAll(func(flag *pflag.Flag) { given = given || flag.Changed })
				if !given {
					p.useInstalled()
				}
				return runDoctor(cmd, output, p)
			},
		}
		sub.Flags().AddFlagSet(p.flags)
		cmd.AddCommand(sub)
	}
	return cmd
}

// runDoctor catches signals, so that a trial of the kernel gets to clean up.
func runDoctor(cmd *cobra.Command, output render.Format, patients ...patient) error {
	ctx, stop := untilSignalled(cmd.Context())
	defer stop()
	findings := examine(ctx, patients...)
	if ctx.Err() != nil {
		return errors.New("interrupted")
	}
	return report(cmd.OutOrStdout(), output, findings)
}

// useInstalled makes the installed settings the default, and reports whether there are any.
func (p patient) useInstalled() bool {
	file := filepath.Join(settingsDir, p.daemon+".yaml")
	_, err := os.Stat(file)
	return !errors.Is(err, fs.ErrNotExist) && p.flags.Lookup(settings.FileFlag).Value.Set(file) == nil
}

func examine(ctx context.Context, patients ...patient) []doctor.Finding {
	faults, anyHasRun := make([]error, len(patients)), false
	for i, p := range patients {
		faults[i] = p.load()
		anyHasRun = anyHasRun || p.describe().HasRun()
	}
	var findings []doctor.Finding
	for i, p := range patients {
		own := p.examine(ctx, faults[i])
		// The package installs the settings of both daemons, and most machines run one.
		if d := p.describe(); anyHasRun && d.StateDir != "" && !d.HasRun() {
			for j, f := range own {
				if f.Status == doctor.Failed {
					own[j].Status, own[j].Detail = doctor.Warning, fmt.Sprintf("%s (no %s has run here)", f.Detail, p.daemon)
				}
			}
		}
		findings = append(findings, own...)
	}
	if len(patients) == 0 {
		return doctor.Machine(agent.TryKernelPath)
	}
	// Where an agent is examined, its own checks stand for the machine's of those names.
	machine := slices.DeleteFunc(doctor.Machine(nil), func(f doctor.Finding) bool {
		return f.Check == "privileges" || f.Check == "packet-sockets"
	})
	return append(machine, findings...)
}

func (p patient) examine(ctx context.Context, fault error) (findings []doctor.Finding) {
	f := doctor.Finding{Subject: p.daemon, Check: "settings", Status: doctor.OK, Detail: "the flags and the environment are valid"}
	if fault == nil {
		if file := p.flags.Lookup(settings.FileFlag).Value.String(); file != "" {
			f.Detail = file + " is valid"
		}
		return append([]doctor.Finding{f}, doctor.Examine(ctx, p.describe())...)
	}
	f.Status, f.Remedy = doctor.Failed, fmt.Sprintf("correct it; `pathpulse %s --help` lists the settings", p.daemon)
	if errors.Is(fault, fs.ErrPermission) {
		f.Remedy = "run the doctor with sudo"
	}
	for f.Detail = range strings.SplitSeq(fault.Error(), "\n") {
		findings = append(findings, f)
	}
	return findings
}

// report prints the findings, and fails if any check has.
func report(w io.Writer, format render.Format, findings []doctor.Finding) (err error) {
	rows, failures := [][]string{{"SUBJECT", "CHECK", "STATUS", "DETAIL"}}, 0
	for _, f := range findings {
		if rows = append(rows, []string{f.Subject, f.Check, string(f.Status), f.Detail}); f.Remedy != "" {
			rows = append(rows, []string{" ", " ", " ", "-> " + f.Remedy})
		}
		if f.Status == doctor.Failed {
			failures++
		}
	}
	if format == render.FormatTable {
		err = render.Table(w, rows)
	} else {
		err = format.Encode(w, findings)
	}
	if err == nil && failures > 0 {
		err = fmt.Errorf("%s failed", render.Counted(failures, "check"))
	}
	return err
}
