package store

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/internal/datastore"
	"github.com/pathpulse/pathpulse/internal/schema"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

const (
	intentStream  = "PATHPULSE_INTENT"
	intentSubject = "pathpulse.store.intent"

	// writeTimeout bounds the wait for one message to be stored.
	writeTimeout = 30 * time.Second

	// A commit is stored as a snapshot once the edits since the last one outweigh
	// it by logSlack. That lets the log before the history be dropped, and spreads
	// the cost of a snapshot over edits of the same size.
	logSlack = 256 << 10
	// commitWeight is what a commit costs beyond its edits.
	commitWeight = 512
)

var errOtherWriter = errors.New("another controller has committed to it; run one controller for each NATS account, and restart this one")

// Intent is the durable intent. Only History is safe for concurrent use.
type Intent struct {
	js     jetstream.JetStream
	stream jetstream.Stream
	writer string // tells our messages from another controller's

	config   *yangtree.Node
	revision uint64
	last     uint64 // the sequence number of the last message
	// snapshotSize is that of the last snapshot, and editSize that of all since.
	snapshotSize, editSize int
	// unsure says that a write failed, and may have been stored all the same.
	unsure bool

	history history
}

// OpenIntent reads the stored intent, or starts an empty one. A store that is
// damaged, or is from a newer release, is refused and left as it is.
func OpenIntent(ctx context.Context, js jetstream.JetStream) (*Intent, error) {
	s := &Intent{js: js, writer: rand.Text(), config: schema.Network().Empty()}
	s.history.init(s.config)
	var err error
	if s.stream, err = js.Stream(ctx, intentStream); errors.Is(err, jetstream.ErrStreamNotFound) {
		s.stream, err = js.CreateStream(ctx, jetstream.StreamConfig{
			Name: intentStream, Description: "pathpulse: intent", Subjects: []string{intentSubject},
		})
	}
	if err == nil {
		err = s.replay(ctx)
	}
	if err != nil {
		return nil, fmt.Errorf("stored intent (stream %s): %w", intentStream, err)
	}
	return s, nil
}

// Config returns the root of the intent.
func (s *Intent) Config() *yangtree.Node { return s.config }

// Revision counts the commits.
func (s *Intent) Revision() uint64 { return s.revision }

// History returns the commits that are kept, oldest first.
func (s *Intent) History() []datastore.Revision { return *s.history.published.Load() }

// replay applies each commit whose last chunk is stored. The chunks of one that
// was cut short are passed over.
func (s *Intent) replay(ctx context.Context) error {
	state := s.stream.CachedInfo().State
	s.last = state.LastSeq
	var data []byte
	var previous chunk
	for seq := max(state.FirstSeq, 1); seq <= state.LastSeq; seq++ {
		c, err := s.read(ctx, seq)
		switch {
		case err != nil:
		case c.number == 1:
			data = c.data
		case c.number == previous.number+1 && c.revision == previous.revision:
			data = append(data, c.data...)
		default:
			err = damaged("the start of revision %d is missing", c.revision)
		}
		if err == nil && c.number == c.of {
			err = s.apply(c, data, seq+1-uint64(c.of))
		}
		if err != nil {
			return fmt.Errorf("message %d: %w", seq, err)
		}
		previous = c
	}
	if s.revision == 0 && state.FirstSeq > 1 {
		return damaged("its commits have been removed")
	}
	s.history.publish()
	return nil
}

func (s *Intent) read(ctx context.Context, seq uint64) (chunk, error) {
	m, err := s.stream.GetMsg(ctx, seq)
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return chunk{}, damaged("the message is missing")
	} else if err != nil {
		return chunk{}, err
	}
	return parseChunk(m.Header, m.Data)
}

// apply replays a commit whose first chunk has the given sequence number.
func (s *Intent) apply(last chunk, data []byte, first uint64) error {
	if !last.snapshot && (s.revision == 0 || last.revision != s.revision+1) {
		return damaged("revision %d is missing", last.revision-1)
	}
	var r record
	var k kept
	err := json.Unmarshal(data, &r)
	if err == nil {
		k, err = r.follow(s.history.rewind(last.revision), last)
	}
	if err != nil {
		return damaged("revision %d does not fit the model (%w)", last.revision, err)
	}
	s.advance(k, last, len(data), first)
	return nil
}

func (s *Intent) advance(k kept, commit chunk, size int, first uint64) {
	s.config, s.revision = k.After, k.Number
	if s.editSize += size + commitWeight; commit.snapshot {
		s.snapshotSize, s.editSize, k.snapshotAt = size, 0, first
	}
	s.history.commits = append(s.history.commits, k)
}

// Commit stores a new intent. It goes on when ctx ends, so that the outcome is known.
func (s *Intent) Commit(ctx context.Context, commit datastore.Commit) error {
	if err := s.commit(context.WithoutCancel(ctx), commit); err != nil {
		return fmt.Errorf("storing the intent (stream %s): %w", intentStream, err)
	}
	return nil
}

func (s *Intent) commit(ctx context.Context, commit datastore.Commit) error {
	// After a failed write only a snapshot is right whether or not it was stored.
	c := chunk{revision: s.revision + 1, writer: s.writer}
	c.snapshot = s.revision == 0 || s.unsure || s.editSize > s.snapshotSize+logSlack
	commit.Before = s.config
	r, err := newRecord(commit, c.snapshot)
	if err != nil {
		return err
	}
	data, err := json.Marshal(r)
	if err != nil {
		return err
	}
	if s.unsure {
		if err := s.findEnd(ctx); err != nil {
			return err
		}
	}

	first := s.last + 1
	err = s.write(ctx, c, data)
	if s.unsure = err != nil; s.unsure {
		return err
	}
	s.advance(r.kept(c.revision, commit.Before, commit.After), c, len(data), first)
	s.history.publish()
	if c.snapshot && s.history.needed > 1 {
		_ = s.stream.Purge(ctx, jetstream.WithPurgeSequence(s.history.needed)) // The next snapshot will try again.
	}
	return nil
}

func (s *Intent) write(ctx context.Context, c chunk, data []byte) error {
	c.of = max(1, (len(data)+chunkSize-1)/chunkSize)
	for c.number = 1; c.number <= c.of; c.number++ {
		c.data = data[(c.number-1)*chunkSize : min(c.number*chunkSize, len(data))]
		ctx, cancel := context.WithTimeout(ctx, writeTimeout)
		ack, err := s.js.PublishMsg(ctx, c.message(), jetstream.WithExpectLastSequence(s.last))
		cancel()
		if refusal, ok := errors.AsType[*jetstream.APIError](err); ok && refusal.ErrorCode == jetstream.JSErrCodeStreamWrongLastSequence {
			return errOtherWriter
		} else if err != nil {
			return err
		}
		s.last = ack.Sequence
	}
	return nil
}

// findEnd steps over our own messages whose acknowledgements were lost.
func (s *Intent) findEnd(ctx context.Context) error {
	info, err := s.stream.Info(ctx)
	if err != nil {
		return err
	}
	for s.last < info.State.LastSeq {
		if s.last+1 < info.State.FirstSeq {
			return errOtherWriter
		}
		c, err := s.read(ctx, s.last+1)
		if err != nil {
			return err
		}
		if c.writer != s.writer {
			return errOtherWriter
		}
		s.last++
	}
	return nil
}
