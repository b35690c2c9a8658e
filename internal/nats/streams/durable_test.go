package streams

import (
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

func TestAStreamThatCouldLoseMessagesIsRefused(t *testing.T) {
	for _, config := range []jetstream.StreamConfig{
		{Storage: jetstream.MemoryStorage}, {PersistMode: jetstream.AsyncPersistMode}, {Retention: jetstream.InterestPolicy},
		{MaxAge: time.Hour}, {MaxMsgs: 1}, {MaxBytes: 1}, {MaxMsgsPerSubject: 1},
	} {
		if CheckDurable(t.Context(), nil, &jetstream.StreamInfo{Config: config}, nil) == nil {
			t.Errorf("%+v passes", config)
		}
	}
}
