package budget

import (
	"fmt"
	"sync"

	"github.com/pathpulse/pathpulse/internal/pki"
)

// Group is the clients that draw on the same part of a pool. What one group does
// takes nothing from another.
type Group int

// The groups.
const (
	Readers Group = iota
	Admins
	Controllers
	groups
)

func (g Group) String() string { return [groups]string{"readers", "admins", "controllers"}[g] }

// GroupOf returns the group of a user.
func GroupOf(user pki.Peer) Group {
	switch user.Role {
	case pki.Admin:
		return Admins
	case pki.Controller:
		return Controllers
	default:
		return Readers
	}
}

// Sizes is how much of something each group has.
type Sizes [groups]int

// Refusal is the error for what does not fit.
type Refusal struct {
	User pki.Peer
	// Resource is the name of the pool.
	Resource string
	// Limit is the most that the user could have held at that moment.
	Held, Wanted, Limit int
}

func (r *Refusal) Error() string {
	if r.Resource != memoryName {
		return fmt.Sprintf("%s has its limit of %d %s: close one, or try later", r.User, r.Limit, r.Resource)
	}
	return fmt.Sprintf("%s holds %s of the server's memory and needs %s more, over its limit of %s: end other requests or subscriptions, ask for less, or try later",
		r.User, mebibytes(r.Held), mebibytes(r.Wanted), mebibytes(r.Limit))
}

func mebibytes(n int) string { return fmt.Sprintf("%.1f MiB", float64(n)/MiB) }

// Pool is something that a server has only so much of. A user may hold two thirds of
// what the others of its group leave, so there is room for a newcomer.
type Pool struct {
	name string

	mu      sync.Mutex
	sizes   Sizes
	used    Sizes
	refused Sizes
	held    map[pki.Peer]int
}

// Take counts one more for a user, until release is first called. Its error is a *Refusal.
func (p *Pool) Take(user pki.Peer) (release func(), err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.fits(user, 1) {
		return nil, p.refuse(user, p.held[user], 1, p.limit(user))
	}
	p.add(user, 1)
	return sync.OnceFunc(func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.add(user, -1)
	}), nil
}

func (p *Pool) limit(user pki.Peer) int {
	group := GroupOf(user)
	others := p.used[group] - p.held[user]
	return max(0, p.sizes[group]-others) * 2 / 3
}

func (p *Pool) fits(user pki.Peer, n int) bool { return n <= p.limit(user)-p.held[user] }

func (p *Pool) add(user pki.Peer, n int) {
	p.used[GroupOf(user)] += n
	p.held[user] += n
	if p.held[user] == 0 {
		delete(p.held, user)
	}
}

func (p *Pool) refuse(user pki.Peer, held, wanted, limit int) error {
	p.refused[GroupOf(user)]++
	return &Refusal{User: user, Resource: p.name, Held: held, Wanted: wanted, Limit: limit}
}
