package northbound

import "github.com/pathpulse/pathpulse/internal/rpc/budget"

const (
	// maxConnections is more than all groups can have in use, so a newcomer always finds
	// one that is idle. It leaves most of 1,024 descriptors to an agent's other work.
	maxConnections = 384
	// maxStreams is more than a user's subscriptions, which are refused and not left to wait.
	maxStreams     = 1024
	maxHeaderBytes = 16 << 10
	// receiveWindow is how much a client may send on a call before that reads it.
	receiveWindow = 64 << 10
	// connectionWindow holds no memory: it only keeps the calls' windows from being in the way.
	connectionWindow = 16 << 20

	// maxCommitSize leaves room for the intent of 100,000 LSPs.
	maxCommitSize = 64 << 20
	// maxRequestSize is for any other request. It has room for the most paths, with long keys.
	maxRequestSize = 2 << 20
)

// quotas are what a server counts besides memory. One user gets two thirds of each.
type quotas struct {
	// connections counts those with a call in progress.
	connections   *budget.Pool
	subscriptions *budget.Pool
	// relayed is smaller, since each costs a subscription on every router selected.
	relayed *budget.Pool
}

func newQuotas(b *budget.Budget) quotas {
	return quotas{
		connections:   b.Pool("gNMI connections", budget.Sizes{budget.Readers: 192, budget.Admins: 96, budget.Controllers: 24}),
		subscriptions: b.Pool("subscriptions", budget.Sizes{768, 768, 768}),
		relayed:       b.Pool("subscriptions with a target", budget.Sizes{192, 192, 192}),
	}
}
