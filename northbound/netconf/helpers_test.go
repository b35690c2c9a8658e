package netconf

import (
	"context"
	"io"
	"net"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/framing"
	"github.com/pathpulse/pathpulse/internal/testkit/gnmitest"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const intent = `
network:
  nodes:
    - {name: pe1, addresses: [192.0.2.1, "2001:db8::1"]}
    - {name: "<a>&'b"}
  profiles:
    - {name: fast, interval: 50ms}
    - {name: slow, interval: 2s, multiplier: 5}
  key-chains:
    - {name: core, keys: [{id: 1, secret: hunter2}]}
`

// fixture is a NETCONF server and a gNMI server on one datastore.
type fixture struct {
	*gnmitest.Server
	t      *testing.T
	config Config
	addr   string
	stop   func()
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func start(t *testing.T, adjust ...func(*Config)) *fixture {
	t.Helper()
	f := &fixture{Server: gnmitest.Start(t, schema.Network()), t: t}
	f.Configure(intent)
	f.config = Config{Store: f.Store, StateDir: t.TempDir(), Insecure: true}
	for _, a := range adjust {
		a(&f.config)
	}
	_, err := pki.HostKey(f.config.StateDir)
	check(t, err)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- Serve(ctx, l, f.config) }()
	f.addr, f.stop = l.Addr().String(), sync.OnceFunc(func() {
		cancel()
		check(t, <-done)
	})
	t.Cleanup(f.stop)
	return f
}

// running returns the value of a leaf in the datastore.
func (f *fixture) running(path string) string {
	return f.Store.Config().At(yangtree.MustPath(path)).Value()
}

// set writes a leaf as gNMI does.
func (f *fixture) set(path, text string) error {
	value, err := f.Store.Schema().ParseValues(yangtree.MustPath(path), text)
	check(f.t, err)
	return f.Store.Edit(f.t.Context(), "gnmi", []yangtree.Edit{{Op: yangtree.Update, Path: yangtree.MustPath(path), Value: value}})
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting until %s", what)
		}
	}
}

// forgetful is a backend that takes every commit, and has no state.
type forgetful struct{}

func (forgetful) Commit(context.Context, datastore.Commit) error { return nil }

func (forgetful) State(context.Context, yangtree.Path) (*yangtree.Node, error) {
	return schema.Network().Empty(), nil
}

type client struct {
	t     *testing.T
	conn  *ssh.Client
	wire  *framing.Framer
	raw   io.Writer
	hello *xmltree.Element
}

func (f *fixture) login(user string, auth ssh.AuthMethod) (*ssh.Client, error) {
	key, err := pki.HostKey(f.config.StateDir)
	check(f.t, err)
	conn, err := ssh.Dial("tcp", f.addr, &ssh.ClientConfig{User: user, Auth: []ssh.AuthMethod{auth}, HostKeyCallback: ssh.FixedHostKey(key.PublicKey())})
	if err == nil {
		stuck := time.AfterFunc(2*time.Minute, func() { conn.Close() })
		f.t.Cleanup(func() { stuck.Stop(); conn.Close() })
	}
	return conn, err
}

func (f *fixture) connect() *client {
	conn, err := f.login("noc", ssh.Password("any"))
	check(f.t, err)
	return greet(f.t, conn, base11)
}

// greet opens a session, with a hello that ends in a newline as many clients' do.
func greet(t *testing.T, conn *ssh.Client, base string) *client {
	t.Helper()
	session, err := conn.NewSession()
	check(t, err)
	var pipes struct {
		io.Reader
		io.Writer
	}
	pipes.Reader, _ = session.StdoutPipe()
	pipes.Writer, _ = session.StdinPipe()
	check(t, session.RequestSubsystem("netconf"))
	c := &client{t: t, conn: conn, wire: framing.New(pipes, pipes, nil), raw: pipes}
	c.hello = c.receive()
	_, err = io.WriteString(pipes, `<hello xmlns="`+baseSpace+`"><capabilities><capability>`+base+"</capability></capabilities></hello>]]>]]>\n")
	check(t, err)
	c.wire.Chunked = base == base11
	return c
}

// openSubsystem opens a session, and takes the server's hello without answering.
func openSubsystem(t *testing.T, conn *ssh.Client) (ssh.Channel, <-chan *ssh.Request) {
	t.Helper()
	channel, requests, err := conn.OpenChannel("session", nil)
	check(t, err)
	_, err = channel.SendRequest("subsystem", true, ssh.Marshal(struct{ Name string }{"netconf"}))
	check(t, err)
	_, err = framing.New(channel, nil, nil).Read()
	check(t, err)
	return channel, requests
}

func (c *client) id() string { return c.hello.Child("session-id").Text }

func (c *client) receive() *xmltree.Element {
	c.t.Helper()
	message, err := c.wire.Read()
	check(c.t, err)
	e, err := xmltree.Parse(message)
	check(c.t, err)
	return e
}

func (c *client) exchange(message string) *xmltree.Element {
	c.t.Helper()
	check(c.t, c.wire.Write([]byte(message)))
	return c.receive()
}

func (c *client) rpc(request string) *xmltree.Element {
	c.t.Helper()
	return c.exchange(`<rpc message-id="1" xmlns="` + baseSpace + `" xmlns:nc="` + baseSpace + `" xmlns:yang="urn:ietf:params:xml:ns:yang:1">` + request + `</rpc>`)
}

func (c *client) ok(requests ...string) {
	c.t.Helper()
	for _, request := range requests {
		if reply := c.rpc(request); reply.Child("ok") == nil {
			c.t.Fatalf("%s\ngave %s", request, reply.Bytes())
		}
	}
}

// refused wants an error with the tag, and the words in it.
func (c *client) refused(request, tag string, words ...string) *xmltree.Element {
	c.t.Helper()
	return wantError(c.t, c.rpc(request), tag, words...)
}

func wantError(t *testing.T, reply *xmltree.Element, tag string, words ...string) *xmltree.Element {
	t.Helper()
	e := reply.Child("rpc-error")
	if e.Child("error-tag").Value() != tag {
		t.Fatalf("want %s, got %s", tag, reply.Bytes())
	}
	contains(t, plain(e), words...)
	return e
}

// ended waits until the server closes the session.
func (c *client) ended() {
	c.t.Helper()
	if message, err := c.wire.Read(); err == nil {
		c.t.Fatalf("the session goes on, with %.200s", message)
	}
}

var declarations = regexp.MustCompile(` xmlns(:[\w-]+)?="[^"]*"`)

// plain returns what is in an element, without namespaces.
func plain(e *xmltree.Element) (text string) {
	for _, child := range e.Children {
		text += declarations.ReplaceAllString(string(child.Bytes()), "")
	}
	return text
}

func (c *client) data(request string) string {
	c.t.Helper()
	reply := c.rpc(request)
	if reply.Child("data") == nil {
		c.t.Fatalf("%s\ngave %s", request, reply.Bytes())
	}
	return plain(reply.Child("data"))
}

func contains(t *testing.T, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%q is missing from %s", word, text)
		}
	}
}

func equal(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func network(content string) string {
	return `<network xmlns="urn:pathpulse:yang:pathpulse-network">` + content + `</network>`
}

func edit(target store, content string, options ...string) string {
	return "<edit-config><target><" + string(target) + "/></target>" + strings.Join(options, "") + "<config>" + network(content) + "</config></edit-config>"
}

func getConfig(source store, filter string, options ...string) string {
	return "<get-config><source><" + string(source) + "/></source><filter>" + network(filter) + "</filter>" + strings.Join(options, "") + "</get-config>"
}

func locking(op string, target store) string {
	return "<" + op + "><target><" + string(target) + "/></target></" + op + ">"
}

const fastInterval = "/network/profiles[name=fast]/interval"

func fast(interval string) string {
	return "<profiles><name>fast</name><interval>" + interval + "</interval></profiles>"
}
