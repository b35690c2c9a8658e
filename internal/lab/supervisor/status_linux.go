package supervisor

import (
	"os"
	"path/filepath"

	"github.com/pathpulse/pathpulse/internal/lab/control"
	"github.com/pathpulse/pathpulse/internal/lab/fabric"
	"github.com/pathpulse/pathpulse/internal/lab/plan"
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
		Controller: control.Controller{Process: s.hosts[plan.Controller].status(), NATS: "tls://" + s.natsDoor, NETCONF: s.netconfDoor, Web: "http://" + s.webDoor + "/"},
		Links:      []control.Link{},
		Unswitched: s.unswitched,
	}
	for _, role := range ClientRoles {
		dir := s.Folder.Client(role)
		status.Credentials = append(status.Credentials, control.Credentials{
			Role: string(role), Dir: dir,
			CA: filepath.Join(dir, pki.CAFile), Cert: filepath.Join(dir, pki.CertFile), Key: filepath.Join(dir, pki.KeyFile),
			User: ClientName(role), SSHKey: s.Folder.SSHKey(role),
		})
	}
	for _, node := range s.Topology.Nodes {
		status.Nodes = append(status.Nodes, control.Node{Name: node.Name, Addresses: node.Loopbacks, Process: s.hosts[node.Name].status()})
	}
	s.switches.describe(status)
	for _, link := range s.Topology.Links {
		status.Links = append(status.Links, s.linkStatus(link))
	}
	return status
}

func (h *host) status() control.Process {
	p := control.Process{Log: h.files.Log(), GNMI: h.door, Management: h.gnmi.Addr()}
	switch {
	case h.process == nil:
	case h.process.running():
		p.Running, p.PID = true, h.process.outerPID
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
		if s.fabric.IsCut(fabric.Direction{Link: link.Name, From: from}) {
			status.CutFrom = append(status.CutFrom, from)
		}
	}
	return status
}
