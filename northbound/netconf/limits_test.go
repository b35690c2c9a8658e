package netconf

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/crypto/ssh"
	"google.golang.org/grpc/test/bufconn"

	"github.com/pathpulse/pathpulse/internal/host/connlimit"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/nats/livefeed"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/budget"
	"github.com/pathpulse/pathpulse/internal/rpc/framing"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/testkit/limittest"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
)

// framed returns a message of spaces, and then "next".
func framed(size int, chunked bool) io.Reader {
	if chunked {
		return io.MultiReader(strings.NewReader(fmt.Sprintf("\n#1\n \n#%d\n", size-1)), limittest.Spaces(size-1), strings.NewReader("\n##\n\n#4\nnext\n##\n"))
	}
	return io.MultiReader(limittest.Spaces(size), strings.NewReader("]]>]]>next]]>]]>"))
}

// userMemory is what a user may hold while it is alone.
const userMemory = budget.GroupMemory * 2 / 3

func TestTenTimesTheBudgetInMessagesHoldsNoMoreThanTheBudget(t *testing.T) {
	const room, size, sessions = 2 << 20, 1<<20 - 16, 20
	shared, taken := budget.New(), 0
	reader := pki.Peer{Name: "collector", Role: pki.ReadOnly}
	check(t, shared.Claim(reader).Take(userMemory-room))
	framers := map[*framing.Framer]*share{}
	kept := limittest.Kept(func() any {
		var messages [][]byte
		for i := range sessions {
			memory := newShare(shared, reader)
			f := framing.New(framed(size, i%2 == 0), nil, memory)
			f.Chunked, framers[f] = i%2 == 0, memory
			message, err := f.Read()
			if messages = append(messages, message); err == nil {
				taken++
			} else if !errors.Is(err, framing.ErrNoMemory) {
				t.Fatal(err)
			}
		}
		return messages
	})
	if taken != 2 || kept > room+sessions*allowance {
		t.Errorf("%d messages are taken, and %d bytes held", taken, kept)
	}
	for f, memory := range framers {
		memory.Release()
		message, err := f.Read()
		check(t, err)
		equal(t, string(message), "next")
	}
	if held := shared.Held() - (userMemory - room); held != 0 {
		t.Errorf("%d bytes were not given back", held)
	}
}

// costing returns a filter that is reckoned at about so many bytes. An = may be an attribute.
func costing(size int) string {
	return "<filter><incident>" + strings.Repeat("=", 4*size/xmltree.Footprint([]byte("===="))) + "</incident></filter>"
}

func TestSessionsShareABudgetOfMemory(t *testing.T) {
	shared := budget.New()
	f := start(t, func(c *Config) { c.Events, c.Budget = new(livefeed.Feed), shared })
	// As if a large commit were arriving over gNMI.
	check(t, shared.Claim(pki.Peer{Name: "other", Role: pki.Admin}).Stretch(budget.Oversize))
	f.Configure("network: {nodes: [{name: a, description: " + strings.Repeat("x", 1<<20) + "}]}")
	hog, c := f.connect(), f.connect()
	hog.ok(subscribe(costing(userMemory - 2*sessionCost - queueCost - 1<<20))) // Its text takes the rest.

	large := "<get>" + costing(4<<20) + "</get>"
	for _, request := range []string{large, getConfig(running, "")} {
		reply := c.rpc(request)
		wantError(t, reply, "resource-denied", "over its limit of 48.0 MiB")
		id, _ := reply.Attr("", "message-id")
		equal(t, id, "1")
	}
	c.ok("<kill-session><session-id>" + hog.id() + "</session-id></kill-session>")
	eventually(t, "the memory is free", func() bool { return c.rpc(large).Child("data") != nil })
}

func TestTenThousandLSPsAreEditedAndRead(t *testing.T) {
	limittest.SkipUnderRace(t)
	c := start(t).connect()
	var lsps strings.Builder
	for i := range 10_000 {
		fmt.Fprintf(&lsps, "<lsps><name>lsp%d</name><from>pe1</from><to>pe1</to><labels>%d</labels></lsps>", i, 16+i)
	}
	limittest.Within(t, 256*limittest.MiB, func() {
		c.ok(edit(candidate, lsps.String()), "<commit/>")
		if n := len(c.rpc(getConfig(running, "<lsps/>")).Child("data").Child("network").Children); n != 10_000 {
			t.Errorf("%d are read", n)
		}
	})
}

func TestTenTimesTheLimitsOfARequestAreRefused(t *testing.T) {
	c := start(t, func(c *Config) {
		c.Probe = func(context.Context, *probe.Request, func(probe.Event) error) error { return nil }
	}).connect()
	limittest.Within(t, 64*limittest.MiB, func() {
		c.refused(getConfig(running, strings.Repeat("<nodes/>", 10*maxFilterSize)), "too-big", "4096")
		c.refused(strings.Repeat("<a>", 640), "malformed-message", "nested more than 64")
		c.refused("<ping><name>a</name><count>1000</count></ping>", "invalid-value", "count")
		c.refused("<get"+strings.Repeat(` k=""`, 640)+"/>", "malformed-message", "more than 64 attributes")
	})
}

func TestAClientThatNeverLogsInIsDropped(t *testing.T) {
	key := newKey(t)
	// One is silent. The other would spread its first line over ten times the time allowed.
	for _, octets := range []int{0, 100} {
		synctest.Test(t, func(t *testing.T) {
			ours, theirs := net.Pipe()
			go (&server{Config: Config{Insecure: true}}).serveConnection(t.Context(), theirs, key)
			var typing sync.WaitGroup
			defer typing.Wait()
			typing.Go(func() {
				for range octets {
					time.Sleep(10 * loginTimeout / time.Duration(octets))
					if _, err := ours.Write([]byte("x")); err != nil {
						return
					}
				}
			})
			began := time.Now() // The clock is virtual.
			_, err := io.Copy(io.Discard, ours)
			check(t, err)
			equal(t, time.Since(began).String(), "30s")
		})
	}
}

func TestASessionThatHasSaidHelloMayBeIdle(t *testing.T) {
	key := newKey(t)
	synctest.Test(t, func(t *testing.T) {
		s, err := newServer(Config{Store: datastore.New(schema.Network(), nil, forgetful{}), Insecure: true})
		check(t, err)
		defer s.configs.stop()
		l := bufconn.Listen(1 << 16) // Both ends of SSH speak first, which a net.Pipe cannot take.
		go func() {
			if theirs, err := connlimit.Listen(l, 1).Accept(); err == nil {
				s.serveConnection(t.Context(), theirs, key)
			}
		}()
		ours, err := l.Dial()
		check(t, err)
		conn, channels, requests, err := ssh.NewClientConn(ours, "", &ssh.ClientConfig{
			User: "noc", Auth: []ssh.AuthMethod{ssh.Password("any")}, HostKeyCallback: ssh.FixedHostKey(key.PublicKey()),
		})
		check(t, err)
		defer conn.Close()
		c := greet(t, ssh.NewClient(conn, channels, requests), base11)
		time.Sleep(10 * loginTimeout)
		if reply := c.rpc(getConfig(running, "")); reply.Child("data") == nil {
			t.Errorf("got %+v", reply)
		}
	})
}
