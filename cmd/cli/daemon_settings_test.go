package cli

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/cmd/settings"
)

func TestReferenceSettingsLoadAndNameEveryFlag(t *testing.T) {
	for daemon, fresh := range map[string]func() (*pflag.FlagSet, func() error){
		"agent":      func() (*pflag.FlagSet, func() error) { s := newAgentSettings(); return s.flags, s.load },
		"controller": func() (*pflag.FlagSet, func() error) { s := newControllerSettings(); return s.flags, s.load },
	} {
		load := func(args ...string) *pflag.FlagSet {
			flags, load := fresh()
			if err := flags.Parse(args); err != nil {
				t.Fatal(err)
			}
			if err := load(); err != nil {
				t.Fatal(err)
			}
			return flags
		}
		file := "../../deploy/" + daemon + ".yaml"
		args := []string{"--settings", file}
		if daemon == "agent" {
			args = append(args, "--name", "pe1")
		}
		if dir, _ := load(args...).GetString("state-dir"); dir != "/var/lib/pathpulse/"+daemon {
			t.Errorf("%s has the state directory %q", file, dir)
		}

		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		uncommented := regexp.MustCompile(`(?m)^#(\S)`).ReplaceAllString(string(text), "$1")
		load("--settings", write(t, filepath.Join(t.TempDir(), "all.yaml"), uncommented)).VisitAll(func(flag *pflag.Flag) {
			if !flag.Changed {
				t.Errorf("%s lacks %q", file, flag.Name)
			}
		})
	}
}

func TestControllerTakesSettingsFromAllThreeSources(t *testing.T) {
	isolate(t)
	file := write(t, "c.yaml", "state-dir: state\nlisten: overridden\nnats-listen: overridden\nweb: off")
	t.Setenv(settings.Variable("controller", "settings"), file)
	t.Setenv("PATHPULSE_CONTROLLER_NATS_LISTEN", "127.0.0.1:0")
	_, log := background(t, "controller", "--listen", "127.0.0.1:0")
	log.await(t, "controller started")
	if _, err := os.Stat("state/controller.lock"); err != nil {
		t.Error(err)
	}
}

func TestPacketPathAndLeaseReachTheAgent(t *testing.T) {
	for _, c := range []struct {
		variable, flags string
		path            bus.PacketPath
		lease           time.Duration
	}{
		{"", "", "", 10 * time.Second},
		{"", "--packet-path kernel --lease 2s", bus.Kernel, 2 * time.Second},
		{"sockets", "--lease 10m", bus.Sockets, 10 * time.Minute},
		{"sockets", "--packet-path auto", "", 10 * time.Second},
	} {
		t.Setenv("PATHPULSE_AGENT_PACKET_PATH", c.variable)
		s := newAgentSettings()
		if err := s.flags.Parse(strings.Fields("--name a --state-dir s --listen 127.0.0.1:0 " + c.flags)); err != nil {
			t.Fatal(err)
		}
		if err := s.load(); err != nil || s.config.PacketPath != c.path || s.config.Lease != c.lease {
			t.Errorf("%+v: got %q, %v and error %v", c, s.config.PacketPath, s.config.Lease, err)
		}
	}
}

func TestBadSettingsAreMisuse(t *testing.T) {
	isolate(t)
	for text, want := range map[string]string{
		"state-dir: s":               `--name is required; set "name" in a.yaml`,
		"\nlisen: x":                 `did you mean "listen"? (a.yaml:2)`,
		"log-level: loud":            "use debug, info, warn or error (a.yaml:1)",
		"packet-path: ebpf":          "use auto, kernel or sockets (a.yaml:1)",
		"lease: 10":                  "use a time from 2s to 10m, with its unit (a.yaml:1)",
		"lease: 1999ms":              "from 2s to 10m",
		"lease: 10m1s":               "from 2s to 10m",
		"name: a\nintent: some.yaml": `"intent": there is no such setting`,
	} {
		pathpulse(t, "agent", "--settings", write(t, "a.yaml", text)).exits(exitUsage).fails(want)
	}
	pathpulse(t, "agent", "--settings", "missing.yaml").exits(exitUsage).fails("missing.yaml: no such file")
}
