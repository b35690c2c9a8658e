package natsbus

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/wire/subject"
)

const (
	// The server allows 1,000 consumers, and the rest are kept for the controller.
	consumersPerReader = 32
	consumersOfReaders = 256
	// maxRequest bounds a request to JetStream, and with it the config of a consumer.
	maxRequest = 16 << 10
	// waitingRequests is how many of one reader may wait. Further ones are not answered.
	waitingRequests = 256

	// ownerKey, in a consumer's metadata, names the reader that made it.
	ownerKey = "pathpulse.reader"
	// The controller's consumers are not durable. So one that is, and has no owner, was made by a
	// reader before owners were noted. Neither is the name of a reader's account.
	ownerController, ownerUnknown = "controller", "unknown"
	// deskPrefix, and the reader's account, go before the subject of each request to the desk.
	deskPrefix = "_PATHPULSE.reader."

	apiPrefix      = "$JS.API."
	createConsumer = apiPrefix + "CONSUMER.CREATE." + bus.Stream
	deleteConsumer = apiPrefix + "CONSUMER.DELETE." + bus.Stream
	pull           = apiPrefix + "CONSUMER.MSG.NEXT." + bus.Stream + ".*"
	consumerInfo   = apiPrefix + "CONSUMER.INFO." + bus.Stream
)

// What a reader may publish to: requests that go by the desk, and those that go straight to a consumer.
var (
	apiRequests = []string{
		apiPrefix + "INFO",
		apiPrefix + "STREAM.NAMES",
		apiPrefix + "STREAM.INFO." + bus.Stream,
		apiPrefix + "STREAM.MSG.GET." + bus.Stream,
		apiPrefix + "STREAM.INFO." + bus.MeasurementStream,
		apiPrefix + "STREAM.MSG.GET." + bus.MeasurementStream,
		createConsumer,
		createConsumer + ".>",
		consumerInfo + ".*",
		deleteConsumer + ".*",
	}
	consumerRequests = []string{pull, "$JS.ACK.>", "$JS.FC.>"}
)

// desk stands between the readers of the embedded server and its JetStream.
//
// NATS sends an answer to whatever subject a request names, whatever the asker may publish to. So
// each reader has an account of its own, where that reaches no agent, no stream and no other reader.
// Its requests come here, one at a time, and are passed on if they are within its bounds.
type desk struct {
	ctx    context.Context
	server *server.Server
	conn   *nats.Conn
	js     jetstream.JetStream

	mu       sync.Mutex
	accounts map[pki.Peer]*server.Account

	// changing keeps two readers from each taking the last place. It guards owners, which is by consumer.
	changing sync.Mutex
	owners   map[string]string
}

// openDesk returns a desk that serves until ctx ends.
func openDesk(ctx context.Context, s *server.Server, token string) (*desk, error) {
	conn, err := nats.Connect("", nats.InProcessServer(s), nats.Token(token), nats.Timeout(time.Minute),
		nats.CustomInboxPrefix(subject.ControllerInbox), nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}))
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, conn.Close)
	js, err := jetstream.New(conn)
	shared := s.GlobalAccount()
	err = errors.Join(err, shared.AddServiceExport(deskPrefix+">", nil),
		shared.AddStreamExport(subject.Root+">", nil), shared.AddStreamExport(nats.InboxPrefix+">", nil))
	for _, request := range consumerRequests {
		answers := server.Singleton
		if request == pull {
			answers = server.Streamed
		}
		err = errors.Join(err, shared.AddServiceExportWithResponse(request, answers, nil))
	}
	return &desk{ctx: ctx, server: s, conn: conn, js: js, accounts: map[pki.Peer]*server.Account{}}, err
}

// accountOf returns a reader's account, and makes it at its first connection.
func (d *desk) accountOf(reader pki.Peer) (*server.Account, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if account := d.accounts[reader]; account != nil {
		return account, nil
	}
	name := subject.Token(string(reader.Role) + " " + reader.Name)
	prefix := deskPrefix + name + "."
	requests, err := d.conn.Subscribe(prefix+">", func(m *nats.Msg) {
		if m.Reply == "" {
			return // It is no request, but an answer that an agent has had sent here.
		}
		_ = m.Respond(d.serve(name, strings.TrimPrefix(m.Subject, prefix), m.Data)) // The reader may have left.
	})
	if err != nil {
		return nil, err
	}
	account, _ := d.server.LookupOrRegisterAccount(name)
	shared := d.server.GlobalAccount()
	err = errors.Join(requests.SetPendingLimits(waitingRequests, waitingRequests*maxRequest), d.conn.Flush(),
		account.AddStreamImport(shared, subject.Root+">", ""),
		account.AddStreamImport(shared, nats.InboxPrefix+">", "")) // Push consumers deliver there.
	for _, request := range apiRequests {
		err = errors.Join(err, account.AddServiceImport(shared, request, prefix+request))
	}
	for _, request := range consumerRequests {
		err = errors.Join(err, account.AddServiceImport(shared, request, request))
	}
	if err != nil {
		return nil, err
	}
	d.accounts[reader] = account
	return account, nil
}

// serve returns JetStream's answer to a request, or a refusal in the same form.
func (d *desk) serve(reader, request string, body []byte) []byte {
	ctx, cancel := context.WithTimeout(d.ctx, ackTimeout)
	defer cancel()
	answer, err := d.pass(ctx, reader, request, body)
	if err != nil {
		return refusalOf(err)
	}
	return answer
}

// refusalOf returns an error in the form of JetStream's answers.
func refusalOf(err error) []byte {
	refusal, ok := errors.AsType[*jetstream.APIError](err)
	if !ok {
		refusal = &jetstream.APIError{Code: 400, ErrorCode: jetstream.JSErrCodeBadRequest, Description: err.Error()}
	}
	answer, _ := json.Marshal(map[string]any{"error": refusal}) // It has only numbers and text.
	return answer
}

func (d *desk) pass(ctx context.Context, reader, request string, body []byte) (_ []byte, err error) {
	switch {
	case len(body) > maxRequest:
		err = fmt.Errorf("the request has %d bytes, and may have %d", len(body), maxRequest)
	case strings.HasPrefix(request, createConsumer):
		d.changing.Lock()
		defer d.changing.Unlock()
		body, err = d.checkCreation(ctx, reader, request, body)
	case strings.HasPrefix(request, deleteConsumer):
		d.changing.Lock()
		defer d.changing.Unlock()
		if err = d.survey(ctx); err == nil {
			err = d.mayChange(reader, strings.TrimPrefix(request, deleteConsumer+"."))
		}
	}
	if err != nil {
		return nil, err
	}
	answer, err := d.conn.RequestWithContext(ctx, request, body)
	if err != nil {
		return nil, err
	}
	return answer.Data, nil
}

// parseCreation refuses a consumer that no reader may have.
func parseCreation(body []byte) (*server.CreateConsumerRequest, error) {
	var request server.CreateConsumerRequest
	if err := json.Unmarshal(body, &request); err != nil {
		return nil, fmt.Errorf("the request is not valid: %w", err)
	}
	switch config := request.Config; {
	case config.Direct || config.Sourcing:
		return nil, errors.New("direct and sourcing consumers are for NATS servers; make an ordinary one")
	case config.DeliverSubject != "" && !strings.HasPrefix(config.DeliverSubject, nats.InboxPrefix):
		return nil, fmt.Errorf("a push consumer must deliver to a subject under %q", nats.InboxPrefix)
	case config.Heartbeat != 0 && config.Heartbeat < 100*time.Millisecond:
		return nil, errors.New("a consumer's idle heartbeat must be 100 ms or longer")
	}
	return &request, nil
}

// checkCreation returns the request for a consumer that is marked as the reader's.
func (d *desk) checkCreation(ctx context.Context, reader, subject string, body []byte) ([]byte, error) {
	request, err := parseCreation(body)
	if err != nil {
		return nil, err
	}
	config := &request.Config
	if err := d.checkRoom(ctx, reader, cmp.Or(config.Durable, config.Name, nameIn(subject))); err != nil {
		return nil, err
	}
	if config.Metadata == nil {
		config.Metadata = map[string]string{}
	}
	config.Metadata[ownerKey] = reader
	return json.Marshal(request)
}

// nameIn returns the consumer that the subject of a request to create one names, if any.
func nameIn(subject string) string {
	name, _, _ := strings.Cut(strings.TrimPrefix(subject[len(createConsumer):], "."), ".")
	return name
}

func (d *desk) checkRoom(ctx context.Context, reader, name string) error {
	if err := d.survey(ctx); err != nil {
		return err
	}
	if _, exists := d.owners[name]; exists {
		return d.mayChange(reader, name)
	}
	var own, all int
	for _, owner := range d.owners {
		if owner == reader {
			own++
		}
		if owner != ownerController {
			all++
		}
	}
	full := &jetstream.APIError{Code: 400, ErrorCode: jetstream.JSErrCodeMaximumConsumersLimit}
	switch {
	case own >= consumersPerReader:
		full.Description = fmt.Sprintf("this reader has %d consumers, the most that one may have; delete some", own)
	case all >= consumersOfReaders:
		full.Description = fmt.Sprintf("the readers have %d consumers, the most that all may have; delete some", all)
	default:
		return nil
	}
	return full
}

// survey brings the owners up to date.
func (d *desk) survey(ctx context.Context) error {
	stream, err := d.js.Stream(ctx, bus.Stream)
	if err != nil {
		return err
	}
	owners := map[string]string{}
	names := stream.ConsumerNames(ctx)
	for name := range names.Name() {
		owners[name] = d.owners[name]
	}
	for name, owner := range owners {
		if owner != "" {
			continue
		}
		if owners[name], err = d.ownerOf(ctx, name); err != nil {
			return err
		}
	}
	d.owners = owners
	return names.Err()
}

func (d *desk) ownerOf(ctx context.Context, consumer string) (string, error) {
	answer, err := d.conn.RequestWithContext(ctx, consumerInfo+"."+consumer, nil)
	if err != nil {
		return "", err
	}
	var info jetstream.ConsumerInfo
	if err := json.Unmarshal(answer.Data, &info); err != nil {
		return "", err
	}
	if info.Config.Durable == "" {
		return cmp.Or(info.Config.Metadata[ownerKey], ownerController), nil
	}
	return cmp.Or(info.Config.Metadata[ownerKey], ownerUnknown), nil
}

func (d *desk) mayChange(reader, consumer string) error {
	if owner, exists := d.owners[consumer]; exists && owner != reader && owner != ownerUnknown {
		return fmt.Errorf("consumer %q belongs to another client; use another name", consumer)
	}
	delete(d.owners, consumer) // The next survey asks again.
	return nil
}
