//go:build interop && linux

package vm

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	bpflink "github.com/cilium/ebpf/link"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// diagnosis is what the doctor found.
type diagnosis struct {
	t        *testing.T
	findings []finding
}

type finding struct{ Check, Status, Detail, Remedy string }

func (r router) doctor(args string) diagnosis {
	r.t.Helper()
	return r.doctorUnder("", args)
}

// doctorUnder runs the doctor by way of another command.
func (r router) doctorUnder(wrapper, args string) diagnosis {
	r.t.Helper()
	out, exit := r.try("%s %s doctor %s -o json", wrapper, rig.Binary(r.t), args) // A failed check fails the command.
	d := diagnosis{t: r.t}
	if err := json.Unmarshal([]byte(out), &d.findings); err != nil {
		r.t.Fatal(err, exit, out)
	}
	return d
}

// want wants a check to have a status, and a text in its detail or remedy.
func (d diagnosis) want(check, status, text string) {
	d.t.Helper()
	i := slices.IndexFunc(d.findings, func(f finding) bool { return f.Check == check })
	if i < 0 {
		d.t.Fatalf("%s is not among %+v", check, d.findings)
	}
	if f := d.findings[i]; f.Status != status || !strings.Contains(f.Detail+" "+f.Remedy, text) {
		d.t.Errorf("want %s with %q, got %+v", status, text, f)
	}
}

// hasTCX asks the kernel, with none of the agent's code.
func hasTCX() bool {
	const loopback = 1
	_, err := bpflink.QueryPrograms(bpflink.QueryOptions{Target: loopback, Attach: ebpf.AttachTCXIngress})
	return err == nil
}

// loadedPrograms returns the ids of the whole machine's eBPF programs.
func loadedPrograms() (ids []ebpf.ProgramID) {
	for id, err := ebpf.ProgramGetNextID(0); err == nil; id, err = ebpf.ProgramGetNextID(id) {
		ids = append(ids, id)
	}
	return ids
}

// This test is right for a kernel with tcx and for one without. It counts the machine's
// programs, and so is not parallel.
func TestDoctorSaysWhatAnAgentFindsOfTheKernelPath(t *testing.T) {
	path, status, demanded, words := "kernel", "ok", "ok", "were loaded"
	if !hasTCX() {
		path, status, demanded, words = "sockets", "warning", "failed", "the kernel path does not work"
	}
	t.Log("the agent should use", path)
	a, z := newRouter(t, "a", 1), newRouter(t, "z", 2)
	l := connect(a, z)
	agent := a.StartAgent(config("ip-sh: {sessions: {session: " + entries(fmt.Sprintf("interface: %v, dest-addr: %s", l, l.addr(z))) + "}}"))
	z.StartAgent(config("ip-sh: {sessions: {session: " + entries(fmt.Sprintf("interface: %v, dest-addr: %s", l, l.addr(a))) + "}}"))
	session := watched{t, agent.Client, agent.Sessions()[0].Name}
	onItsPath := func(s rig.Session) bool { return isUp(s) && s.PacketPath == path }
	up := session.await(onItsPath)
	const listLinks = "ls /proc/sys/net/ipv4/conf"
	interfaces, programs := a.sh(listLinks), loadedPrograms()

	running := "agent --name a --insecure --listen 127.0.0.1:9339 --state-dir " + agent.StateDir
	a.doctor("").want("packet-path", status, words)
	a.doctor(running+" --packet-path kernel").want("packet-path", demanded, words)
	a.doctorUnder("setpriv --bounding-set=-sys_admin", running).want("packet-path", status, words)
	a.doctorUnder("setpriv --bounding-set=-sys_admin,-bpf", running).want("packet-path", "warning", "not tried, since this process lacks CAP_BPF")

	if now := a.sh(listLinks); now != interfaces {
		t.Errorf("the interfaces were %q, and are %q", interfaces, now)
	}
	rig.Eventually(t, func() error { // The kernel frees programs a little later.
		if now := loadedPrograms(); slices.ContainsFunc(now, func(id ebpf.ProgramID) bool { return !slices.Contains(programs, id) }) {
			return fmt.Errorf("the programs were %v, and are %v", programs, now)
		}
		return nil
	})
	session.holds(up...)
	session.await(onItsPath)
}
