package supervisor

import (
	"os"
	"path/filepath"
	"strings"

	"github.com/pathpulse/pathpulse/cmd/lab/control"
	"github.com/pathpulse/pathpulse/cmd/lab/fabric"
	"github.com/pathpulse/pathpulse/cmd/lab/plan"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// ClientRoles are those that a lab has client certificates for.
var ClientRoles = []pki.Role{pki.Admin, pki.ReadOnly}

// ClientName returns the name of the user who has a role.
func ClientName(role pki.Role) string { return "lab-" + string(role) }

func (s *supervisor) status() *control.Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	status := &control.Status{
		Name:       s.Name,
		PID:        s.reaper.outerPID(os.Getpid()),
		Log:        s.Folder.Log(),
		Intent:     s.Folder.Intent(),
		Links:      []control.Link{},
		Unswitched: s.unswitched,
	}
	s.describeServers(status)
	for _, role := range ClientRoles {
		dir := s.Folder.Client(role)
		status.Credentials = append(status.Credentials, control.Credentials{
			Role: string(role), Dir: dir,
			CA: filepath.Join(dir, pki.CAFile), Cert: filepath.Join(dir, pki.CertFile), Key: filepath.Join(dir, pki.KeyFile),
			User: ClientName(role), SSHKey: s.Folder.SSHKey(role),
		})
	}
	for i, node := range s.Topology.Nodes {
		status.Nodes = append(status.Nodes, control.Node{Process: s.processStatus(s.agents[i]), Addresses: node.Loopbacks})
	}
	s.switches.describe(status)
	for _, link := range s.Topology.Links {
		status.Links = append(status.Links, s.linkStatus(link))
	}
	return status
}

func (s *supervisor) describeServers(status *control.Status) {
	var urls []string
	for _, h := range s.servers() {
		if door, ok := h.doors[nats]; ok {
			urls = append(urls, "tls://"+door)
		}
	}
	for i, h := range s.natsNodes {
		status.NATS = append(status.NATS, control.NATSNode{Process: s.processStatus(h), URL: urls[i]})
	}
	for _, h := range s.controllers {
		status.Controllers = append(status.Controllers, control.Controller{
			Process: s.processStatus(h), NATS: strings.Join(urls, ","), NETCONF: h.doors[netconf], Web: "http://" + h.doors[web] + "/",
		})
	}
	status.Controller = status.Controllers[0]
}

func (s *supervisor) processStatus(h *host) control.Process {
	p := control.Process{Name: h.name, Isolated: s.fabric.IsIsolated(h.name), Log: h.files.Log(), GNMI: h.doors[gnmi], Management: h.main.Addr()}
	if h.noAgent {
		return control.Process{Name: h.name, NoAgent: true, Management: h.main.Addr()}
	}
	if door, ok := h.doors[metrics]; ok {
		p.Metrics = "http://" + door + "/metrics"
	}
	switch {
	case h.process == nil:
	case h.process.running():
		p.Running, p.Paused, p.PID = true, h.process.paused, h.process.outerPID
	default:
		p.Exit = h.process.describeExit()
	}
	return p
}

func (s *supervisor) linkStatus(link plan.Link) control.Link {
	status := control.Link{
		Name: link.Name, A: link.A.Node, Z: link.Z.Node,
		AInterface: link.A.Interface, ZInterface: link.Z.Interface, CutFrom: []string{},
	}
	for _, from := range []string{link.A.Node, link.Z.Node} {
		d := fabric.Direction{Link: link.Name, From: from}
		s.describeImpairment(d, &status)
		if s.fabric.IsCut(d) {
			status.CutFrom = append(status.CutFrom, from)
		}
	}
	return status
}
