package store

import (
	"encoding/json"
	"errors"
	"strings"

	"github.com/nats-io/nats.go/jetstream"
)

// errStray is the error for a message that NATS itself has put into one of our streams.
var errStray = errors.New("it is not a message of pathpulse")

// isStray recognises such a message. NATS sends an answer, or a consumer's messages, to any
// subject that a client names, though the client may not publish there. It is no sign of damage.
func isStray(m *jetstream.RawStreamMsg) bool {
	if strings.HasPrefix(m.Subject, "pathpulse.v1.") {
		return true // A consumer's message keeps its subject.
	}
	if m.Header.Get(formatHeader) != "" || m.Header.Get(checksumHeader) != "" {
		return false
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
