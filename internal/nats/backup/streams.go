package backup

import (
	"archive/zip"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/nats/localnats"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
)

const (
	intentStream  = streams.Intent
	notesStream   = streams.Notes
	historyStream = bus.Stream

	// readAhead messages are asked for at once. At their largest, they fit what a
	// server will hold for one client.
	readAhead = 32
)

// streamNames has the intent first. The notes list the routers that have config of
// ours, and a controller that had them without the intent would withdraw it all.
var streamNames = []string{intentStream, notesStream, historyStream}

func holderOf(stream string, s *localnats.Streams) jetstream.JetStream {
	if stream == historyStream {
		return s.Events
	}
	return s.Store
}

// addStream copies a stream that may be changing. A snapshot of JetStream's own would
// leave out a note that is replaced meanwhile, and the start of a log that is shortened.
func (m *manifest) addStream(ctx context.Context, w *zip.Writer, js jetstream.JetStream, name string) error {
	stream, err := js.Stream(ctx, name)
	if err != nil {
		return err
	}
	info := stream.CachedInfo()
	s := streamEntry{Config: info.Config, Last: info.State.LastSeq}
	s.SHA256, err = m.add(w, streamsDir+name, func(to io.Writer) error {
		add := func(m message) error {
			s.Messages, s.First, s.Last = s.Messages+1, cmp.Or(s.First, m.Seq), max(s.Last, m.Seq)
			return m.write(to)
		}
		switch name {
		case intentStream:
			return readLog(ctx, js.Conn(), stream, add)
		case notesStream:
			return readStream(ctx, js.Conn(), name, math.MaxUint64, add)
		}
		return readStream(ctx, js.Conn(), name, s.Last, add)
	})
	if s.Messages == 0 && s.Last > 0 {
		s.First = s.Last + 1
	}
	m.Streams = append(m.Streams, s)
	return err
}

// readLog passes on the messages of the intent, with none left out.
func readLog(ctx context.Context, conn *nats.Conn, stream jetstream.Stream, each func(message) error) error {
	end := stream.CachedInfo().State.LastSeq
	var log []message
	var last uint64
	err := readStream(ctx, conn, intentStream, math.MaxUint64, func(m message) error {
		if last > 0 && m.Seq != last+1 {
			info, err := stream.Info(ctx)
			if err != nil {
				return err
			} else if info.State.FirstSeq < m.Seq {
				return fmt.Errorf("it is damaged: message %d is missing", last+1)
			}
			log = nil // The controller has dropped what a later snapshot makes needless.
		}
		log, last = append(log, m), m.Seq
		return nil
	})
	if err == nil && last < end {
		err = fmt.Errorf("it is damaged: message %d is missing", end)
	}
	for i := 0; i < len(log) && err == nil; i++ {
		err = each(log[i])
	}
	return err
}

// readStream passes on messages up to the number end, or until there is no later one.
func readStream(ctx context.Context, conn *nats.Conn, name string, end uint64, each func(message) error) error {
	for next := uint64(1); next <= end; {
		var window [readAhead]*message
		var reading errgroup.Group
		first := next
		for i := range uint64(readAhead) {
			reading.Go(func() (err error) {
				window[i], err = messageFrom(ctx, conn, name, first+i)
				return err
			})
		}
		// The answers are not in order of time, so only the first can show the end.
		if err := reading.Wait(); err != nil || window[0] == nil {
			return err
		}
		for next-first < readAhead && window[next-first] != nil {
			m := window[next-first]
			if m.Seq > end {
				return nil
			}
			if err := each(*m); err != nil {
				return err
			}
			next = m.Seq + 1
		}
	}
	return nil
}

// messageFrom returns the first message with at least that number, or nil. It asks the
// stream's leader, where the client library might ask a replica that lags.
func messageFrom(ctx context.Context, conn *nats.Conn, stream string, seq uint64) (*message, error) {
	var answer struct{ Message *message }
	err := request(ctx, conn, "$JS.API.STREAM.MSG.GET."+stream, fmt.Appendf(nil, `{"seq":%d,"next_by_subj":">"}`, seq), &answer)
	if refusal, ok := errors.AsType[*jetstream.APIError](err); ok && refusal.ErrorCode == jetstream.JSErrCodeMessageNotFound {
		return nil, nil
	} else if err == nil && (answer.Message == nil || answer.Message.Seq < seq) {
		err = fmt.Errorf("NATS does not give message %d", seq)
	}
	return answer.Message, err
}

// request calls JetStream's API. The answer may be nil.
func request(ctx context.Context, conn *nats.Conn, subject string, data []byte, answer any) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	reply, err := conn.RequestWithContext(ctx, subject, data)
	if err != nil || len(reply.Data) == 0 {
		return err
	}
	var verdict struct{ Error *jetstream.APIError }
	if err := json.Unmarshal(reply.Data, &verdict); err != nil {
		return err
	} else if verdict.Error != nil {
		return verdict.Error
	} else if answer == nil {
		return nil
	}
	return json.Unmarshal(reply.Data, answer)
}
