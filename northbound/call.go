package northbound

import (
	"context"
	"sync/atomic"
	"time"
	"weak"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/pathpulse/pathpulse/internal/host/connlimit"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/budget"
)

const (
	// sendWindow is how much of a stream may lie in gRPC's queue, unless it is one message.
	sendWindow = 20 << 10
	// smallMessage is the size up to which a stream's messages are covered by callCost.
	smallMessage = 12 << 10
	// callCost is for a call's goroutines, its window, and a small message that waits for that.
	callCost = 64 << 10
	// stallTimeout is how long a client may pause in the middle of a request, or of an
	// oversize reply.
	stallTimeout = 30 * time.Second
)

// call is what one gRPC call holds. That outlasts its handler until gRPC has sent the rest.
type call struct {
	// user is who pays for it.
	user   pki.Peer
	method method
	stream bool
	wire   wire
	conn   *connlimit.Conn
	unhold func()
	memory *budget.Claim
	// reply is what a unary handler has encoded ahead of the message that it returns.
	reply encoded

	// unsent counts the bytes in gRPC's queue, and progress tells that it has fallen.
	unsent   atomic.Int64
	progress chan struct{}
}

// callKey is where a handler's context holds its call's receipt.
type callKey struct{}

func receiptOf(ctx context.Context) *receipt { return ctx.Value(callKey{}).(*receipt) }

func callOf(ctx context.Context) *call { return receiptOf(ctx).call }

// exhausted turns a refusal of the budget into a status.
func exhausted(err error) error {
	if err == nil {
		return nil
	}
	return status.Error(codes.ResourceExhausted, err.Error())
}

// surcharge returns what a stream's message costs beyond callCost.
func surcharge(footprint int) int { return max(0, footprint-smallMessage) }

// encode returns a stream's next message. Of its surcharge, paid has been taken already.
func (r *receipt) encode(m proto.Message, paid int) (*outgoing, error) {
	out := &outgoing{receipt: r}
	if err := out.add(m); err != nil {
		return nil, err
	}
	out.track()
	owed := surcharge(out.footprint) - paid
	switch {
	case owed > 0:
		return out, exhausted(r.call.memory.Take(owed))
	case owed < 0:
		r.call.memory.Return(-owed)
	}
	return out, nil
}

func (c *call) queued(n int) { c.unsent.Add(int64(n)) }

func (c *call) sent(n int) {
	if extra := surcharge(n); c.stream && extra > 0 {
		c.memory.Return(extra)
	}
	c.unsent.Add(int64(-n))
	select {
	case c.progress <- struct{}{}:
	default:
	}
}

// awaitWindow waits until a message may be queued. One goroutine may wait at a time.
func (c *call) awaitWindow(ctx context.Context, out *outgoing) error {
	for unsent := c.unsent.Load(); unsent > 0 && unsent+int64(out.footprint) > sendWindow; unsent = c.unsent.Load() {
		select {
		case <-c.progress:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}

// end waits until gRPC holds nothing of the call, and then gives back what that held. gRPC
// does not report all the buffers that it drops, but the receipt is collected with the last.
func (c *call) end(receipt weak.Pointer[receipt]) {
	defer c.unhold()
	defer c.memory.Release()
	for c.unsent.Load() > 0 && receipt.Value() != nil {
		select {
		case <-c.progress:
		case <-c.conn.Closed():
			return
		case <-time.After(stallTimeout):
			if c.memory.Oversize() {
				c.conn.Close()
			}
		}
	}
}
