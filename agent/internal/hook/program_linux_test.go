package hook

import (
	"context"
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/bus"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// script returns a program that runs in a folder of its own.
func script(t *testing.T, body string, netAdmin bool) (p *Program, dir string) {
	dir = t.TempDir()
	file := filepath.Join(dir, "my hook")
	if err := os.WriteFile(file, []byte("#!/bin/sh\ncd \"${0%/*}\"\n"+body), 0o700); err != nil {
		t.Fatal(err)
	}
	return must(NewProgram(file, netAdmin)), dir
}

func TestDetailsArriveAsData(t *testing.T) {
	t.Setenv("NOTIFY_SOCKET", "private")
	t.Setenv("PATHPULSE_AGENT_NATS", "private")
	p, dir := script(t, "cat >input; env >env", false)
	event := Event{Node: "pe1", State: bus.Down, Previous: bus.Up, Changes: 1,
		Session: bus.Session{Kind: bus.LSPIngress, Name: `a $HOME; "b" *`, Reason: bus.Timeout, Detail: "x\x00y"}}
	if err := p.Run(t.Context(), event); err != nil {
		t.Fatal(err)
	}
	var got Event
	if err := json.Unmarshal(must(os.ReadFile(filepath.Join(dir, "input"))), &got); err != nil || got != event {
		t.Errorf("got %+v, %v", got, err)
	}
	env := string(must(os.ReadFile(filepath.Join(dir, "env"))))
	for _, want := range []string{
		"NODE=pe1", "KIND=lsp-ingress", `NAME=a $HOME; "b" *`, "STATE=down", "PREVIOUS_STATE=up", "CHANGES=1", "REASON=timeout", "DETAIL=x\ufffdy",
	} {
		if !strings.Contains(env, "PATHPULSE_HOOK_"+want+"\n") {
			t.Errorf("%s is missing from\n%s", want, env)
		}
	}
	if strings.Contains(env, "=private") {
		t.Errorf("the agent's environment got through:\n%s", env)
	}
}

func TestFailureHasTheStatusAndTheEndOfTheOutput(t *testing.T) {
	p, _ := script(t, "seq 100000; echo no such route >&2; exit 3", false)
	err := p.Run(t.Context(), Event{})
	if err == nil || !strings.HasPrefix(err.Error(), "exit status 3: ") || !strings.HasSuffix(err.Error(), "no such route") || len(err.Error()) > 2*keptOutput {
		t.Errorf("got %v", err)
	}
}

func TestNoChildOutlivesARun(t *testing.T) {
	for ending, hangs := range map[string]bool{"wait": true, "exit": false} {
		p, dir := script(t, "exec 3>fifo; sleep 3600 & echo >&3; "+ending, false)
		if err := unix.Mkfifo(filepath.Join(dir, "fifo"), 0o600); err != nil {
			t.Fatal(err)
		}
		ctx, cancel := context.WithCancel(t.Context())
		result := make(chan error)
		go func() { result <- p.Run(ctx, Event{}) }()
		fifo := must(os.Open(filepath.Join(dir, "fifo")))
		if must(fifo.Read(make([]byte, 1))); hangs {
			cancel()
		}
		if err := <-result; hangs != (err != nil) || hangs && !strings.Contains(err.Error(), "ran out of time") {
			t.Errorf("%s: got %v", ending, err)
		}
		must(io.ReadAll(fifo)) // It ends once the child, which holds the other end, is gone.
		fifo.Close()
		cancel()
	}
}

func TestWhatCannotBeRunIsRefused(t *testing.T) {
	t.Chdir(t.TempDir())
	must(os.Create("plain")).Close()
	for file, want := range map[string]string{"missing": "no such file", "true": "no such file", "plain": "permission denied", ".": "is a directory"} {
		if _, err := NewProgram(file, false); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", file, err, want)
		}
	}
}

// The test runs itself as systemd runs the agent: not as root, with ambient capabilities.
func TestOnlyTheCapabilityThatIsAskedForIsInherited(t *testing.T) {
	const inside = "PATHPULSE_TEST_AMBIENT"
	if os.Getenv(inside) == "" {
		cmd := exec.Command("/proc/self/exe", "-test.run=^"+t.Name()+"$")
		cmd.Env = append(os.Environ(), inside+"=1")
		cmd.SysProcAttr = &syscall.SysProcAttr{
			Cloneflags:  unix.CLONE_NEWUSER | unix.CLONE_NEWNET,
			UidMappings: []syscall.SysProcIDMap{{ContainerID: 1000, HostID: os.Getuid(), Size: 1}},
			GidMappings: []syscall.SysProcIDMap{{ContainerID: 1000, HostID: os.Getgid(), Size: 1}},
			AmbientCaps: []uintptr{unix.CAP_NET_RAW, unix.CAP_NET_ADMIN},
		}
		if output, err := cmd.CombinedOutput(); cmd.Process == nil && os.Getenv("CI") == "" {
			t.Skip("this needs a user namespace:", err)
		} else if err != nil {
			t.Fatalf("%v: %s", err, output)
		}
		return
	}
	for netAdmin, want := range map[bool]string{false: "0000000000000000", true: "0000000000001000"} {
		p, dir := script(t, "grep -E 'Cap(Inh|Prm|Eff|Amb)' /proc/self/status >caps", netAdmin)
		if err := p.Run(t.Context(), Event{}); err != nil {
			t.Fatal(err)
		}
		if got := string(must(os.ReadFile(filepath.Join(dir, "caps")))); strings.Count(got, want) != 4 {
			t.Errorf("with netAdmin %v, got\n%s", netAdmin, got)
		}
	}
	if status := string(must(os.ReadFile("/proc/thread-self/status"))); !strings.Contains(status, "CapAmb:\t0000000000003000") {
		t.Errorf("the agent has lost its own:\n%s", status)
	}
}
