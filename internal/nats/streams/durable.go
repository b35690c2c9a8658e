package streams

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Only the system account can ask a server for its settings, unless it exports this subject.
const (
	settingsSubject = "$SYS.REQ.SERVER.PING.VARZ"
	settingsTimeout = 2 * time.Second
)

// CheckDurable refuses a stream on outside servers that could lose an acknowledged write
// in a power failure. It warns of what it cannot find out.
func CheckDurable(ctx context.Context, conn *nats.Conn, info *jetstream.StreamInfo, log *slog.Logger) error {
	name := info.Config.Name
	if info.Config.Storage != jetstream.FileStorage || info.Config.PersistMode == jetstream.AsyncPersistMode {
		return fmt.Errorf("stream %s is kept in memory, or written in the background; make it anew with file storage and the default persist mode", name)
	}
	if c := info.Config; c.MaxAge > 0 || c.MaxMsgs > 0 || c.MaxBytes > 0 || c.MaxMsgsPerSubject > 0 || c.Retention != jetstream.LimitsPolicy {
		return fmt.Errorf("stream %s would drop messages by itself; take away its limits of age, count and size, and give it the retention \"limits\"", name)
	}
	if info.Config.Replicas < 3 && clustered(ctx, conn) {
		log.Warn("a stream would not outlast the loss of a NATS server; give it three replicas", "stream", name, "replicas", info.Config.Replicas)
	}
	for _, server := range holders(conn, info) {
		switch always, err := syncsAlways(ctx, conn, server); {
		case err != nil:
			log.Warn("cannot tell whether a NATS server syncs each write; export "+settingsSubject+" to our account", "server", server, "error", err)
		case !always:
			return fmt.Errorf("server %q does not sync each write, so a power failure could lose commits; set \"sync_interval: always\" in its jetstream block", server)
		}
	}
	return nil
}

func holders(conn *nats.Conn, info *jetstream.StreamInfo) (servers []string) {
	if info.Cluster == nil {
		return []string{conn.ConnectedServerName()}
	}
	if info.Cluster.Leader != "" {
		servers = append(servers, info.Cluster.Leader)
	}
	for _, replica := range info.Cluster.Replicas {
		servers = append(servers, replica.Name)
	}
	return servers
}

func syncsAlways(ctx context.Context, conn *nats.Conn, server string) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, settingsTimeout)
	defer cancel()
	filter, err := json.Marshal(map[string]any{"server_name": server, "exact_match": true})
	if err != nil {
		return false, err
	}
	reply, err := conn.RequestWithContext(ctx, settingsSubject, filter)
	if err != nil {
		return false, err
	}
	var answer struct {
		Data struct {
			JetStream struct {
				Config *struct {
					SyncAlways bool `json:"sync_always"`
				} `json:"config"`
			} `json:"jetstream"`
		} `json:"data"`
	}
	if err := json.Unmarshal(reply.Data, &answer); err != nil || answer.Data.JetStream.Config == nil {
		return false, fmt.Errorf("its answer has no JetStream settings: %.200q", reply.Data)
	}
	return answer.Data.JetStream.Config.SyncAlways, nil
}
