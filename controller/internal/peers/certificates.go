package peers

import "github.com/pathpulse/pathpulse/internal/pki"

// Certificates is what a controller says so that those without the authority's key get
// renewals from one that has it. Each field is PEM, and none is secret.
type Certificates struct {
	// Own is the controller's chain, and Authority the certificate whose key it has, if any.
	Own       string `json:"own,omitzero"`
	Authority string `json:"authority,omitzero"`
	// Wanted are its users' certificates that wait to be renewed.
	Wanted string `json:"wanted,omitzero"`
	// Renewed are the successors that it has issued for the other controllers.
	Renewed string `json:"renewed,omitzero"`
}

// SetCertificates changes what this controller says of certificates. A change is said at once.
func (g *Group) SetCertificates(c Certificates) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.self.Certificates != c {
		g.self.Certificates = c
		g.send(presenceSubject, g.self)
	}
}

// Others returns what each other controller last said of itself.
func (g *Group) Others() map[string]Presence {
	g.mu.Lock()
	defer g.mu.Unlock()
	others := make(map[string]Presence, len(g.peers))
	for name, p := range g.peers {
		others[name] = p.Presence
	}
	return others
}

// isRevoked goes by our own lists, whatever role the other controller claims.
func (g *Group) isRevoked(p Presence) bool {
	chain, err := pki.DecodeCertificates([]byte(p.Certificates.Own))
	return err == nil && g.config.Identity != nil && g.config.Identity.CheckRevoked(chain...) != nil
}

// markOwnRevocation leaves a leader's role alone: a controller that is alone goes on leading.
func (g *Group) markOwnRevocation(self *Presence) {
	switch revoked := g.isRevoked(*self); {
	case revoked && self.Role == Standby:
		self.Role = Revoked
	case !revoked && self.Role == Revoked:
		self.Role = Standby
	}
}
