package lab

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/pathpulse/pathpulse/cmd/lab/folder"
	"github.com/pathpulse/pathpulse/cmd/lab/natsnode"
	"github.com/pathpulse/pathpulse/cmd/lab/plan"
	"github.com/pathpulse/pathpulse/cmd/lab/supervisor"
	"github.com/pathpulse/pathpulse/internal/pki"
)

func issueCredentials(f folder.Folder, t plan.Topology) error {
	ca, err := pki.OpenAuthority(f.Authority())
	if err != nil {
		return err
	}
	var clients []pki.Peer
	for _, role := range supervisor.ClientRoles {
		clients = append(clients, pki.Peer{Name: supervisor.ClientName(role), Role: role})
		if err := ca.Issue(f.Client(role), role, supervisor.ClientName(role)); err != nil {
			return err
		}
		if err := addUser(f, role, t.Controllers); err != nil {
			return err
		}
	}
	for i, node := range t.Nodes {
		if err := ca.Issue(f.Node(i, node.Name).TLS(), pki.Agent, node.Name, node.Agent.Addr().String()); err != nil {
			return fmt.Errorf("node %q: %w", node.Name, err)
		}
	}
	for _, c := range t.Controllers {
		dir := f.Server(c.Name).TLS()
		if err := ca.Issue(dir, pki.Controller, c.Name, c.Addr.String()); err != nil {
			return err
		}
		// So that the controller sees what "pathpulse revoke" and "pathpulse enrol" write.
		for _, name := range []string{"ca.crl", "issued"} {
			if err := os.Symlink(filepath.Join(f.Authority(), name), filepath.Join(dir, name)); err != nil {
				return err
			}
		}
	}
	for _, n := range t.NATS {
		if err := ca.Issue(f.Server(n.Name).TLS(), natsnode.Holder.Role, natsnode.Holder.Name, n.Addr.String()); err != nil {
			return err
		}
		if err := natsnode.WriteConfig(f.Server(n.Name), n, t, clients); err != nil {
			return err
		}
	}
	return nil
}

// addUser lets a role's clients log in to the controllers' NETCONF servers.
func addUser(f folder.Folder, role pki.Role, controllers []plan.Server) error {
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
	for _, c := range controllers {
		state := f.Server(c.Name).State()
		if err := os.MkdirAll(state, 0o700); err != nil {
			return err
		}
		if err := pki.UsersOf(state).Put(user); err != nil {
			return err
		}
	}
	return nil
}
