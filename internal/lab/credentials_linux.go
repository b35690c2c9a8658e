package lab

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/pathpulse/pathpulse/internal/lab/folder"
	"github.com/pathpulse/pathpulse/internal/lab/plan"
	"github.com/pathpulse/pathpulse/internal/lab/supervisor"
	"github.com/pathpulse/pathpulse/internal/pki"
)

func issueCredentials(f folder.Folder, t plan.Topology) error {
	ca, err := pki.OpenAuthority(f.Authority())
	if err != nil {
		return err
	}
	for _, role := range supervisor.ClientRoles {
		if err := ca.Issue(f.Client(role), role, supervisor.ClientName(role)); err != nil {
			return err
		}
		if err := addUser(f, role); err != nil {
			return err
		}
	}
	for i, node := range t.Nodes {
		if err := ca.Issue(f.Node(i, node.Name).TLS(), pki.Agent, node.Name, node.Agent.Addr().String()); err != nil {
			return fmt.Errorf("node %q: %w", node.Name, err)
		}
	}
	if err := ca.Issue(f.Controller().TLS(), pki.Controller, plan.Controller, plan.ControllerGNMI.Addr().String()); err != nil {
		return err
	}
	// So that the controller sees what "pathpulse revoke" writes.
	const list = "ca.crl"
	return os.Symlink(filepath.Join(f.Authority(), list), filepath.Join(f.Controller().TLS(), list))
}

// addUser lets a role's clients log in to the controller's NETCONF server.
func addUser(f folder.Folder, role pki.Role) error {
	if err := os.MkdirAll(f.Controller().State(), 0o700); err != nil {
		return err
	}
	if err := pki.NewSSHKey(f.SSHKey(role)); err != nil {
		return err
	}
	key, err := os.ReadFile(f.SSHKey(role) + ".pub")
	if err != nil {
		return err
	}
	user, err := pki.NewUser(supervisor.ClientName(role), role, key, nil)
	if err != nil {
		return err
	}
	return pki.UsersOf(f.Controller().State()).Put(user)
}
