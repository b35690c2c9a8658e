//go:build interop && linux

package interop

import (
	"encoding/json"
	"fmt"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// frr is FRR's bfdd, with the zebra that tells it of interfaces.
type frr struct {
	t     *testing.T
	node  *rig.Node
	peers []string
}

// startFRR takes the arguments of bfdd's "peer" commands.
func startFRR(t *testing.T, node *rig.Node, peers ...string) *frr {
	t.Helper()
	f := &frr{t, node, peers}
	f.start("zebra")
	f.start("bfdd")
	f.retime(300, 300)
	return f
}

func (f *frr) start(daemon string) {
	f.t.Helper()
	program := rig.Tool(f.t, "/usr/lib/frr/"+daemon, "frr")
	// FRR insists on its own group, and everything that it writes stays in the node's folder.
	group, err := user.LookupGroup("frrvty")
	rig.Check(f.t, err)
	gid, err := strconv.ParseUint(group.Gid, 10, 32)
	rig.Check(f.t, err)
	dir := f.node.Dir
	cmd := f.node.Command(program, "--user", "root", "--group", group.Name, "--log", "stdout", "--vty_port", "0",
		"--vty_socket", dir, "--socket", filepath.Join(dir, "zserv"), "--pid_file", filepath.Join(dir, daemon+".pid"),
		"--config_file", f.node.WriteFile(daemon+".conf", ""))
	if daemon == "bfdd" {
		cmd.Args = append(cmd.Args, "--bfdctl", filepath.Join(dir, "bfdctl"))
	}
	cmd.SysProcAttr.Credential = &syscall.Credential{Gid: uint32(gid)}
	p := f.node.Start(cmd)
	f.t.Cleanup(func() { p.Stop() }) // It then removes its folder for crash logs.
	p.Await(func() error {
		_, err := f.vtysh(daemon, "show version")
		return err
	})
}

func (f *frr) vtysh(daemon string, commands ...string) (string, error) {
	f.t.Helper()
	f.node.WriteFile("vtysh.conf", "")
	args := []string{"--vty_socket", f.node.Dir, "--config_dir", f.node.Dir, "--daemon", daemon}
	for _, command := range commands {
		args = append(args, "--command", command)
	}
	return f.node.Run(f.node.Command(rig.Tool(f.t, "vtysh", "frr"), args...))
}

func (f *frr) retime(tx, rx int) {
	f.t.Helper()
	commands := []string{"configure terminal", "bfd"}
	for _, peer := range f.peers {
		commands = append(commands, "peer "+peer, fmt.Sprint("detect-multiplier ", multiplier),
			fmt.Sprint("transmit-interval ", tx), fmt.Sprint("receive-interval ", rx), "exit")
	}
	if out, err := f.vtysh("bfdd", commands...); err != nil {
		f.t.Fatal(err, out)
	}
}

func (f *frr) sessions() (views []peerView) {
	f.t.Helper()
	out, err := f.vtysh("bfdd", "show bfd peers json")
	rig.Check(f.t, err)
	var peers []struct {
		Status           string
		Tx               int `json:"transmit-interval"`
		Rx               int `json:"receive-interval"`
		RemoteTx         int `json:"remote-transmit-interval"`
		RemoteRx         int `json:"remote-receive-interval"`
		RemoteMultiplier int `json:"remote-detect-multiplier"`
	}
	rig.Check(f.t, json.Unmarshal([]byte(out), &peers))
	for _, p := range peers {
		views = append(views, peerView{p.Status, max(p.Tx, p.RemoteRx), p.RemoteMultiplier * max(p.Rx, p.RemoteTx)})
	}
	return views
}

// falls returns how often its sessions have gone down.
func (f *frr) falls() (total int) {
	f.t.Helper()
	out, err := f.vtysh("bfdd", "show bfd peers counters json")
	rig.Check(f.t, err)
	var peers []struct {
		Down *int `json:"session-down"`
	}
	rig.Check(f.t, json.Unmarshal([]byte(out), &peers))
	for _, p := range peers {
		if p.Down == nil {
			f.t.Fatalf("a counter is missing from %s", out)
		}
		total += *p.Down
	}
	return total
}
