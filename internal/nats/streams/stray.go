package streams

import (
	"encoding/json"
	"strings"

	"github.com/nats-io/nats.go/jetstream"
)

// Stray reports whether NATS itself has put a message into one of the store's streams. It sends an
// answer, or a consumer's messages, to any subject that a client names, though the client may not
// publish there. That is no sign of damage.
func Stray(m *jetstream.RawStreamMsg) bool {
	if strings.HasPrefix(m.Subject, "pathpulse.v1.") {
		return true // A consumer's message keeps its subject.
	}
	for name := range m.Header {
		if strings.HasPrefix(name, "Pathpulse-") {
			return false
		}
	}
	var answer struct {
		Stream, Type string
		Error        json.RawMessage
	}
	if len(m.Data) == 0 {
		return true // It is a consumer's status, or the answer to an acknowledgement.
	}
	return json.Unmarshal(m.Data, &answer) == nil && (answer.Stream != "" || answer.Error != nil || strings.HasPrefix(answer.Type, "io.nats."))
}
