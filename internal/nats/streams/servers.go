package streams

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// The oldest NATS server that will do. It is the first with sync_interval, the metadata of streams, and KICK.
const leastMajor, leastMinor = 2, 10

// CheckVersion refuses a connection to a server that is too old.
func CheckVersion(conn *nats.Conn) error {
	version := conn.ConnectedServerVersion()
	var major, minor int
	if _, err := fmt.Sscanf(version, "%d.%d", &major, &minor); err != nil {
		return nil //nolint:nilerr // The connection has just broken, or it is a build with a name of its own.
	}
	if major < leastMajor || major == leastMajor && minor < leastMinor {
		return fmt.Errorf("server %q is NATS %s, and pathpulse needs %d.%d or later", conn.ConnectedServerName(), version, leastMajor, leastMinor)
	}
	return nil
}

// Copies returns how many copies a new stream is to have.
func Copies(js jetstream.JetStream) int {
	if clustered(context.Background(), js.Conn()) {
		return 3
	}
	return 1
}

// clustered reports whether JetStream runs as a cluster. A cluster's name does not tell, since a lone
// leaf node has one too. So this asks for something that only a cluster does, of a stream that there is not.
func clustered(ctx context.Context, conn *nats.Conn) bool {
	if conn.ConnectedClusterName() == "" && conn.IsConnected() {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, settingsTimeout)
	defer cancel()
	reply, err := conn.RequestWithContext(ctx, "$JS.API.STREAM.LEADER.STEPDOWN.PATHPULSE_NO_SUCH_STREAM", nil)
	if err != nil {
		// A cluster without a leader may not answer. A wrong three is refused, and a wrong one would be kept.
		return true
	}
	var answer struct {
		Error jetstream.APIError `json:"error"`
	}
	return json.Unmarshal(reply.Data, &answer) != nil || answer.Error.ErrorCode != clusterRequired
}
