package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/internal/nats/streams"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
)

// A commit is stored as a snapshot once the edits since the last one outweigh it by
// logSlack. That lets the log before the history be dropped, and spreads the cost of
// a snapshot over edits of the same size.
const logSlack = 256 << 10

// Commit stores a new intent, unless the log has grown since it was last read. It goes on
// when ctx ends, so that the outcome is known.
func (s *Intent) Commit(ctx context.Context, commit datastore.Commit) error {
	if err := s.commit(context.WithoutCancel(ctx), commit); err != nil {
		return fmt.Errorf("storing the intent (stream %s): %w", intentStream, err)
	}
	return nil
}

func (s *Intent) commit(ctx context.Context, commit datastore.Commit) error {
	c := chunk{revision: s.revision + 1, writer: s.writer, snapshot: s.revision == 0 || s.editSize > s.snapshotSize+logSlack}
	commit.Before = s.config
	r, err := newRecord(commit, c.snapshot)
	if err != nil {
		return err
	}
	data, err := json.Marshal(r)
	if err != nil {
		return err
	}
	first := s.last + 1
	c.of = max(1, (len(data)+chunkSize-1)/chunkSize)
	for c.number = 1; c.number <= c.of; c.number++ {
		c.data = data[(c.number-1)*chunkSize : min(c.number*chunkSize, len(data))]
		if err := s.append(ctx, c); err != nil {
			s.last = first - 1 // What was stored of it will be read like anyone else's.
			return err
		}
		s.last++
	}
	s.unfinished = unfinished{}
	s.advance(r.kept(c.revision, commit.Before, commit.After), c, len(data), first)
	s.history.publish()
	if c.snapshot && s.history.needed > 1 {
		ctx, cancel := context.WithTimeout(ctx, purgeTimeout)
		defer cancel()
		_ = s.stream.Purge(ctx, jetstream.WithPurgeSequence(s.history.needed)) // The next snapshot will try again.
	}
	return nil
}

// append stores a chunk right after the last message that we know of, or not at all. That
// makes it safe to send again.
func (s *Intent) append(ctx context.Context, c chunk) error {
	unanswered := false
	err := streams.Persist(ctx, s.patience, func(ctx context.Context) error {
		_, err := s.js.PublishMsg(ctx, c.message(), jetstream.WithExpectLastSequence(s.last), jetstream.WithRetryAttempts(0))
		switch {
		case streams.Unanswered(err):
			unanswered = true
		case streams.Overtaken(err):
			return s.recognise(ctx, c)
		}
		return err
	})
	switch {
	case err == nil, errors.Is(err, datastore.ErrOvertaken):
		return err
	case unanswered && c.number == c.of:
		return fmt.Errorf("%w: NATS did not confirm it (%v); look at the history once NATS has a quorum", datastore.ErrInDoubt, err) //nolint:errorlint // Our deadline is not the caller's.
	}
	return unavailable(err)
}

// recognise returns nil if the message after the last that we know of is our chunk.
func (s *Intent) recognise(ctx context.Context, c chunk) error {
	m, err := s.stream.GetMsg(ctx, s.last+1)
	switch {
	case errors.Is(err, jetstream.ErrMsgNotFound): // The leader has one, and cannot get it copied.
		return streams.ErrNoLeader
	case err != nil:
		return err
	case m.Header.Get(writerHeader) != s.writer || m.Header.Get(checksumHeader) != c.checksum():
		return datastore.ErrOvertaken
	}
	return nil
}

// unavailable explains an error that comes from servers that are away.
func unavailable(err error) error {
	if streams.Passing(err) {
		return fmt.Errorf("%w: NATS is out of reach or has no quorum (%v)", datastore.ErrUnavailable, err) //nolint:errorlint // Our deadline is not the caller's.
	}
	return err
}
