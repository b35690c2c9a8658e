// Package control is how lab commands talk to a running lab: JSON values over a
// Unix socket in the lab's folder, one request to a connection.
package control

import (
	"net/netip"
	"strings"
	"syscall"

	"github.com/pathpulse/pathpulse/cmd/lab/impair"
	"github.com/pathpulse/pathpulse/cmd/lab/labelswitch"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Op is what a Request asks for.
type Op string

// The operations.
const (
	OpStatus  Op = "status"
	OpCut     Op = "cut"     // Link, and only what Node sends if it is set
	OpHeal    Op = "heal"    // Link, or every link
	OpMTU     Op = "mtu"     // Link and MTU
	OpImpair  Op = "impair"  // Link gets Impairment, and only for what Node sends if it is set
	OpProgram Op = "program" // Node swaps Label for Labels, and sends on Link
	OpCircuit Op = "circuit" // Node's Interface takes State
	OpStop    Op = "stop"
	OpStart   Op = "start"
	OpPause   Op = "pause"
	OpResume  Op = "resume"
	OpIsolate Op = "isolate" // Node leaves the management network
	OpRejoin  Op = "rejoin"
	OpExec    Op = "exec"
	OpDown    Op = "down"
)

// Request is the first value on a connection.
type Request struct {
	Op        Op         `json:"op"`
	Node      string     `json:"node,omitempty"`
	Link      string     `json:"link,omitempty"`
	MTU       int        `json:"mtu,omitempty"`
	Label     mpls.Label `json:"label,omitempty"`
	Labels    string     `json:"labels,omitempty"`
	Interface string     `json:"interface,omitempty"`
	State     string     `json:"state,omitempty"`
	Command   *Command   `json:"command,omitempty"`

	Impairment impair.Impairment `json:"impairment,omitzero"`
}

// Command is a program to run in a node, on the caller's standard streams. Its
// fields are octets because JSON would mangle a string that is not UTF-8.
type Command struct {
	Path, Dir []byte
	Args, Env [][]byte
}

// Signal may follow an OpExec request, any number of times.
type Signal struct {
	Signal syscall.Signal `json:"signal"`
}

// Response is the one answer to a Request.
type Response struct {
	Error    string  `json:"error,omitempty"`
	Status   *Status `json:"status,omitempty"`
	ExitCode int     `json:"exit-code,omitempty"`
}

// Status describes a lab. It is the output of "lab status -o json".
type Status struct {
	Name string `json:"name"`
	// PID and Log are the supervisor's.
	PID int    `json:"pid"`
	Log string `json:"log"`
	// Intent is the file with the completed intent.
	Intent string `json:"intent"`
	Switch Switch `json:"switch"`
	// Controller is the first of Controllers. NATS is set only in a cluster.
	Controller  Controller    `json:"controller"`
	Controllers []Controller  `json:"controllers"`
	NATS        []NATSNode    `json:"nats,omitempty"`
	Credentials []Credentials `json:"credentials"`
	Nodes       []Node        `json:"nodes"`
	Links       []Link        `json:"links"`
	// Unswitched says which LSPs of the intent the lab cannot carry, and why.
	Unswitched []string `json:"unswitched,omitempty"`
}

// Servers returns the controllers and the NATS nodes.
func (s *Status) Servers() (servers []Process) {
	for _, c := range s.Controllers {
		servers = append(servers, c.Process)
	}
	for _, n := range s.NATS {
		servers = append(servers, n.Process)
	}
	return servers
}

// GNMI returns the controllers' addresses as --server takes them.
func (s *Status) GNMI() string {
	addresses := make([]string, len(s.Controllers))
	for i, c := range s.Controllers {
		addresses[i] = c.GNMI
	}
	return strings.Join(addresses, ",")
}

// SwitchKind names an implementation of the label switch.
type SwitchKind string

// The label switches.
const (
	Builtin SwitchKind = "builtin"
	OVS     SwitchKind = "ovs"
)

// Switch is what switches the lab's labels.
type Switch struct {
	Kind SwitchKind `json:"kind"`
	// PID and Log are those of ovs-vswitchd, and RunDir is its OVS_RUNDIR.
	PID    int    `json:"pid,omitempty"`
	Log    string `json:"log,omitempty"`
	RunDir string `json:"run-dir,omitempty"`
}

// Process is an agent, a controller or a NATS node.
type Process struct {
	Name    string `json:"name"`
	Running bool   `json:"running"`
	Paused  bool   `json:"paused,omitempty"`
	// NoAgent says that it is a router which has no process.
	NoAgent bool `json:"no-agent,omitempty"`
	// Isolated says that it is cut off from the management network.
	Isolated bool `json:"isolated,omitempty"`
	// PID is as the machine sees it, outside the lab.
	PID int `json:"pid,omitempty"`
	// Exit says how it ended, unless "lab stop" did it.
	Exit string `json:"exit,omitempty"`
	Log  string `json:"log"`
	// GNMI and the URL of Metrics reach it from the machine. A NATS node has neither.
	GNMI    string `json:"gnmi,omitempty"`
	Metrics string `json:"metrics,omitempty"`
	// Management is its address inside the lab.
	Management netip.Addr `json:"management"`
}

// Controller is one of the lab's controllers.
type Controller struct {
	Process
	// NATS is the URL of its NATS server, or those of the cluster with commas between.
	NATS    string `json:"nats"`
	NETCONF string `json:"netconf"`
	// Web is the URL of its web page.
	Web string `json:"web"`
}

// NATSNode is a member of the lab's NATS cluster.
type NATSNode struct {
	Process
	URL string `json:"url"`
}

// Node is a router and its agent.
type Node struct {
	Process
	Addresses []netip.Addr `json:"addresses"`
	// Switch is set with the built-in switch, and Bridge with Open vSwitch.
	Switch *labelswitch.Counters `json:"switch,omitempty"`
	Bridge string                `json:"bridge,omitempty"`
}

// Link is a wire between the nodes A and Z.
type Link struct {
	Name       string `json:"name"`
	A          string `json:"a"`
	Z          string `json:"z"`
	AInterface string `json:"a-interface"`
	ZInterface string `json:"z-interface"`
	// CutFrom lists the ends whose frames are dropped.
	CutFrom []string `json:"cut-from"`
	// Impairments has each direction that is impaired, or has been.
	Impairments []Impaired `json:"impairments,omitempty"`
}

// Impaired is one direction of a link. Its counters outlast its impairment.
type Impaired struct {
	From string `json:"from"`
	impair.Impairment
	impair.Counters
}

// Active reports whether the direction is impaired now.
func (i Impaired) Active() bool { return i.Impairment != impair.Impairment{} }

// Credentials are the files that an outside client needs for one role.
type Credentials struct {
	Role string `json:"role"`
	Dir  string `json:"tls-dir"`
	CA   string `json:"ca"`
	Cert string `json:"cert"`
	Key  string `json:"key"`
	// User and SSHKey are for the controller's NETCONF server.
	User   string `json:"user"`
	SSHKey string `json:"ssh-key"`
}
