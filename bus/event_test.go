package bus

import (
	"strings"
	"testing"
)

func TestDecode(t *testing.T) {
	const subject = "pathpulse.v1.event.pe%2E1.changed"
	const good = `{"version":1,"type":"changed","node":"pe.1","boot-id":"b","seq":7,"later":true,` +
		`"session":{"kind":"lsp-ingress","name":"a","state":"up","down-count":2}}`
	e, err := Decode(subject, []byte(good+"\n"+`{"version":1,"type":"removed","node":"pe.1","boot-id":"b","seq":8}`+"\n"))
	if want := (Session{Kind: LSPIngress, Name: "a", State: Up, DownCount: 2}); err != nil || len(e) != 2 || *e[0].Session != want || e[1].Seq != 8 {
		t.Fatalf("got %+v, %v", e, err)
	}
	for want, data := range map[string]string{
		"unexpected EOF":        good[:20],
		"schema version 2":      strings.Replace(good, `"version":1`, `"version":2`, 1),
		"does not belong there": strings.Replace(good, "pe.1", "pe2", 1),
		"is empty":              "",
		"event 2 on":            good + "\n{}",
		"no boot-id":            strings.Replace(good, `"b"`, `""`, 1),
		"no session":            strings.Replace(good, "session", "other", 1),
	} {
		if _, err := Decode(subject, []byte(data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
