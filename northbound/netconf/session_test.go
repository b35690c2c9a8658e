package netconf

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/pathpulse/pathpulse/internal/nats/livefeed"
	"github.com/pathpulse/pathpulse/internal/pki"
)

func TestBadXMLIsAnsweredAndTheSessionGoesOn(t *testing.T) {
	f := start(t)
	conn, err := f.login("noc", ssh.Password(""))
	check(t, err)
	for base, tag := range map[string]string{base10: "operation-failed", base11: "malformed-message"} {
		c := greet(t, conn, base)
		for message, words := range map[string]string{
			`<!DOCTYPE rpc [<!ENTITY a "b">]><rpc message-id="1"><get/></rpc>`: "entity declaration",
			`<rpc message-id="1"><get>&hunter2;</get></rpc>`:                   "an entity is not known",
			`<rpc message-id="1"><get></rpc>`:                                  "does not match",
			`<rpc message-id="1"><x:get/></rpc>`:                               "no xmlns declaration",
			`<rpc message-id="1"><get/><get/></rpc>`:                           "exactly one operation",
			`<rpc message-id="1"/><rpc message-id="2"/>`:                       "exactly one element",
			`<rpc message-id="1">`:                                             "is not closed",
			`<hello/>`:                                                         "is not an",
			strings.Repeat("<a>", 100):                                         "nested more than 64",
		} {
			wantError(t, c.exchange(message), tag, words)
		}
		wantError(t, c.exchange("<rpc><get/></rpc>"), "missing-attribute", "message-id")
		reply := c.exchange(`<?xml version="1.0" encoding="UTF-8"?><rpc message-id="&quot;7" xmlns:ex="urn:ex" ex:user="u"><discard-changes/></rpc>`)
		id, _ := reply.Attr("", "message-id")
		user, _ := reply.Attr("urn:ex", "user")
		equal(t, id+user+plain(reply), `"7u<ok/>`)
	}
	greet(t, conn, "urn:ietf:params:netconf:base:9.9").ended()

	c := greet(t, conn, base11)
	_, err = io.WriteString(c.raw, "\n#100000000\n")
	check(t, err)
	wantError(t, c.receive(), "too-big", "64 MiB")
	c.ended()
}

func TestConnectionsAndSessionsAreLimited(t *testing.T) {
	f := start(t)
	c := f.connect()
	for range maxChannels - 1 {
		greet(t, c.conn, base11)
	}
	for range 9 * maxChannels {
		if _, err := c.conn.NewSession(); err == nil || !strings.Contains(err.Error(), "too many sessions") {
			t.Fatalf("one more session gave %v", err)
		}
	}
	// These never log in, and so make room for those who do.
	for range 10 * maxConnections {
		conn, err := net.Dial("tcp", f.addr)
		check(t, err)
		defer conn.Close()
	}
	f.connect().ok("<discard-changes/>")
	c.ok("<discard-changes/>")
}

func TestAUsersSessionsAreChargedAndLeaveRoomForOthers(t *testing.T) {
	f := start(t)
	dial := func(user string) *ssh.Client {
		conn, err := ssh.Dial("tcp", f.addr, &ssh.ClientConfig{
			User: user, Auth: []ssh.AuthMethod{ssh.Password("any")}, HostKeyCallback: ssh.InsecureIgnoreHostKey(), //nolint:gosec // It is the test's own server.
		})
		check(t, err)
		t.Cleanup(func() { conn.Close() })
		return conn
	}
	for range userMemory / sessionCost {
		greet(t, dial("hog"), base11)
	}
	if _, err := dial("hog").NewSession(); err == nil || !strings.Contains(err.Error(), "has its limit of 21 NETCONF connections") {
		t.Errorf("one more session gave %v", err)
	}
	greet(t, dial("noc"), base11).ok("<discard-changes/>")
}

func newKey(t *testing.T) ssh.Signer {
	_, private, err := ed25519.GenerateKey(nil)
	check(t, err)
	key, err := ssh.NewSignerFromKey(private)
	check(t, err)
	return key
}

func TestOnlyUsersLogInAndOnlyAdminsWrite(t *testing.T) {
	f := start(t, func(c *Config) { c.Insecure = false })
	users, key := pki.UsersOf(f.config.StateDir), newKey(t)
	admin, err := pki.NewUser("noc", pki.Admin, ssh.MarshalAuthorizedKey(key.PublicKey()), nil)
	check(t, err)
	reader, err := pki.NewUser("collector", pki.ReadOnly, nil, []byte("correct horse"))
	check(t, errors.Join(err, users.Put(admin), users.Put(reader)))

	for _, bad := range []struct {
		user string
		auth ssh.AuthMethod
	}{
		{"noc", ssh.PublicKeys(newKey(t))}, {"noc", ssh.Password("")}, {"collector", ssh.PublicKeys(key)},
		{"collector", ssh.Password("wrong horse")}, {"nobody", ssh.Password("correct horse")}, {"", ssh.Password("")},
	} {
		if _, err := f.login(bad.user, bad.auth); err == nil || !strings.Contains(err.Error(), "unable to authenticate") {
			t.Errorf("%q got %v", bad.user, err)
		}
	}

	conn, err := f.login("collector", ssh.Password("correct horse"))
	check(t, err)
	c := greet(t, conn, base11)
	contains(t, c.data(getConfig(running, "")), "50ms")
	for _, request := range []string{edit(running, fast("1s")), edit(candidate, fast("1s")), locking("lock", running), "<commit/>", "<kill-session/>", "<ping/>"} {
		c.refused(request, "access-denied", "read-only")
	}

	conn, err = f.login("noc", ssh.PublicKeys(key))
	check(t, err)
	c = greet(t, conn, base11)
	c.ok(edit(running, fast("1s")), locking("lock", running))
	shell, err := conn.NewSession()
	check(t, err)
	if shell.Start("true") == nil {
		t.Error("a command was accepted")
	}
	check(t, users.Remove("noc"))
	c.ended()
	eventually(t, "the lock is free", func() bool { return f.set(fastInterval, "2s") == nil })
	if _, err := f.login("noc", ssh.PublicKeys(key)); err == nil {
		t.Error("a removed user logged in")
	}
}

func TestARemovedUserKeepsNoConnection(t *testing.T) {
	f := start(t, func(c *Config) { c.Insecure = false })
	users, key := pki.UsersOf(f.config.StateDir), newKey(t)
	user, err := pki.NewUser("noc", pki.Admin, ssh.MarshalAuthorizedKey(key.PublicKey()), nil)
	check(t, errors.Join(err, users.Put(user)))
	conn, err := f.login("noc", ssh.PublicKeys(key))
	check(t, err)
	greet(t, conn, base11).ok("<close-session/>")

	var closed atomic.Bool
	go func() {
		_ = conn.Wait()
		closed.Store(true)
	}()
	check(t, users.Remove("noc"))
	eventually(t, "the connection is closed", closed.Load)
}

// RFC 6241 §8.1.
func TestParametersOfABaseCapabilityAreIgnored(t *testing.T) {
	greet(t, start(t).connect().conn, base10+"?a=b").ok("<discard-changes/>")
}

// RFC 6241 §4.1.
func TestAReplyHasTheAttributesOfItsRequestAsTheyWere(t *testing.T) {
	c := start(t).connect()
	check(t, c.wire.Write([]byte(`<rpc message-id="1" xmlns="`+baseSpace+`" xmlns:ex="urn:ex" xmlns:idle="urn:idle" ex:user="u"><discard-changes/></rpc>`)))
	reply, err := c.wire.Read()
	check(t, err)
	contains(t, string(reply), ` xmlns:ex="urn:ex"`, ` xmlns:idle="urn:idle"`, ` ex:user="u"`, "<ok/>")
}

func TestAClosedSessionHasAnExitStatus(t *testing.T) {
	f := start(t, func(c *Config) { c.Events = new(livefeed.Feed) })
	for range 200 { // The status must never lose a race with the close.
		conn, err := f.login("noc", ssh.Password("any"))
		check(t, err)
		channel, requests := openSubsystem(t, conn)
		_, err = io.WriteString(channel, "<hello><capabilities><capability>"+base10+"</capability></capabilities></hello>]]>]]>"+
			`<rpc message-id="0">`+subscribe("")+`</rpc>]]>]]><rpc message-id="1"><close-session/></rpc>]]>]]>`)
		check(t, err)
		if request := <-requests; request == nil || request.Type != "exit-status" {
			t.Fatalf("the channel closed with %+v", request)
		}
		conn.Close()
	}
}

// RFC 6241 §4.2: a client matches a reply to its request by the message-id.
func TestAMessageThatCannotBeReadIsAnsweredUnderItsID(t *testing.T) {
	f := start(t)
	c := f.connect()
	id, _ := c.exchange(`<rpc message-id="7"><get></rpc>`).Attr("", "message-id")
	equal(t, id, "7")

	const opening = `<rpc message-id="8"><get>`
	_, err := fmt.Fprintf(c.raw, "\n#%d\n%s\n#%d\n", len(opening), opening, 64<<20)
	check(t, err)
	reply := c.receive()
	wantError(t, reply, "too-big")
	id, _ = reply.Attr("", "message-id")
	equal(t, id, "8")
	c.ended()
	// RFC 6022 §2.1.5.
	contains(t, f.connect().data("<get><filter><netconf-state><statistics/></netconf-state></filter></get>"), "<in-bad-rpcs>2<", "<out-rpc-errors>2<")
}

// RFC 6242 §3.
func TestAUserWhoseNameXMLCannotHoldIsTurnedAway(t *testing.T) {
	f := start(t)
	for name, admitted := range map[string]bool{"<nöc>": true, "n\x01c": false, "n\xffc": false} {
		if _, err := f.login(name, ssh.Password("any")); (err == nil) != admitted {
			t.Errorf("%q got %v", name, err)
		}
	}
}

// RFC 6242 §4.1: a hello is never in chunks. The login's time limit would close the
// connection, and give no reason.
func TestAChunkedHelloIsClosedWithItsReason(t *testing.T) {
	conn, err := start(t).login("noc", ssh.Password("any"))
	check(t, err)
	channel, requests := openSubsystem(t, conn)
	hello := "<hello><capabilities><capability>" + base11 + "</capability></capabilities></hello>"
	_, err = fmt.Fprintf(channel, "\n#%d\n%s\n##\n", len(hello), hello)
	check(t, err)
	reason, err := io.ReadAll(channel.Stderr())
	check(t, err)
	contains(t, string(reason), "in chunks, but a hello ends with ]]>]]>")
	if request := <-requests; request == nil || request.Type != "exit-status" || request.Payload[3] != 1 {
		t.Errorf("the channel closed with %+v", request)
	}
}
