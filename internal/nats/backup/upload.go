package backup

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/klauspost/compress/s2"
	snapshot "github.com/nats-io/nats-server/v2/server/archive"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/internal/nats/streams"
)

// A stream is given to JetStream in the form of one of its snapshots, which is the only
// way for messages to keep their numbers and times.
const (
	// chunkSize is small, and chunks are not compressed, since a server gives up on a
	// restore if one takes 5 s, and may sync each message in it.
	chunkSize = 32 << 10
	// catchUpTimeout is how long replicas may take to copy a stream.
	catchUpTimeout = 10 * time.Minute
)

type streamState struct {
	Messages int    `json:"messages"`
	First    uint64 `json:"first_seq"`
	Last     uint64 `json:"last_seq"`
}

func (s streamEntry) state() streamState { return streamState{s.Messages, s.First, s.Last} }

// beginUpload returns the subject for the chunks.
func (a *archive) beginUpload(ctx context.Context, conn *nats.Conn, s streamEntry, replicas int) (subject string, err error) {
	config := s.Config
	config.Replicas, config.Placement, config.Metadata = replicas, nil, maps.Clone(config.Metadata)
	maps.DeleteFunc(config.Metadata, func(key, _ string) bool { return strings.HasPrefix(key, "_nats.") }) // They describe the old server.
	if config.Name == notesStream {
		if config.Metadata == nil {
			config.Metadata = map[string]string{}
		}
		config.Metadata[streams.BackupTimeKey] = a.Created.Format(time.RFC3339)
	}
	data, err := json.Marshal(map[string]any{"config": config, "state": s.state()})
	if err != nil {
		return "", err
	}
	var answer struct {
		Subject string `json:"deliver_subject"`
	}
	err = request(ctx, conn, "$JS.API.STREAM.RESTORE."+config.Name, data, &answer)
	return answer.Subject, err
}

func (a *archive) upload(ctx context.Context, conn *nats.Conn, s streamEntry, subject string) error {
	send := chunkWriter(func(chunk []byte) error { return request(ctx, conn, subject, chunk, nil) })
	chunks := s2.NewWriter(send, s2.WriterUncompressed(), s2.WriterBlockSize(chunkSize), s2.WriterConcurrency(1))
	err := a.writeSnapshot(chunks, s)
	if closing := chunks.Close(); err == nil {
		err = closing
	}
	// An empty chunk ends the restore, even one that has failed, and is answered with its outcome.
	outcome := request(context.WithoutCancel(ctx), conn, subject, nil, nil)
	if err != nil {
		return err
	}
	return outcome
}

type chunkWriter func([]byte) error

func (send chunkWriter) Write(data []byte) (int, error) {
	for chunk := range slices.Chunk(data, 2*chunkSize) {
		if err := send(chunk); err != nil {
			return 0, err
		}
	}
	return len(data), nil
}

func (a *archive) writeSnapshot(to io.Writer, s streamEntry) error {
	w := snapshot.NewWriter(to)
	add := func(m message) error {
		header := &snapshot.Header{Name: m.Subject, Sequence: m.Seq, HeaderSize: int64(len(m.Header)), PayloadSize: int64(len(m.Data))}
		if !m.Time.IsZero() {
			header.Timestamp = m.Time.UnixNano()
		}
		err := w.WriteHeader(header)
		if err == nil {
			_, err = w.Write(slices.Concat(m.Header, m.Data))
		}
		return err
	}
	state, _ := json.Marshal(s.state()) // Numbers always encode.
	if err := add(message{Subject: "state.json", Data: state}); err != nil {
		return err
	}
	if err := a.messages(s, add); err != nil {
		return err
	}
	return errors.Join(add(message{}), w.Close()) // An empty entry marks the end.
}

// awaitReplicas returns once the loss of a server would lose none of the stream.
func awaitReplicas(ctx context.Context, js jetstream.JetStream, s streamEntry, replicas int) error {
	for deadline := time.Now().Add(catchUpTimeout); ; time.Sleep(50 * time.Millisecond) {
		stream, err := js.Stream(ctx, s.Config.Name)
		if err != nil {
			return err
		}
		if err := checkCopies(stream.CachedInfo(), s, replicas); err == nil || time.Now().After(deadline) {
			return err
		}
	}
}

func checkCopies(info *jetstream.StreamInfo, s streamEntry, replicas int) error {
	if info.State.LastSeq < s.Last {
		return fmt.Errorf("it ends at message %d of %d", info.State.LastSeq, s.Last)
	}
	current := 1
	if info.Cluster != nil && info.Cluster.Leader != "" {
		for _, peer := range info.Cluster.Replicas {
			if peer.Current && peer.Lag == 0 {
				current++
			}
		}
	}
	if current < replicas {
		return fmt.Errorf("only %d of its %d copies are whole", current, replicas)
	}
	return nil
}
