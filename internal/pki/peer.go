// Package pki makes, loads, checks and revokes the certificates with which
// controllers, agents and users know each other. A certificate's common name is its
// holder's name, and its organisational unit is the holder's role.
package pki

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
)

// Role says what the holder of a certificate may do.
type Role string

// The roles.
const (
	Admin      Role = "admin"
	ReadOnly   Role = "read-only"
	Controller Role = "controller"
	Agent      Role = "agent"
)

var roles = []Role{Admin, ReadOnly, Controller, Agent}

// serves reports whether holders of the role run servers.
func (r Role) serves() bool { return r == Controller || r == Agent }

// Peer is the holder of a certificate.
type Peer struct {
	Name string
	Role Role
}

// String returns the role and the quoted name, such as `agent "pe1"`.
func (p Peer) String() string { return fmt.Sprintf("%s %q", p.Role, p.Name) }

// PeerOf returns who is at the other end of a connection that was made with
// ServerTLS or ClientTLS, which have verified the certificate.
func PeerOf(state tls.ConnectionState) (Peer, error) {
	if len(state.PeerCertificates) == 0 {
		return Peer{}, errors.New("the peer showed no certificate")
	}
	return holder(state.PeerCertificates[0])
}

// holder insists on exactly one role, so that a certificate from an outside
// authority is never read as the more powerful of two.
func holder(cert *x509.Certificate) (Peer, error) {
	name := cert.Subject.CommonName
	if name == "" {
		return Peer{}, errors.New("the certificate has no common name (CN) to name its holder")
	}
	var held []Role
	for _, unit := range cert.Subject.OrganizationalUnit {
		if slices.Contains(roles, Role(unit)) {
			held = append(held, Role(unit))
		}
	}
	if len(held) != 1 {
		return Peer{}, fmt.Errorf("the certificate of %q must have exactly one of %q as organisational unit (OU)", name, roles)
	}
	return Peer{Name: name, Role: held[0]}, nil
}

// Is returns a check for ClientTLS that accepts the holder of a role and name.
// An empty name stands for any.
func Is(role Role, name string) func(Peer) error {
	return func(p Peer) error {
		switch {
		case p.Role == role && (name == "" || p.Name == name):
			return nil
		case name == "":
			return fmt.Errorf("the server's certificate is that of %s, not of any %s", p, role)
		default:
			return fmt.Errorf("the server's certificate is that of %s, not of %s", p, Peer{name, role})
		}
	}
}

// IsServer is a check for ClientTLS that accepts any controller or agent.
func IsServer(p Peer) error {
	if !p.Role.serves() {
		return fmt.Errorf("the server's certificate is that of %s, not of a controller or an agent", p)
	}
	return nil
}
