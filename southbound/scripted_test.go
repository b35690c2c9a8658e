package southbound

import (
	"crypto/ed25519"
	"errors"
	"net"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/Juniper/go-netconf/netconf"
	"golang.org/x/crypto/ssh"

	"github.com/pathpulse/pathpulse/internal/rpc/framing"
	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newKey() ssh.Signer {
	_, key, _ := ed25519.GenerateKey(nil) // The system's source of randomness does not fail.
	return must(ssh.NewSignerFromKey(key))
}

// scripted is a NETCONF server on loopback that gives set replies, and notes what
// it is asked.
type scripted struct {
	addr         string
	login        Login
	capabilities []string

	mu       sync.Mutex
	replies  map[string]string // by request; the default is ok, and "hang" gives none
	requests []string
	edit     string
	filters  []*xmltree.Element // of each get
	conns    []net.Conn
	hung     chan struct{}
}

func newScripted(t *testing.T, capabilities ...string) *scripted {
	listener, key := must(net.Listen("tcp", "127.0.0.1:0")), newKey()
	s := &scripted{
		addr: listener.Addr().String(), capabilities: capabilities, replies: map[string]string{}, hung: make(chan struct{}, 1),
		login: Login{User: "ops", HostKey: string(ssh.MarshalAuthorizedKey(key.PublicKey())), Password: "right"},
	}
	config := &ssh.ServerConfig{KeyboardInteractiveCallback: s.askPassword}
	config.AddHostKey(key)
	t.Cleanup(func() { listener.Close(); s.hangUp() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			s.mu.Lock()
			s.conns = append(s.conns, conn)
			s.mu.Unlock()
			go s.serve(conn, config)
		}
	}()
	return s
}

func (s *scripted) askPassword(_ ssh.ConnMetadata, ask ssh.KeyboardInteractiveChallenge) (*ssh.Permissions, error) {
	s.answer("login", nil)
	if answers, err := ask("", "", []string{"Password:"}, []bool{false}); err != nil || answers[0] != "right" {
		return nil, errors.New("wrong password")
	}
	return nil, nil
}

func (s *scripted) serve(conn net.Conn, config *ssh.ServerConfig) {
	defer conn.Close()
	_, channels, _, err := ssh.NewServerConn(conn, config)
	if err != nil {
		return
	}
	channel, requests, err := (<-channels).Accept()
	if err != nil || (<-requests).Reply(true, nil) != nil {
		return
	}
	t := &transport{Framer: framing.New(channel, channel, nil)}
	_ = t.SendHello(&netconf.HelloMessage{Capabilities: s.capabilities, SessionID: 1}) // A failure shows in the next read.
	_, _ = t.ReceiveHello()
	t.Chunked = s.capabilities[0] == base11
	for message, err := t.Receive(); err == nil; message, err = t.Receive() {
		operation := must(xmltree.Parse(message)).Children[0]
		request := operation.Name
		if store := operation.Child("target"); store != nil {
			request += " " + store.Children[0].Name
		}
		if reply := s.answer(request, operation); reply == "hang" {
			s.hung <- struct{}{}
		} else {
			_ = t.Send([]byte(`<rpc-reply xmlns="` + netconfSpace + `">` + reply + "</rpc-reply>"))
		}
	}
}

var declarations = regexp.MustCompile(` xmlns:[\w-]+="[^"]*"`)

func (s *scripted) answer(request string, operation *xmltree.Element) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.requests = append(s.requests, request); operation.Child("config") != nil {
		s.edit = declarations.ReplaceAllString(string(operation.Bytes()), "")
	}
	if request == "get" {
		s.filters = append(s.filters, operation.Child("filter"))
	}
	if reply, set := s.replies[request]; set {
		return reply
	}
	return "<ok/>"
}

func (s *scripted) reply(request, with string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.replies[request] = with
}

// take returns the requests since it was last called, and the last edit.
func (s *scripted) take() (requests, edit string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	requests, s.requests = strings.Join(s.requests, ", "), nil
	return requests, s.edit
}

// selections returns the top-level elements of a name in the filter of each get so far.
func (s *scripted) selections(name string) (found []*xmltree.Element) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, filter := range s.filters {
		found = append(found, named(filter, name)...)
	}
	return found
}

func (s *scripted) hangUp() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conn := range s.conns {
		conn.Close()
	}
}

func (s *scripted) dial(t *testing.T) *Foreign {
	f := must(DialForeign(s.addr, s.login))
	t.Cleanup(f.Close)
	return f
}
