package natsbus

import (
	"context"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/subject"
)

// outsideDeskPrefix is what users.conf puts in place of "$JS.API.CONSUMER.CREATE." in a reader's
// request. It is under the controllers' inbox, which any config lets them hear.
const outsideDeskPrefix = subject.ControllerInbox + ".consumers."

// openOutsideDesk has the controllers take turns at making the consumers of an outside server's
// readers. A push consumer delivers to any subject that its maker names, the store's included,
// and no permission of NATS can forbid that.
func (h *Hub) openOutsideDesk() error {
	conn := h.events.Conn()
	requests, err := conn.QueueSubscribe(outsideDeskPrefix+">", "controllers", func(m *nats.Msg) {
		rest, forUs := strings.CutPrefix(m.Subject, outsideDeskPrefix)
		if !forUs || m.Reply == "" {
			return // It is no request, but an answer that a client has had sent here.
		}
		answer, err := createForReader(conn, apiPrefix+"CONSUMER.CREATE."+rest, m.Data)
		if err != nil {
			answer = refusalOf(err)
		}
		_ = m.Respond(answer) // The reader may have left.
	})
	if err != nil {
		return fmt.Errorf("taking readers' requests for consumers: %w", err)
	}
	return requests.SetPendingLimits(waitingRequests, waitingRequests*maxRequest)
}

// createForReader passes the request on as it came, since the server may be of another version than our types.
func createForReader(conn *nats.Conn, request string, body []byte) ([]byte, error) {
	if request != createConsumer && !strings.HasPrefix(request, createConsumer+".") {
		return nil, fmt.Errorf("a reader may read only the stream %s", bus.Stream)
	}
	if _, err := parseCreation(body); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), clusterTimeout)
	defer cancel()
	answer, err := conn.RequestWithContext(ctx, request, body)
	if err != nil {
		return nil, err
	}
	return answer.Data, nil
}
