package rig

import (
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
)

// Peer is another project's daemon.
type Peer struct {
	*Process
	// Ask gives it commands, as its own shell would.
	Ask func(commands ...string) (string, error)
}

// StartBIRD takes the inside of "protocol bfd".
func (n *Node) StartBIRD(bfd string) *Peer {
	n.t.Helper()
	socket := filepath.Join(n.Dir, "bird.ctl")
	p := &Peer{n.Start(n.Command(Tool(n.t, "bird", "bird2"), "-f", "-c", n.WriteBIRDConfig(bfd), "-s", socket)), func(words ...string) (string, error) {
		return n.Run(n.Command(Tool(n.t, "birdc", "bird2"), append([]string{"-s", socket}, words...)...))
	}}
	p.awaitAnswer("show status")
	return p
}

// WriteBIRDConfig writes the file that BIRD reads, and returns its path.
func (n *Node) WriteBIRDConfig(bfd string) string {
	return n.WriteFile("bird.conf", "log stderr all;\nrouter id 192.0.2.2;\nprotocol device {}\nprotocol bfd {\n"+bfd+"}\n")
}

// StartFRR starts one of FRR's daemons. Everything that it writes stays in the node's folder.
func (n *Node) StartFRR(daemon, config string) *Peer {
	n.t.Helper()
	program := Tool(n.t, "/usr/lib/frr/"+daemon, "frr")
	group, err := user.LookupGroup("frrvty") // FRR insists on its own group.
	Check(n.t, err)
	gid, err := strconv.ParseUint(group.Gid, 10, 32)
	Check(n.t, err)
	cmd := n.Command(program, "--user", "root", "--group", group.Name, "--log", "stdout", "--vty_port", "0",
		"--vty_socket", n.Dir, "--socket", filepath.Join(n.Dir, "zserv"), "--pid_file", filepath.Join(n.Dir, daemon+".pid"),
		"--config_file", n.WriteFile(daemon+".conf", config))
	if daemon == "bfdd" {
		cmd.Args = append(cmd.Args, "--bfdctl", filepath.Join(n.Dir, "bfdctl"))
	}
	cmd.SysProcAttr.Credential = &syscall.Credential{Gid: uint32(gid)}
	n.WriteFile("vtysh.conf", "")
	p := &Peer{n.Start(cmd), func(commands ...string) (string, error) {
		args := []string{"--vty_socket", n.Dir, "--config_dir", n.Dir, "--daemon", daemon}
		for _, command := range commands {
			args = append(args, "--command", command)
		}
		return n.Run(n.Command(Tool(n.t, "vtysh", "frr"), args...))
	}}
	n.t.Cleanup(func() { p.Stop() }) // It then removes its folder for crash logs.
	p.awaitAnswer("show version")
	return p
}

func (p *Peer) awaitAnswer(command string) {
	p.node.t.Helper()
	p.Await(func() error {
		_, err := p.Ask(command)
		return err
	})
}
