package pki

import (
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"maps"
	"math/big"
	"slices"
	"strings"
	"time"
)

// Access is who may log in, who is revoked, and which certificates there are. Copies of it
// merge to the same result in any order, and no merge undoes a removal or a revocation.
type Access struct {
	Users   map[string]User
	Revoked RevokedNames
	// Issued lets any controller tell a typo from a holder, and lets one with the
	// authority's key find the serial numbers for a revoked name.
	Issued map[IssuedID]Issued
}

// IssuedID tells certificates apart.
type IssuedID struct {
	// Authority is a digest of the issuer's name, and Serial is hexadecimal.
	Authority string `json:"authority"`
	Serial    string `json:"serial"`
}

// Issued is what is known of a certificate.
type Issued struct {
	IssuedID
	Role     Role      `json:"role"`
	Name     string    `json:"name"`
	Enrolled time.Time `json:"enrolled"`
	Expires  time.Time `json:"expires"`
	// SHA256 is its fingerprint, which is all that an outside NATS server tells of a client's.
	SHA256 string `json:"sha256,omitzero"`
}

func (c Issued) holder() Peer { return Peer{c.Name, c.Role} }

func (c Issued) serial() (*big.Int, bool) { return new(big.Int).SetString(c.Serial, 16) }

func authorityID(rawName []byte) string {
	digest := sha256.Sum256(rawName)
	return hex.EncodeToString(digest[:8])
}

func issuedOf(cert *x509.Certificate) (Issued, error) {
	p, err := holder(cert)
	id := IssuedID{authorityID(cert.RawIssuer), strings.ToUpper(cert.SerialNumber.Text(16))}
	return Issued{id, p.Role, p.Name, enrolledAt(cert), cert.NotAfter.UTC(), fingerprint(cert)}, err
}

// NewAccess returns an empty Access.
func NewAccess() Access {
	return Access{Users: map[string]User{}, Revoked: RevokedNames{}, Issued: map[IssuedID]Issued{}}
}

// UserConflict is a name that two controllers of the first release gave different rights.
type UserConflict struct{ Kept, Dropped User }

// AddUser takes a user's entry, unless another of that name supersedes it.
func (a Access) AddUser(u User) (conflict UserConflict, found bool) {
	kept, known := a.Users[u.Name]
	if !known {
		a.Users[u.Name] = u
		return conflict, false
	}
	dropped := u
	if u.supersedes(kept) {
		kept, dropped = u, kept
	}
	a.Users[u.Name] = kept
	return UserConflict{kept, dropped}, kept.Added.IsZero() && !kept.sameRights(dropped)
}

func (a Access) merge(other Access) (conflicts []UserConflict) {
	a.Revoked.addAll(other.Revoked)
	maps.Copy(a.Issued, other.Issued)
	for _, u := range other.Users {
		if conflict, found := a.AddUser(u); found {
			conflicts = append(conflicts, conflict)
		}
	}
	return conflicts
}

// dropRevokedUsers removes each user who was removed, or whose role and name were revoked.
func (a Access) dropRevokedUsers() {
	for name, u := range a.Users {
		if a.Revoked.voids(Peer{name, u.Role}, u.Added) {
			// An older entry with another role must not take the place of this one.
			a.Revoked.Add(Revocation{anyLogin, name, u.Added})
		}
		if a.Revoked.voids(Peer{name, anyLogin}, u.Added) {
			delete(a.Users, name)
		}
	}
}

func (a Access) userList() []User {
	return slices.SortedFunc(maps.Values(a.Users), func(u, v User) int { return strings.Compare(u.Name, v.Name) })
}

func (a Access) issuedTo(p Peer) []Issued {
	var found []Issued
	for _, c := range a.Issued {
		if c.holder() == p {
			found = append(found, c)
		}
	}
	return found
}
