package northbound

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"weak"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/pathpulse/pathpulse/internal/host/connlimit"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/budget"
	"github.com/pathpulse/pathpulse/internal/rpc/commits"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

// method is what is known of a call before its request is read.
type method struct {
	// allow returns who calls, if they may.
	allow      func(*gnmiServer, context.Context) (pki.Peer, error)
	maxRequest int
	// commits says that the request may be oversize, and that the reply comes too late to be refused.
	commits bool
}

func methodNamed(name string) method {
	switch {
	case name == gnmi.GNMI_Set_FullMethodName, name == string(commits.Apply), name == string(commits.Rollback):
		return method{(*gnmiServer).writer, maxCommitSize, true}
	case name == string(probe.Run):
		return method{(*gnmiServer).prober, maxRequestSize, false}
	case name == string(commits.History), strings.HasPrefix(name, "/"+gnmi.GNMI_ServiceDesc.ServiceName+"/"):
		return method{(*gnmiServer).reader, maxRequestSize, false}
	}
	return method{(*gnmiServer).caller, maxRequestSize, false}
}

// admit decides on a call of which only the headers have been read. Its context leads to the call.
func (s *gnmiServer) admit(ctx context.Context, name string, stream bool) (context.Context, error) {
	if s.Identity != nil {
		if err := checkRevoked(s.Identity, tlsState(ctx).PeerCertificates); err != nil {
			return nil, err
		}
	}
	c := &call{method: methodNamed(name), stream: stream, progress: make(chan struct{}, 1)}
	client, err := c.method.allow(s, ctx)
	if err != nil {
		return nil, err
	}
	from, _ := peer.FromContext(ctx)
	c.conn, c.wire = connlimit.Of(from.LocalAddr), grpc.ServerTransportStreamFromContext(ctx).(wire)
	if c.unhold, err = c.conn.Hold(func() (func(), error) { return s.connections.Take(client) }); err != nil {
		return nil, exhausted(err)
	}
	c.user = payer(ctx, client)
	c.memory = s.Budget.Claim(c.user)
	take := c.memory.Take
	if !stream && budget.GroupOf(c.user) != budget.Readers {
		take = c.memory.Stretch // An admin's own subscriptions must not keep it from committing.
	}
	if err := take(callCost); err != nil {
		c.unhold()
		return nil, exhausted(err)
	}
	return context.WithValue(ctx, callKey{}, &receipt{call: c}), nil
}

// The metadata with which a controller says whose call it relays.
const relayedName, relayedRole = "pathpulse-relayed-name-bin", "pathpulse-relayed-role"

// onBehalfOf returns a context for the calls that are relayed for a user.
func onBehalfOf(ctx context.Context, user pki.Peer) context.Context {
	return metadata.AppendToOutgoingContext(ctx, relayedName, user.Name, relayedRole, string(user.Role))
}

// payer charges a relayed call to its user, so that it takes none of the room that the
// controller needs for config. It gives no rights.
func payer(ctx context.Context, client pki.Peer) pki.Peer {
	names := metadata.ValueFromIncomingContext(ctx, relayedName)
	if client.Role != pki.Controller || len(names) != 1 {
		return client
	}
	if slices.Contains(metadata.ValueFromIncomingContext(ctx, relayedRole), string(pki.Admin)) {
		return pki.Peer{Name: names[0], Role: pki.Admin}
	}
	return pki.Peer{Name: names[0], Role: pki.ReadOnly}
}

// admitFirst registers services whose unary calls are admitted before their request is read.
// An interceptor comes only after that.
type admitFirst struct {
	grpc.ServiceRegistrar
	server *gnmiServer
}

func (a admitFirst) RegisterService(service *grpc.ServiceDesc, implementation any) {
	guarded := *service
	guarded.Methods = slices.Clone(service.Methods)
	for i, method := range service.Methods {
		name := "/" + service.ServiceName + "/" + method.MethodName
		guarded.Methods[i].Handler = func(server any, ctx context.Context, _ func(any) error, next grpc.UnaryServerInterceptor) (any, error) {
			admitted, err := a.server.admit(ctx, name, false)
			if err != nil {
				return nil, err
			}
			r := receiptOf(admitted)
			c, weakReceipt := r.call, weak.Make(r)
			// The context ends once the reply is queued.
			defer func() { context.AfterFunc(ctx, func() { c.end(weakReceipt) }) }()
			reply, err := method.Handler(server, admitted, c.receiveOnly, next)
			if err != nil {
				c.reply = encoded{}
				c.memory.Release()
				return nil, err
			}
			return r.encodeReply(reply.(proto.Message))
		}
	}
	a.ServiceRegistrar.RegisterService(&guarded, implementation)
}

// receiveOnly reads the one request of a unary call.
func (c *call) receiveOnly(m any) error {
	take := c.memory.Take
	if c.method.commits || c.memory.Oversize() {
		take = c.memory.StretchAlone
	}
	err := c.receive(m, take)
	if errors.Is(err, io.EOF) {
		return status.Error(codes.Internal, "the call has no request")
	}
	return err
}

// encodeReply finishes the reply to a unary call, which from then on is all that the call holds.
func (r *receipt) encodeReply(m proto.Message) (any, error) {
	c := r.call
	out := &outgoing{c.reply, r}
	c.reply = encoded{}
	paid := out.footprint
	if err := out.add(m); err != nil {
		return nil, err
	}
	out.track()
	if owed := surcharge(out.footprint - paid); owed > 0 && !c.method.commits {
		if err := c.memory.Stretch(owed); err != nil {
			return nil, exhausted(err)
		}
	}
	c.memory.Settle(callCost + surcharge(out.footprint))
	return out, nil
}

// admitStream is the interceptor that does for streams what admitFirst does for unary calls.
func (s *gnmiServer) admitStream(server any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
	ctx, err := s.admit(stream.Context(), info.FullMethod, true)
	if err != nil {
		return err
	}
	r := receiptOf(ctx)
	err = handle(server, &chargedStream{ServerStream: stream, ctx: ctx, receipt: r})
	r.call.memory.Settle(callCost + surcharge(int(r.call.unsent.Load())))
	go r.call.end(weak.Make(r))
	return err
}

// chargedStream charges a call for its messages.
type chargedStream struct {
	grpc.ServerStream
	ctx      context.Context
	receipt  *receipt
	received bool
}

func (s *chargedStream) Context() context.Context { return s.ctx }

// RecvMsg keeps the charge for the first request only. The later ones are not kept.
func (s *chargedStream) RecvMsg(m any) error {
	c := s.receipt.call
	if !s.received {
		s.received = true
		return c.receive(m, c.memory.Take)
	}
	passing := c.memory.Another()
	defer passing.Release()
	return c.receive(m, func(n int) error {
		if n <= pollCost {
			return nil // A poll must not fail for what other calls hold.
		}
		return passing.Take(n)
	})
}

// pollCost is more than a poll takes.
const pollCost = 1 << 10

func (s *chargedStream) SendMsg(m any) (err error) {
	out, ok := m.(*outgoing)
	if !ok {
		if out, err = s.receipt.encode(m.(proto.Message), 0); err != nil {
			return err
		}
		if err := s.receipt.call.awaitWindow(s.ctx, out); err != nil {
			return err
		}
	}
	return s.ServerStream.SendMsg(out)
}
