package agent_test

import (
	"bufio"
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/pathpulse/pathpulse/agent"
	"github.com/pathpulse/pathpulse/agent/internal/nstest"
	"github.com/pathpulse/pathpulse/internal/host/systemd"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiclient"
	"github.com/pathpulse/pathpulse/internal/testkit/systemdtest"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func write(t *testing.T, name, text string) string {
	file := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(file, []byte(text), 0o700); err != nil {
		t.Fatal(err)
	}
	return file
}

// supervise runs an agent as its command does.
func supervise(t *testing.T, c agent.Config) (stop func()) {
	c.StateDir, c.Insecure, c.Log = t.TempDir(), true, slog.New(slog.NewTextHandler(t.Output(), nil))
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if err := systemd.Supervise(ctx, c.Log, func(ready func(systemd.Check)) error { c.Ready = ready; return agent.Run(ctx, c) }); err != nil {
			t.Error(err)
		}
	})
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return stop
}

func TestAgentNotifiesSystemd(t *testing.T) {
	manager := systemdtest.Listen(t)
	stop := supervise(t, agent.Config{Name: "pe1", Listen: gnmiAddr})
	manager.Want("READY=1")
	client := must(gnmiclient.Dial(gnmiAddr, nil, schema.Router()))
	defer client.Close()
	if _, err := client.Get(t.Context(), yangtree.MustPath("/agent"), yangtree.StateOnly); err != nil {
		t.Error(err)
	}
	manager.Want("WATCHDOG=1", "WATCHDOG=1")
	stop()
	manager.WantStopping()
}

func TestHookFollowsARealSession(t *testing.T) {
	config := func(from, to string) string {
		return write(t, "router.yaml", fmt.Sprintf(`routing: {control-plane-protocols: {control-plane-protocol: [{type: bfdv1, name: main,
  bfd: {ip-mh: {session-groups: {session-group: [{source-addr: %s, dest-addr: %s, rx-ttl: 1, local-multiplier: 60}]}}}}]}}`, from, to))
	}
	lo := must(netlink.LinkByName("lo"))
	for _, prefix := range []string{"192.0.2.1/32", "192.0.2.2/32"} {
		nstest.AddAddress(t, lo, prefix)
		t.Cleanup(func() { _ = netlink.AddrDel(lo, must(netlink.ParseAddr(prefix))) })
	}
	program := write(t, "hook", "#!/bin/sh\necho \"$PATHPULSE_HOOK_NODE $PATHPULSE_HOOK_PREVIOUS_STATE>$PATHPULSE_HOOK_STATE $(cat)\" >\"$0.fifo\"")
	if err := syscall.Mkfifo(program+".fifo", 0o600); err != nil {
		t.Fatal(err)
	}
	fifo := must(os.OpenFile(program+".fifo", os.O_RDWR, 0))
	defer fifo.Close()
	if err := fifo.SetReadDeadline(time.Now().Add(time.Minute)); err != nil {
		t.Fatal(err)
	}
	runs := bufio.NewScanner(fifo)
	awaitRun := func(change, detail string) {
		t.Helper()
		for runs.Scan() {
			if line := runs.Text(); strings.HasPrefix(line, "pe1 ") && strings.Contains(line, change) && strings.Contains(line, detail) {
				return
			}
		}
		t.Fatalf("no run with %s and %s: %v", change, detail, runs.Err())
	}

	stop := supervise(t, agent.Config{
		Name: "pe1", Listen: gnmiAddr, ConfigFile: config("192.0.2.1", "192.0.2.2"),
		Hook: agent.Hook{Program: program, Timeout: time.Minute, Concurrency: 1},
	})
	stopPeer := supervise(t, agent.Config{Name: "pe2", Listen: "127.0.0.1:0", ConfigFile: config("192.0.2.2", "192.0.2.1")})
	awaitRun(">up", `"remote-address":"192.0.2.2"`)
	stopPeer()
	awaitRun("up>down", `"reason":"peer-admin-down"`)
	stop()
	must(fifo.WriteString("end\n"))
	if runs.Scan(); runs.Text() != "end" {
		t.Errorf("stopping ran the hook: %s", runs.Text())
	}
}

func TestBadHookIsRefusedAtStart(t *testing.T) {
	program := write(t, "hook", "#!/bin/sh\n")
	for want, hook := range map[string]agent.Hook{
		"no such file": {Program: program + " --flag", Timeout: time.Second, Concurrency: 1},
		"timeout":      {Program: program, Concurrency: 1},
		"concurrency":  {Program: program, Timeout: time.Second},
		"hold-down":    {Program: program, Timeout: time.Second, Concurrency: 1, HoldDown: -1},
	} {
		err := agent.Run(t.Context(), agent.Config{Name: "pe1", StateDir: t.TempDir(), Listen: gnmiAddr, Hook: hook})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
