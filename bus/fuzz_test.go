package bus

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/wire/subject"
)

func FuzzDecodeEvents(f *testing.F) {
	const from = `{"version":1,"node":"pe.1","boot-id":"b","seq":7,"time":"2030-01-01T00:00:00.5+01:00",`
	const session = `{"kind":"lsp-ingress","name":"a\n","state":"up","local-address":"fe80::1%eth0","timers":{"multiplier":3},"pseudowire":{"cc-type":1}}`
	const changes = "pathpulse.v1.event.pe%2E1.changed"
	f.Add(changes, []byte(from+`"type":"changed","session":`+session+"}\n"+from+`"type":"removed","kind":"pseudowire","name":"a"}`))
	f.Add(changes, []byte(from+`"TYPE":"changed","later":[1,{}],"session":{},"session":`+session+"}\n"))
	f.Add("pathpulse.v1.event.pe%2E1.snapshot", []byte(from+`"type":"snapshot","part":1,"parts":2,"sessions":[`+session+"]}"))
	f.Add("pathpulse.v1.heartbeat.pe%2E1", []byte(from+`"type":"heartbeat","config-revision":3,"carrier":{"eth0":true}}`))
	const hops = `"next-hops":[{"interface":"eth0","address":"fe80::1","labels":[16,0]}]`
	f.Add("pathpulse.v1.event.pe%2E1.routes", []byte(from+`"type":"routes","forwarding":{"first":true,`+
		`"routes":[{"prefix":"192.0.2.1/32","table":7,`+hops+`}],"labels":[{"label":17,`+hops+`},{"label":18,"local":true}]}}`))
	f.Add("pathpulse.v1.event.pe%2E1.interfaces", []byte(from+`"type":"interfaces","interfaces":[{"name":"a\n","mac":"02:00:00:00:00:01","mpls":true,`+
		`"addresses":["192.0.2.1/31"],"peers":["192.0.2.9"],"neighbours":[{"address":"192.0.2.0","next-hop":true},{"mac":"x"}]}]}`))
	f.Fuzz(func(t *testing.T, on string, data []byte) {
		events, err := Decode(on, data)
		if (err == nil) == (len(events) == 0) {
			t.Fatalf("it gives %d events and %v", len(events), err)
		}
		for _, e := range events {
			switch {
			case e.Node != events[0].Node || !strings.Contains(on, "."+subject.Token(e.Node)):
				t.Fatalf("%q speaks for node %q", on, e.Node)
			case e.Version != Version || e.BootID == "" || e.Type == Changed && e.Session == nil || e.Type == RoutesChanged && e.Forwarding == nil ||
				e.Type == Snapshot && (e.Part < 1 || e.Part > e.Parts):
				t.Fatalf("%+v is accepted", e)
			}
			// What is taken is passed on in JSON, to the command line and the web page.
			line, err := json.Marshal(e)
			if err != nil {
				t.Fatalf("%+v cannot be written: %v", e, err)
			}
			again, err := Decode(on, line)
			if err != nil || len(again) != 1 {
				t.Fatalf("%s comes back as %+v, %v", line, again, err)
			}
			if second, err := json.Marshal(again[0]); err != nil || !bytes.Equal(second, line) {
				t.Fatalf("%s comes back as %s, %v", line, second, err)
			}
		}
	})
}
