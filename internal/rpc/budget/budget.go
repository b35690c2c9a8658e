// Package budget divides a server's memory, connections and subscriptions among its
// clients, so that none can take the server down or keep the others out. All the
// protocols of one process draw on the same Budget.
package budget

import (
	"context"
	"sync"

	"github.com/pathpulse/pathpulse/internal/host/turns"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// MiB is the unit of the sizes.
const MiB = 1 << 20

const (
	memoryName = "memory"
	// GroupMemory is what each group has, before the room that grows with the network.
	GroupMemory = 72 * MiB
	// Oversize is for one request or reply at a time in each group, which its user's
	// share cannot hold. It has room for the intent of 100,000 LSPs.
	Oversize = 512 * MiB
)

// Budget is safe for concurrent use.
type Budget struct {
	memory *Pool
	// These are guarded by the memory's mutex.
	oversize [groups]*Claim
	growth   [reasons]int

	builders Turns

	mu    sync.Mutex
	pools map[string]*Pool
}

// New returns a budget of which nothing is used.
func New() *Budget {
	b := &Budget{pools: map[string]*Pool{}, builders: NewTurns()}
	b.memory = b.Pool(memoryName, Sizes{GroupMemory, GroupMemory, GroupMemory})
	return b
}

// Pool returns the pool of a name, which is a plural noun. The first call makes it.
func (b *Budget) Pool(name string, sizes Sizes) *Pool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.pools[name] == nil {
		b.pools[name] = &Pool{name: name, sizes: sizes, held: map[pki.Peer]int{}}
	}
	return b.pools[name]
}

// Reason is something that makes honest clients need more memory.
type Reason int

// The reasons.
const (
	ForState Reason = iota
	ForRouters
	reasons
)

// Grow gives each group n bytes more, in place of any smaller amount for the same reason.
func (b *Budget) Grow(reason Reason, n int) {
	b.memory.mu.Lock()
	defer b.memory.mu.Unlock()
	more := max(0, n-b.growth[reason])
	b.growth[reason] += more
	for group := range b.memory.sizes {
		b.memory.sizes[group] += more
	}
}

// Build waits for a turn at work whose size is known only afterwards, such as reading state.
func (b *Budget) Build(ctx context.Context, user pki.Peer) (done func(), err error) {
	return b.builders.Wait(ctx, user)
}

// Turns lets a group do three things at a time, and one user two of them.
type Turns struct {
	users  *turns.Lines[pki.Peer]
	groups *turns.Lines[Group]
}

// NewTurns returns turns that nobody has.
func NewTurns() Turns {
	return Turns{&turns.Lines[pki.Peer]{AtOnce: 2}, &turns.Lines[Group]{AtOnce: 3}}
}

// Wait returns when it is the user's turn, which lasts until done is called.
func (t Turns) Wait(ctx context.Context, user pki.Peer) (done func(), err error) {
	userDone, err := t.users.Wait(ctx, user)
	if err != nil {
		return nil, err
	}
	groupDone, err := t.groups.Wait(ctx, GroupOf(user))
	if err != nil {
		userDone()
		return nil, err
	}
	return func() {
		groupDone()
		userDone()
	}, nil
}
