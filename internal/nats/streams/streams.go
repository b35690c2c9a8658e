// Package streams has what it takes to use JetStream as a cluster: copies of each
// stream, and patience while the servers elect a leader.
package streams

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	// Patience outlasts an election, which NATS starts after at most 9 s.
	Patience = 15 * time.Second
	// StartPatience leaves a cluster the time to start together with us.
	StartPatience = 2 * time.Minute

	// A request to a server that has just gone is never answered, so the first try is
	// short. Each has twice the time of the last, for a server that is only slow.
	firstTry, longestTry = time.Second, 8 * time.Second
	pause                = 100 * time.Millisecond
)

// The error codes of JetStream that nats.go has no name for.
const (
	clusterIncomplete   jetstream.ErrorCode = 10004
	noPeers             jetstream.ErrorCode = 10005
	clusterUnavailable  jetstream.ErrorCode = 10008
	notLeader           jetstream.ErrorCode = 10009
	clusterRequired     jetstream.ErrorCode = 10010
	streamOffline       jetstream.ErrorCode = 10118
	duplicateInProgress jetstream.ErrorCode = 10158
	overtakenInProgress jetstream.ErrorCode = 10164
)

// ErrNoLeader is the error for a stream whose servers have no quorum, or are electing a leader.
var ErrNoLeader = errors.New("the stream has no leader")

var errNotConnected = errors.New("not connected")

func hasCode(err error, codes ...jetstream.ErrorCode) bool {
	refusal, ok := errors.AsType[*jetstream.APIError](err)
	return ok && slices.Contains(codes, refusal.ErrorCode)
}

func isAny(err error, targets ...error) bool {
	return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
}

// Overtaken reports whether a write was refused because the last message is not the expected one.
func Overtaken(err error) bool {
	return hasCode(err, jetstream.JSErrCodeStreamWrongLastSequence, overtakenInProgress)
}

// OvertakenBy returns the number of the last message, if a write was refused for that.
func OvertakenBy(err error) (last uint64, ok bool) {
	refusal, ok := errors.AsType[*jetstream.APIError](err)
	if !ok || refusal.ErrorCode != jetstream.JSErrCodeStreamWrongLastSequence {
		return 0, false
	}
	_, err = fmt.Sscanf(refusal.Description, "wrong last sequence: %d", &last)
	return last, err == nil
}

// Unanswered reports whether a request may have been carried out, though it failed.
func Unanswered(err error) bool {
	return isAny(err, context.DeadlineExceeded, nats.ErrTimeout, nats.ErrDisconnected)
}

// Passing reports whether an error comes from servers that are away. A stream that
// another controller is just making can seem missing for a moment, too, and room for
// a consumer is made within seconds.
func Passing(err error) bool {
	network, _ := errors.AsType[*net.OpError](err)
	return network != nil && (network.Op == "dial" || network.Timeout()) || Unanswered(err) ||
		isAny(err, ErrNoLeader, errNotConnected, nats.ErrNoServers, nats.ErrNoResponders, nats.ErrReconnectBufExceeded, jetstream.ErrNoStreamResponse, jetstream.ErrStreamNotFound) ||
		hasCode(err, clusterIncomplete, noPeers, clusterUnavailable, notLeader, streamOffline, duplicateInProgress, jetstream.JSErrCodeMaximumConsumersLimit)
}

// Reword gives the cause of the error that nats.go has for a request without a connection.
func Reword(err error) error {
	if errors.Is(err, nats.ErrReconnectBufExceeded) {
		return errNotConnected
	}
	return err
}

// Persist repeats a request while its error is a passing one, for at most so long.
func Persist(ctx context.Context, patience time.Duration, request func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for limit := firstTry; ; {
		try, cancel := context.WithTimeout(ctx, limit)
		err := request(try)
		if try.Err() != nil {
			limit = min(2*limit, longestTry)
		}
		if cancel(); !Passing(err) {
			return err
		}
		select {
		case <-ctx.Done():
			return Reword(err)
		case <-time.After(pause):
		}
	}
}

// Open makes a stream if there is none. It leaves an existing one as it is, so that an
// operator can change its bounds.
func Open(ctx context.Context, js jetstream.JetStream, config jetstream.StreamConfig) (stream jetstream.Stream, err error) {
	err = Persist(ctx, StartPatience, func(ctx context.Context) error {
		if stream, err = js.Stream(ctx, config.Name); errors.Is(err, jetstream.ErrStreamNotFound) {
			config.Replicas = Copies(js)
			stream, err = js.CreateStream(ctx, config)
		}
		return err
	})
	return stream, err
}

// State asks a stream's leader. Without one any server may answer, with an old state.
func State(ctx context.Context, stream jetstream.Stream) (jetstream.StreamState, error) {
	info, err := stream.Info(ctx)
	if err != nil {
		return jetstream.StreamState{}, err
	}
	if info.Config.Replicas > 1 && (info.Cluster == nil || info.Cluster.Leader == "") {
		return jetstream.StreamState{}, fmt.Errorf("%s: %w", info.Config.Name, ErrNoLeader)
	}
	return info.State, nil
}
