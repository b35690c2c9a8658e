package store

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	intentStream  = streams.Intent
	intentSubject = "pathpulse.store.intent"

	purgeTimeout = 5 * time.Second
	// Another controller's commit counts as cut short once its next chunk takes chunkWait.
	chunkWait, chunkPoll = 2 * time.Second, 20 * time.Millisecond

	// commitWeight is what a commit costs beyond its edits.
	commitWeight = 512
)

var errStray = errors.New("it is not a message of pathpulse")

// Intent is the durable intent, which several controllers may commit to. Only History is
// safe for concurrent use.
type Intent struct {
	js       jetstream.JetStream
	stream   jetstream.Stream
	writer   string // tells our messages from another controller's
	patience time.Duration

	config     *yangtree.Node
	revision   uint64
	last       uint64 // the sequence number of the last message read or written
	unfinished unfinished
	// adrift is set from a gap at the start of the log until a snapshot has been read. A
	// purge ends at a snapshot, but a crash may stop it short of that.
	adrift bool
	// snapshotSize is that of the last snapshot, and editSize that of all since.
	snapshotSize, editSize int

	history history
}

// unfinished is a commit whose last chunk has not been read.
type unfinished struct {
	// chunk is the latest, with the data of all so far.
	chunk
	read time.Time
}

// OpenIntent reads the stored intent, or starts an empty one. A store that is
// damaged, or is from a newer release, is refused and left as it is.
func OpenIntent(ctx context.Context, js jetstream.JetStream) (*Intent, error) {
	s := &Intent{js: js, writer: rand.Text(), patience: streams.StartPatience, config: schema.Network().Empty()}
	s.history.init(s.config)
	var err error
	s.stream, err = streams.Open(ctx, js, jetstream.StreamConfig{Name: intentStream, Description: "pathpulse: intent", Subjects: []string{intentSubject}})
	if err == nil {
		err = streams.Persist(ctx, s.patience, s.replay)
	}
	if err != nil {
		return nil, fmt.Errorf("stored intent (stream %s): %w", intentStream, err)
	}
	s.patience = streams.Patience
	return s, nil
}

// CheckDurable refuses outside servers that could lose an acknowledged commit.
func (s *Intent) CheckDurable(ctx context.Context, log *slog.Logger) error {
	return streams.CheckDurable(ctx, s.js.Conn(), s.stream.CachedInfo(), log)
}

// Config returns the root of the intent.
func (s *Intent) Config() *yangtree.Node { return s.config }

// Revision counts the commits.
func (s *Intent) Revision() uint64 { return s.revision }

// History returns the commits that are kept, oldest first.
func (s *Intent) History() []datastore.Revision { return *s.history.published.Load() }

// CatchUp reads what has been stored since. It waits for a commit that another controller is
// in the middle of, which one of ours would otherwise cut short.
func (s *Intent) CatchUp(ctx context.Context) error {
	for {
		if err := streams.Persist(ctx, s.patience, s.replay); err != nil {
			return fmt.Errorf("stored intent (stream %s): %w", intentStream, unavailable(err))
		}
		if s.unfinished.writer == s.writer || time.Since(s.unfinished.read) >= chunkWait {
			return nil
		}
		time.Sleep(chunkPoll)
	}
}

// replay applies each commit whose last chunk is stored. The chunks of one that
// was cut short are passed over.
func (s *Intent) replay(ctx context.Context) error {
	state, err := streams.State(ctx, s.stream)
	switch {
	case err != nil:
		return err
	case state.LastSeq < s.last:
		return fmt.Errorf("it has gone back from %d messages to %d; if it was restored, restart this controller", s.last, state.LastSeq)
	case state.LastSeq == s.last && s.last > 0:
		return nil
	}
	if state.FirstSeq > s.last+1 {
		s.adrift, s.unfinished = true, unfinished{}
	}
	defer s.history.publish()
	for seq := max(state.FirstSeq, s.last+1); seq <= state.LastSeq; seq++ {
		if err := s.take(ctx, seq); err != nil {
			if now, _ := streams.State(ctx, s.stream); now.FirstSeq > seq { // Another controller has dropped the start.
				return s.replay(ctx)
			}
			return fmt.Errorf("message %d: %w", seq, err)
		}
		s.last = seq
	}
	if s.adrift {
		return damaged("its first commits have been removed")
	}
	return nil
}

func (s *Intent) take(ctx context.Context, seq uint64) error {
	c, err := s.read(ctx, seq)
	switch previous := s.unfinished; {
	case errors.Is(err, errStray):
		return nil
	case err != nil:
		return err
	case s.adrift && !c.snapshot:
		return nil
	case c.number == 1:
	case c.number == previous.number+1 && c.revision == previous.revision:
		c.data = append(previous.data, c.data...)
	case s.adrift:
		return nil
	default:
		return damaged("the start of revision %d is missing", c.revision)
	}
	if c.number < c.of {
		s.unfinished = unfinished{c, time.Now()}
		return nil
	}
	if err = s.apply(c, c.data, seq+1-uint64(c.of)); err == nil {
		s.adrift, s.unfinished = false, unfinished{}
	}
	return err
}

func (s *Intent) read(ctx context.Context, seq uint64) (chunk, error) {
	m, err := s.stream.GetMsg(ctx, seq)
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return chunk{}, damaged("the message is missing")
	} else if err != nil {
		return chunk{}, err
	}
	if streams.Stray(m) {
		return chunk{}, errStray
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
		k, err = r.follow(s.history.before(last.revision), last)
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
	if k.Before == nil {
		s.history.commits = nil
	}
	s.history.commits = append(s.history.commits, k)
}
