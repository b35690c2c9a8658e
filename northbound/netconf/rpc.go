package netconf

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
)

// oversizeTimeout is how long a client may take to read an oversize reply.
const oversizeTimeout = 5 * time.Minute

// operation is one kind of request. A run that returns nothing is answered with <ok/>.
type operation struct {
	space string
	// parameters are the names of those that it may have.
	parameters string
	adminOnly  bool
	run        func(*session, context.Context, *xmltree.Element) ([]*xmltree.Element, error)
}

var operations = map[string]operation{
	"get":                 {baseSpace, "filter with-defaults", false, (*session).get},
	"get-config":          {baseSpace, "source filter with-defaults", false, (*session).getConfig},
	"edit-config":         {baseSpace, "target default-operation test-option error-option config", true, (*session).editConfig},
	"copy-config":         {baseSpace, "target source with-defaults", true, (*session).copyConfig},
	"delete-config":       {baseSpace, "target", true, (*session).deleteConfig},
	"validate":            {baseSpace, "source", true, (*session).validate},
	"lock":                {baseSpace, "target", true, (*session).lock},
	"unlock":              {baseSpace, "target", true, (*session).unlock},
	"commit":              {baseSpace, "confirmed confirm-timeout persist persist-id", true, (*session).commit},
	"cancel-commit":       {baseSpace, "persist-id", true, (*session).cancelCommit},
	"discard-changes":     {baseSpace, "", true, (*session).discardChanges},
	"close-session":       {baseSpace, "", false, (*session).closeSession},
	"kill-session":        {baseSpace, "session-id", true, (*session).kill},
	"get-schema":          {monitoringSpace, "identifier version format", false, (*session).getSchema},
	"create-subscription": {notificationSpace, "stream filter startTime stopTime", false, (*session).subscribe},
	"ping":                {operationsSpace, "name size timeout count interval", true, (*session).probe},
	"traceroute":          {operationsSpace, "name size timeout max-ttl multipath by-entropy", true, (*session).probe},
}

// serveRequest answers one request. An error ends the session.
func (s *session) serveRequest(ctx context.Context) error {
	defer s.memory.Release()
	rpc, err := s.receive()
	if err == nil {
		err = s.checkEnvelope(rpc)
	} else if _, answerable := errors.AsType[*rpcError](err); !answerable {
		return err
	}
	s.count(func(c *counters) { c.received(err == nil) })

	var reply []byte
	if err == nil {
		if err := errors.Join(s.stillAdmitted(), ctx.Err()); err != nil {
			return err
		}
		reply, err = s.answer(ctx, rpc)
	}
	if err != nil {
		reply = replyTo(rpc, s.report(err))
		s.count(func(c *counters) { c.errors++ })
	}
	err = s.reply(reply)
	if after := s.afterReply; after != nil {
		s.afterReply = nil
		after()
	}
	return errors.Join(err, ctx.Err())
}

// reply sends a reply. A client that stops reading must not keep its group's oversize claim.
func (s *session) reply(message []byte) error {
	if s.memory.claim.Oversize() {
		defer time.AfterFunc(oversizeTimeout, s.hangUp).Stop()
	}
	return s.framer.Write(message)
}

// answer carries out a request. Only a reply with data can be large, and only it may
// be refused afterwards, since nothing has changed.
func (s *session) answer(ctx context.Context, rpc *xmltree.Element) ([]byte, error) {
	request := rpc.Children[0]
	reads := request.Name == "get" || request.Name == "get-config"
	if reads {
		built, err := s.Budget.Build(ctx, s.login.Peer)
		if err != nil {
			return nil, err
		}
		defer built()
	}
	body, err := s.dispatch(ctx, request)
	if err != nil {
		return nil, err
	}
	if body == nil {
		body = append(body, xmltree.New("ok"))
	}
	reply := replyTo(rpc, body)
	if reads && !s.memory.takeForReply(cap(reply)) {
		return nil, s.memory.denied()
	}
	return reply, nil
}

// replyTo repeats the attributes of the request, if any could be read (RFC 6241 §4.2).
func replyTo(rpc *xmltree.Element, body []*xmltree.Element) []byte {
	reply := xmltree.New("rpc-reply", body...)
	if rpc != nil {
		reply.CopyAttrs(rpc)
	}
	return document(reply.In(baseSpace))
}

func (s *session) checkEnvelope(rpc *xmltree.Element) error {
	switch _, identified := rpc.Attr("", "message-id"); {
	case rpc.Name != "rpc" || !inBase(rpc):
		return s.malformed("the message is not an <rpc> of namespace " + baseSpace)
	case !identified:
		return (&rpcError{layer: "rpc", tag: "missing-attribute", message: "an <rpc> needs a message-id"}).
			with("bad-attribute", "message-id").with("bad-element", "rpc")
	case len(rpc.Children) != 1:
		return s.malformed("an <rpc> must hold exactly one operation")
	}
	return nil
}

func (s *session) dispatch(ctx context.Context, request *xmltree.Element) ([]*xmltree.Element, error) {
	op, known := operations[request.Name]
	switch {
	case !known || request.Space != op.space && !inBase(request):
		return nil, refuse("operation-not-supported", "operation %.80q of namespace %.120q is not supported", request.Name, request.Space)
	case op.adminOnly && s.login.Role != pki.Admin:
		s.Log.Warn("denied a NETCONF request", "client", s.login.Name, "role", s.login.Role, "operation", request.Name)
		return nil, refuse("access-denied", "%s may not use %s: log in as an admin", s.login, request.Name)
	}
	for _, given := range request.Children {
		if !slices.Contains(strings.Fields(op.parameters), given.Name) {
			return nil, refuse("unknown-element", "%s does not take %.80q", request.Name, given.Name).with("bad-element", given.Name)
		}
		if given != request.Child(given.Name) {
			return nil, refuse("bad-element", "%s is given twice", given.Name).with("bad-element", given.Name)
		}
	}
	return op.run(s, pki.WithRecheck(pki.WithLogin(ctx, s.login), s.stillAdmitted), request)
}

func missing(request *xmltree.Element, name string) error {
	return refuse("missing-element", "%s needs %s", request.Name, name).with("bad-element", name)
}

// oneOf reads a parameter whose default is the first of its values.
func oneOf(request *xmltree.Element, name string, values ...string) (string, error) {
	given := request.Child(name)
	switch {
	case given == nil:
		return values[0], nil
	case !slices.Contains(values, given.Value()):
		return "", refuse("invalid-value", "%s %.80q is not one of %s", name, given.Value(), strings.Join(values, ", "))
	}
	return given.Value(), nil
}

// positive reads a number, which is mandatory if its default is zero.
func positive(request *xmltree.Element, name string, byDefault uint32) (uint32, error) {
	given := request.Child(name)
	switch n, err := strconv.ParseUint(given.Value(), 10, 32); {
	case given == nil && byDefault == 0:
		return 0, missing(request, name)
	case given == nil:
		return byDefault, nil
	case err != nil || n == 0:
		return 0, refuse("invalid-value", "%s %.80q is not a number from 1 to 4294967295", name, given.Value())
	default:
		return uint32(n), nil
	}
}

// storeOf reads a source or a target.
func storeOf(request *xmltree.Element, name string) (store, error) {
	given := request.Child(name)
	if given == nil || len(given.Children) != 1 {
		return "", missing(request, name)
	}
	which := store(given.Children[0].Name)
	if which != running && which != candidate {
		return "", refuse("invalid-value", "%s %.80q is not supported: use running or candidate", name, which)
	}
	return which, nil
}
