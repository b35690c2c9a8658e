package commitlog

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/internal/nats/streams"
)

const (
	subject = "pathpulse.store.commits"
	// streamBytes is no more than a controller's files hold, so that it never takes back a
	// line that it has dropped.
	streamBytes = 16 << 20
	batchBytes  = 256 << 10
	// requestTimeout is for one message.
	requestTimeout = 5 * time.Second
)

// shared is the cluster's copy of the record. It reaches further back than the intent's history,
// and has the lines that each controller wrote for itself in the first release. A message is
// some lines, and a line may be in several.
type shared struct {
	js     jetstream.JetStream
	stream jetstream.Stream
	read   uint64
	has    map[lineID]bool
	// oldest is the time of the oldest line, and trimmed says that there have been older ones.
	oldest  time.Time
	trimmed bool
	// compared says that the lines which only the files had are in unsent, or sent.
	compared bool
}

// Join has Run share the record with the other controllers. It must come before Update.
func (l *Log) Join(ctx context.Context, js jetstream.JetStream) error {
	stream, err := streams.Open(ctx, js, jetstream.StreamConfig{
		Name: streams.Commits, Description: "pathpulse: the record of commits", Subjects: []string{subject}, MaxBytes: streamBytes,
	})
	if err != nil {
		return fmt.Errorf("the record of commits (stream %s): %w", streams.Commits, err)
	}
	l.shared = &shared{js: js, stream: stream, has: map[lineID]bool{}}
	return nil
}

func (l *Log) exchange(ctx context.Context) error {
	s := l.shared
	if err := s.receive(ctx, l.take); err != nil {
		return err
	}
	l.mu.Lock()
	unsent := l.unsent
	l.unsent = nil
	l.mu.Unlock()
	if !s.compared {
		s.compared = true
		l.scan(func(found line) {
			if !s.has[found.id] && (!s.trimmed || found.time.After(s.oldest)) {
				unsent = append(unsent, found)
			}
		})
	}
	left, err := s.send(ctx, unsent)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unsent = append(left, l.unsent...)
	return err
}

func (l *Log) take(lines []line) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, received := range lines {
		if !l.known[received.id] {
			l.known[received.id] = true
			l.unwritten = append(l.unwritten, received)
		}
	}
	l.write()
}

func (s *shared) receive(ctx context.Context, take func([]line)) error {
	for {
		request, cancel := context.WithTimeout(ctx, requestTimeout)
		m, err := s.stream.GetMsg(request, s.read+1, jetstream.WithGetMsgSubject(subject))
		cancel()
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			return nil
		} else if err != nil {
			return streams.Reword(err)
		}
		s.trimmed = s.trimmed || s.read == 0 && m.Sequence > 1
		s.read = m.Sequence
		var lines []line
		for text := range bytes.SplitSeq(m.Data, []byte("\n")) {
			received, ok := parseLine(text)
			if !ok {
				continue
			}
			if s.oldest.IsZero() || received.time.Before(s.oldest) {
				s.oldest = received.time
			}
			s.has[received.id] = true
			lines = append(lines, received)
		}
		take(lines)
	}
}

// send returns the lines that are left to send.
func (s *shared) send(ctx context.Context, lines []line) ([]line, error) {
	// A line with a path of that length has to stay in the files.
	lines = slices.DeleteFunc(lines, func(l line) bool { return s.has[l.id] || len(l.text) > batchBytes })
	for len(lines) > 0 {
		var batch []byte
		count := 0
		for count < len(lines) && len(batch) < batchBytes {
			batch = append(batch, lines[count].text...)
			count++
		}
		// The id lets NATS drop the copies of the other controllers, which make the same lines.
		id := digest(batch)
		request, cancel := context.WithTimeout(ctx, requestTimeout)
		_, err := s.js.Publish(request, subject, batch, jetstream.WithMsgID(hex.EncodeToString(id[:])))
		cancel()
		if err != nil {
			return lines, streams.Reword(err)
		}
		lines = lines[count:]
	}
	return nil, nil
}
