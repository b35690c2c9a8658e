package rig

import (
	"encoding/json"
	"path/filepath"
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
)

// agentAddr is free in every node, since each has a loopback of its own.
const agentAddr = "127.0.0.1:9339"

// Agent is a lone pathpulse agent. A node has at most one.
type Agent struct {
	*Process
	*Client
	// Program is the binary that the next Restart runs.
	Program    string
	StateDir   string
	configFile string
	flags      []string
}

// StartAgent runs an agent with the node's name, and waits until it serves.
// The config is YAML or RFC 7951 JSON.
func (n *Node) StartAgent(config string, flags ...string) *Agent {
	n.t.Helper()
	return n.StartAgentOf(Binary(n.t), config, flags...)
}

// StartAgentOf is StartAgent with another binary, such as that of the last release.
func (n *Node) StartAgentOf(program, config string, flags ...string) *Agent {
	n.t.Helper()
	a := &Agent{Program: program, Client: n.Dial(agentAddr, nil), StateDir: filepath.Join(n.Dir, "state"), configFile: n.writeConfig("startup", config), flags: flags}
	a.launch(n, "--config", a.configFile)
	return a
}

// Restart runs an agent that was stopped or killed again, with the same state
// directory and flags, and no config file. Further flags override those.
func (a *Agent) Restart(flags ...string) {
	a.node.t.Helper()
	a.launch(a.node, flags...)
}

// RestartWithFile is Restart with the config file that the agent first had.
func (a *Agent) RestartWithFile() {
	a.node.t.Helper()
	a.launch(a.node, "--config", a.configFile)
}

func (a *Agent) launch(n *Node, flags ...string) {
	n.t.Helper()
	args := []string{"agent", "--name", n.Name, "--state-dir", a.StateDir, "--listen", agentAddr, "--insecure"}
	a.Process = n.Start(n.Command(a.Program, slices.Concat(args, a.flags, flags)...))
	a.Await(func() error {
		_, err := a.Get("/agent", gnmi.GetRequest_STATE)
		return err
	})
}

func (n *Node) writeConfig(name, config string) string {
	n.t.Helper()
	if strings.HasPrefix(config, "{") {
		return n.WriteFile(name+".json", config)
	}
	return n.WriteFile(name+".yaml", config)
}

// CLI runs a client command against the agent, and returns its output.
func (a *Agent) CLI(args ...string) (string, error) {
	n := a.node
	return n.Run(n.Command(Binary(n.t), append(args, "--server", agentAddr, "--insecure")...))
}

// Apply replaces the agent's config, with "pathpulse apply", however much that removes.
func (a *Agent) Apply(config string) error {
	a.node.t.Helper()
	_, err := a.CLI("apply", "--allow-removal", a.node.writeConfig("applied", config))
	return err
}

// Sessions reads the sessions over gNMI. It starts no process, so it is the one
// to poll.
func (a *Agent) Sessions() []Session {
	t := a.node.t
	t.Helper()
	var list struct{ Session []Session }
	Check(t, a.Read("/sessions", &list))
	return list.Session
}

// ShowSessions returns what "pathpulse show sessions" prints.
func (a *Agent) ShowSessions() (sessions []Session) {
	a.node.t.Helper()
	a.show("sessions", &sessions)
	return sessions
}

// ShowAgent returns what "pathpulse show agent" prints.
func (a *Agent) ShowAgent() (state AgentState) {
	a.node.t.Helper()
	a.show("agent", &state)
	return state
}

func (a *Agent) show(what string, into any) {
	t := a.node.t
	t.Helper()
	out, err := a.CLI("show", what, "-o", "json")
	Check(t, err)
	Check(t, json.Unmarshal([]byte(out), into))
}
