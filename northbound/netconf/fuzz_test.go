package netconf

import (
	"bytes"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/framing"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

type duplex struct {
	io.Reader
	io.Writer
}

// Any message gets one reply, which is XML and has no secret. A refusal changes
// nothing, and no request leaves an invalid config or keeps memory.
func FuzzRequest(f *testing.F) {
	for _, request := range []string{
		"<get/>", getConfig(candidate, "<profiles><name>fast</name><interval/></profiles>", "<with-defaults>report-all</with-defaults>"),
		edit(running, fast("1s"), "<default-operation>merge</default-operation>", "<test-option>set</test-option>"),
		edit(candidate, `<nodes nc:operation="replace"><name>pe1</name><addresses yang:insert="first">192.0.2.9</addresses></nodes>`),
		edit(running, `<key-chains nc:operation="delete"><name>core</name></key-chains><lsps><name>a</name><from>pe1</from><to>b</to></lsps>`),
		"<copy-config><target><running/></target><source><config>" + network(fast("1s")) + "</config></source></copy-config>",
		"<validate><source><candidate/></source></validate>", locking("lock", candidate), "<commit/>",
		"<kill-session><session-id>2</session-id></kill-session>", "<get-schema><identifier>pathpulse-vccv</identifier></get-schema>",
	} {
		f.Add([]byte(`<rpc message-id="1" xmlns="` + baseSpace + `" xmlns:nc="` + baseSpace + `" xmlns:yang="urn:ietf:params:xml:ns:yang:1">` + request + "</rpc>"))
	}
	document, err := schema.Network().ParseFile("intent", []byte(intent))
	if err != nil {
		f.Fatal(err)
	}
	s, err := newServer(Config{Store: datastore.New(schema.Network(), document.Root, forgetful{}), StateDir: f.TempDir(), Insecure: true})
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		s.Store = datastore.New(schema.Network(), document.Root, forgetful{})
		s.configs = newConfigs(s.Config)
		defer s.configs.stop()
		var in, out bytes.Buffer
		client, n := framing.New(&out, &in, nil), s.newSession(duplex{&in, &out}, pki.Login{Peer: pki.Peer{Name: "noc", Role: pki.Admin}})
		n.hangUp = func() {}
		client.Chunked, n.framer.Chunked, n.end = true, true, func(error) {}
		check(t, client.Write(append(bytes.Clone(message), ' ')))
		check(t, n.serveRequest(t.Context()))

		var replies []string
		for reply, err := client.Read(); err == nil; reply, err = client.Read() {
			replies = append(replies, string(reply))
		}
		if len(replies) != 1 || strings.Contains(replies[0], "hunter2") && !bytes.Contains(message, []byte("hunter2")) {
			t.Fatalf("the replies are %q", replies)
		}
		reply, err := xmltree.Parse([]byte(replies[0]))
		if err != nil && bytes.Count(message, []byte("=")) >= 64 {
			return // With its own namespace, the reply may have an attribute more than we read.
		} else if err != nil || reply.Name != "rpc-reply" || reply.Space != baseSpace || len(reply.Children) == 0 {
			t.Fatalf("the reply is %s: %v", replies[0], err)
		}
		if request, err := xmltree.Parse(message); err == nil && !slices.Equal(reply.Attrs, request.Attrs) {
			t.Fatalf("the reply has other attributes: %s", replies[0])
		}
		if reply.Child("ok") == nil && (!yangtree.Equal(s.Store.Config(), document.Root) || len(s.configs.draft)+len(s.configs.locks) > 0) {
			t.Fatalf("something has changed, and the reply is %s", replies[0])
		}
		check(t, yangtree.Validate(nil, s.Store.Config()))
		if held := s.Budget.Held(); held != 0 {
			t.Fatalf("%d bytes are still held", held)
		}
	})
}
