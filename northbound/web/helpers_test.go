package web

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/testkit/gnmitest"
)

const patience = time.Minute

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// site is a web server over a datastore that the test fills.
type site struct {
	*gnmitest.Server
	t   *testing.T
	url string
}

// start serves on loopback. With an identity, it does so as it would elsewhere.
func start(t *testing.T, c Config) site {
	t.Helper()
	data := gnmitest.Start(t, schema.Network())
	c.Store = data.Store
	l, err := Listen("127.0.0.1:0", false)
	check(t, err)
	l.local = l.local && c.Identity == nil
	done := make(chan error)
	go func() { done <- Serve(t.Context(), l, c) }()
	t.Cleanup(func() { check(t, <-done) })
	return site{data, t, l.URL()}
}

// answer is a response whose body lasts as long as the test.
type answer struct {
	t      *testing.T
	status int
	header http.Header
	body   *bufio.Reader
	close  func() error
}

func (s site) ask(client *http.Client, method, route string, adjust ...func(*http.Request)) answer {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), patience)
	s.t.Cleanup(cancel)
	request, err := http.NewRequestWithContext(ctx, method, s.url+route, nil)
	check(s.t, err)
	for _, f := range adjust {
		f(request)
	}
	response, err := client.Do(request) //nolint:bodyclose // The end of the test's context closes it.
	check(s.t, err)
	return answer{s.t, response.StatusCode, response.Header, bufio.NewReader(response.Body), response.Body.Close}
}

func (s site) get(route string, adjust ...func(*http.Request)) answer {
	s.t.Helper()
	return s.ask(http.DefaultClient, http.MethodGet, route, adjust...)
}

func (a answer) is(status int) answer {
	a.t.Helper()
	if a.status != status {
		a.t.Fatalf("got status %d, want %d", a.status, status)
	}
	return a
}

// text reads to the end, which for a stream the server must bring about.
func (a answer) text() string {
	a.t.Helper()
	text, err := io.ReadAll(a.body)
	check(a.t, err)
	return string(text)
}

func (a answer) event() (name, data string) {
	a.t.Helper()
	var lines [3]string
	for i, prefix := range []string{"event: ", "data: ", ""} {
		line, err := a.body.ReadString('\n')
		check(a.t, err)
		if !strings.HasPrefix(line, prefix) {
			a.t.Fatalf("got %q, want %q", line, prefix)
		}
		lines[i] = line[len(prefix) : len(line)-1]
	}
	return lines[0], lines[1]
}

// changes returns the next ones that a sync completes, each as "TABLE KEY ROW".
func (a answer) changes() (all []string) {
	a.t.Helper()
	for {
		switch name, data := a.event(); {
		case name == "sync" && all != nil:
			return all
		case name == "changes":
			var batch []struct {
				Table string
				Key   []string
				Row   json.RawMessage
			}
			check(a.t, json.Unmarshal([]byte(data), &batch))
			for _, c := range batch {
				all = append(all, c.Table+" "+strings.Join(c.Key, ",")+" "+string(c.Row))
			}
		}
	}
}
