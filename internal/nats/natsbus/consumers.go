package natsbus

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/bus"
)

// consumersKeptFree is how many of the history's consumers are kept for the controllers.
const consumersKeptFree = 100

// ownSubjects start the subjects that only pathpulse may publish to.
var ownSubjects = []string{"pathpulse.v1.", "pathpulse.store.", "pathpulse.nats.", "$KV.PATHPULSE", "_PATHPULSE."}

// tendConsumers deletes the consumers of an outside server's history that would harm the controllers,
// until ctx ends. Under the first release's users.conf, readers make theirs unchecked.
func (h *Hub) tendConsumers(ctx context.Context) {
	for tick := time.Tick(sweepInterval); ; {
		_ = h.deleteHarmfulConsumers(ctx) // The loss of NATS is reported by those who need it.
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
	}
}

func (h *Hub) deleteHarmfulConsumers(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, clusterTimeout)
	defer cancel()
	stream, err := h.events.Stream(ctx, bus.Stream)
	if err != nil {
		return err
	}
	var consumers []*jetstream.ConsumerInfo
	list := stream.ListConsumers(ctx)
	for c := range list.Info() {
		consumers = append(consumers, c)
	}
	slices.SortFunc(consumers, func(a, b *jetstream.ConsumerInfo) int { return a.Created.Compare(b.Created) })

	limit := stream.CachedInfo().Config.MaxConsumers
	if limit <= 0 {
		limit = server.JSDefaultMaxConsumersPerStream
	}
	room := limit - min(consumersKeptFree, limit/10)
	err = list.Err()
	for i, c := range consumers {
		var why string
		switch to := c.Config.DeliverSubject; {
		case slices.ContainsFunc(ownSubjects, func(prefix string) bool { return strings.HasPrefix(to, prefix) }):
			why = "it delivers to a subject of pathpulse"
		case i >= room:
			why = "the stream would have no room for those of the controllers"
		default:
			continue
		}
		h.log.Warn("deleting a consumer of the history", "consumer", c.Name, "because", why)
		err = errors.Join(err, stream.DeleteConsumer(ctx, c.Name))
	}
	return err
}
