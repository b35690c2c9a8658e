package webhook

import (
	"bytes"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pathpulse/pathpulse/internal/testkit/limittest"
)

// change makes a message from words such as "A1 closed silenced", which are its
// id and body too.
func change(words string) Message {
	return Message{
		ID: words, Incident: strings.Fields(words)[0], Closed: strings.Contains(words, "closed"), Silenced: strings.Contains(words, "silenced"),
		AboutWebhook: strings.Contains(words, "webhook"),
		Body:         func() ([]byte, error) { return []byte(words), nil },
	}
}

// world is a Sender in virtual time, and the servers that it posts to. The host
// "hung" never answers, and the others follow the script and then take everything.
type world struct {
	*Sender
	t    *testing.T
	stop func()

	mu sync.Mutex
	// script holds a status, and perhaps a Retry-After, for each of the next tries.
	script []string
	// refuse, if set, picks the messages that get a 500. taken has those that got a 200.
	refuse func(id string) bool
	taken  []string
	tries  []string
	times  []time.Duration
	began  time.Time
	status map[string]*Status
}

var one = map[string]Target{"a": {URL: "https://a.example/"}}

func inWorld(t *testing.T, c Config, test func(*world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, began: time.Now(), status: map[string]*Status{}}
		c.Log, c.Report = slog.New(slog.DiscardHandler), func(name string, s *Status) {
			w.mu.Lock()
			defer w.mu.Unlock()
			w.status[name] = s
		}
		w.Sender = New(c)
		w.transport = w
		w.stop = w.Start(t.Context())
		defer w.stop()
		test(w)
	})
}

func (w *world) statusOf(name string) *Status {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.status[name]
}

func (w *world) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.URL.Host == "hung" {
		<-r.Context().Done()
		return nil, r.Context().Err()
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.tries, w.times = append(w.tries, r.Header.Get(idHeader)), append(w.times, time.Since(w.began))
	reply := &http.Response{StatusCode: http.StatusOK, Header: http.Header{}, Body: http.NoBody}
	if len(w.script) > 0 {
		code, after, _ := strings.Cut(w.script[0], " ")
		reply.StatusCode, _ = strconv.Atoi(code)
		reply.Header.Set("Retry-After", after)
		w.script = w.script[1:]
	}
	if id := r.Header.Get(idHeader); w.refuse != nil && w.refuse(id) {
		reply.StatusCode = http.StatusInternalServerError
	} else if reply.StatusCode == http.StatusOK {
		w.taken = append(w.taken, id)
	}
	return reply, nil
}

func (w *world) answer(script ...string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.script = script
}

func (w *world) send(changes ...string) {
	for _, words := range changes {
		w.Send(change(words))
		synctest.Wait()
	}
}

func (w *world) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (w *world) tried(want ...string) {
	w.t.Helper()
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	if !slices.Equal(w.tries, want) {
		w.t.Errorf("tried %q, want %q", w.tries, want)
	}
}

func (w *world) shows(name string, want Status) {
	w.t.Helper()
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	if got := w.status[name]; got == nil || *got != want {
		w.t.Errorf("%s shows %+v, want %+v", name, got, want)
	}
}

func TestRetriesBackOffAndKeepTheOrder(t *testing.T) {
	inWorld(t, Config{Targets: one}, func(w *world) {
		w.answer(slices.Repeat([]string{"503"}, 8)...)
		w.send("A1 open", "A1 closed")
		w.shows("a", Status{Pending: 2, Failures: 1, LastError: "the server answered 503 Service Unavailable"})
		w.pass(time.Hour)
		w.tried(append(slices.Repeat([]string{"A1 open"}, 9), "A1 closed")...)
		w.shows("a", Status{Delivered: 2, Failures: 8})
		for i, least := range []time.Duration{1, 2, 4, 8, 16, 32, 60, 60} {
			if wait := w.times[i+1] - w.times[i]; wait < least*time.Second || wait > least*time.Second*5/4 {
				w.t.Errorf("wait %d was %v", i+1, wait)
			}
		}
	})
}

func TestRetryAfterIsHonoured(t *testing.T) {
	for answer, want := range map[string]time.Duration{
		"429 120":                           2 * time.Minute,
		"503 Sat, 01 Jan 2000 00:05:00 GMT": 5 * time.Minute, // Virtual time starts that midnight.
		"429 99999999999999999999":          time.Hour,
		"429 3601":                          time.Hour,
		"429 36000":                         time.Hour,
		"503 Sat, 01 Jan 2000 10:00:00 GMT": time.Hour,
		"429 soon":                          time.Second,
		"408 -5":                            time.Second,
	} {
		inWorld(t, Config{Targets: one}, func(w *world) {
			w.answer(answer)
			w.send("A1 open")
			w.pass(2 * time.Hour)
			if len(w.times) != 2 || w.times[1].Truncate(time.Second) != want {
				w.t.Errorf("%s: tried at %v", answer, w.times)
			}
		})
	}
}

func TestADeadWebhookDelaysNoOtherAndIsBounded(t *testing.T) {
	inWorld(t, Config{Targets: map[string]Target{"a": one["a"], "dead": {URL: "http://hung"}}}, func(w *world) {
		for i := range maxWaiting + 11 {
			w.send(fmt.Sprint("A", i, " open"))
		}
		w.shows("a", Status{Delivered: maxWaiting + 11})
		w.pass(tryTimeout)
		w.shows("dead", Status{Pending: maxWaiting + 1, Dropped: 10, Failures: 1, LastError: "no answer within 10s"})
		w.Configure(one)
		w.send("A0 closed")
		w.pass(linger + tryTimeout)
		if progress, noted := w.TakeProgress()["dead"]; w.statusOf("dead") != nil || progress != nil || !noted {
			w.t.Errorf("a removed webhook has %+v and %+v", w.statusOf("dead"), progress)
		}
	})
}

func (q *queue) deliverNext() {
	e := q.next()
	q.begin(e)
	q.done(e)
	q.current = nil
}

func TestAFullQueueKeepsTheClosingsThatAreOwed(t *testing.T) {
	q := newQueue()
	q.add(change("A1 open"))
	q.deliverNext()
	for _, words := range []string{"A1 closed", "A2 open", "A3 open", "A3 closed"} {
		q.add(change(words))
	}
	for i := range maxWaiting - 2 {
		q.add(change(fmt.Sprint("B", i, " open")))
	}
	first := func() string { return q.entries[0].ID + ", " + q.entries[1].ID + ", " + q.entries[2].ID }
	if got := first(); got != "A1 closed, A2 open, A3 closed" {
		t.Errorf("what a later message makes up for goes first, but there are %s", got)
	}
	q.add(change("C1 open"))
	if got := first(); got != "A1 closed, A3 closed, B0 open" || q.len() != maxWaiting+1 {
		t.Errorf("the oldest that is not owed goes next, but there are %d: %s", q.len(), got)
	}
}

func TestTenTimesAFullQueueLeavesWhatIsOwedAndTheLatest(t *testing.T) {
	limittest.SkipUnderRace(t)
	q, dropped := newQueue(), 0
	q.add(change("A1 open"))
	q.deliverNext()
	q.add(change("A1 closed"))
	limittest.Within(t, 16*limittest.MiB, func() {
		for i := range 10 * maxWaiting {
			if q.add(change(fmt.Sprint("B", i, " open"))) {
				dropped++
			}
		}
	})
	if q.len() != maxWaiting+1 || len(q.count) != maxWaiting+1 || dropped != 9*maxWaiting || q.entries[0].ID != "A1 closed" || q.entries[1].ID != "B9000 open" {
		t.Errorf("%d are dropped, and %d of %d incidents wait: %s, %s, ...", dropped, q.len(), len(q.count), q.entries[0].ID, q.entries[1].ID)
	}
}

func TestOfASilencedIncidentOnlyAnOwedClosingIsSent(t *testing.T) {
	rest := []string{"A2 open", "A2 closed silenced", "A3 open", "A3 closed", "A3 open again"}
	for first, want := range map[string][]string{
		"200": slices.Concat([]string{"A0 open"}, rest),
		"429": slices.Concat(rest, []string{"A0 open"}), // All of it waits.
	} {
		inWorld(t, Config{Targets: one}, func(w *world) {
			w.answer(first)
			w.send("A0 open", "A1 open silenced", "A1 closed silenced",
				"A2 open", "A2 open silenced", "A2 closed silenced", "A2 open silenced again", "A2 closed silenced again",
				"A3 open silenced", "A3 open", "A3 closed", "A3 open again")
			w.pass(time.Minute)
			w.took(want...)
		})
	}
}

func TestANewURLIsTriedAtOnce(t *testing.T) {
	inWorld(t, Config{Targets: one}, func(w *world) {
		w.answer("429 3600")
		w.send("A1 open")
		w.Configure(one)
		w.tried("A1 open")
		w.Configure(map[string]Target{"a": {URL: "https://b.example/"}})
		w.shows("a", Status{Delivered: 1, Failures: 1})
	})
}

func TestARestartSendsTheLatestOfWhatWasOwed(t *testing.T) {
	c := Config{Targets: one, Latest: map[string]Message{}}
	inWorld(t, c, func(w *world) {
		w.send("A1 open", "A2 open", "A3 open", "A4 open", "A4 closed")
		w.answer("429")
		w.send("A5 open", "A2 closed silenced", "A5 closed", "A6 open")
		w.stop()
		c.Progress = map[string]Progress{"a": *w.TakeProgress()["a"]}
	})
	for _, words := range []string{"A1 open", "A2 closed silenced", "A3 closed", "A4 closed", "A5 closed", "A6 open"} {
		c.Latest[change(words).Incident] = change(words)
	}
	inWorld(t, c, func(w *world) {
		w.send("A1 closed silenced")
		w.tried("A5 closed", "A2 closed silenced", "A6 open", "A3 closed", "A1 closed silenced")
	})
}

func TestInsecureDialsOnlyLoopback(t *testing.T) {
	inWorld(t, Config{LoopbackOnly: true, Targets: map[string]Target{"a": one["a"], "near": {URL: "http://[::1]:8080/"}}}, func(w *world) {
		w.send("A1 open")
		w.tried("A1 open")
		w.shows("near", Status{Delivered: 1})
		if s := w.statusOf("a"); s.Pending != 1 || !strings.Contains(s.LastError, "--insecure") || strings.Contains(s.LastError, "example") {
			w.t.Errorf("got %+v", s)
		}
	})
}

// firstOutcome posts over real sockets, and returns the error shown and the log.
func firstOutcome(t *testing.T, target Target) (lastError, logged string) {
	var text bytes.Buffer
	outcome := make(chan struct{}, 1)
	s := New(Config{Targets: map[string]Target{"a": target}, Log: slog.New(slog.NewTextHandler(&text, nil)), Report: func(_ string, s *Status) {
		if lastError = s.LastError; s.Delivered > 0 || lastError != "" {
			signal(outcome)
		}
	}})
	stop := s.Start(t.Context())
	s.Send(change("A1 open"))
	<-outcome
	stop()
	return lastError, text.String()
}

func TestTheRequest(t *testing.T) {
	got := make(chan string, 10)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		got <- strings.Join([]string{r.Method, r.RequestURI, r.Header.Get("Content-Type"), r.Header.Get("Idempotency-Key"), string(body), r.Header.Get("Authorization")}, "|")
	}))
	defer server.Close()
	url := server.URL + "/in?k=v"
	for target, want := range map[Target]string{{URL: url}: "", {url, "t0ken"}: "Bearer t0ken", {URL: strings.Replace(url, "//", "//u:p@", 1)}: "Basic dTpw"} {
		if why, _ := firstOutcome(t, target); why != "" {
			t.Fatal(why)
		}
		if got, want := <-got, "POST|/in?k=v|application/json|A1 open|A1 open|"+want; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestSecretsGoNowhereElse(t *testing.T) {
	serve := func(start func(*httptest.Server), handle http.HandlerFunc) string {
		server := httptest.NewUnstartedServer(handle)
		server.Config.ErrorLog = log.New(io.Discard, "", 0)
		start(server)
		t.Cleanup(server.Close)
		return server.URL
	}
	plain := (*httptest.Server).Start
	raw := func(format string) string {
		return serve(plain, func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.ReadAll(r.Body)
			if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
				_, _ = io.WriteString(conn, strings.ReplaceAll(format, "URI", r.RequestURI))
				conn.Close()
			}
		})
	}
	elsewhere := serve(plain, func(http.ResponseWriter, *http.Request) { t.Error("a redirect was followed") })
	for url, want := range map[string]string{
		serve(plain, http.RedirectHandler(elsewhere+"/s3cret", http.StatusTemporaryRedirect).ServeHTTP): "redirects are not followed",
		serve((*httptest.Server).StartTLS, nil):                                                         "certificate",
		strings.Replace(elsewhere, "http", "https", 1):                                                  "does not speak TLS",
		raw("HTTP/1.1 404 no URI\r\n\r\nno URI"):                                                        "404 Not Found",
		raw("URI\r\n\r\n"):                                                                              "not HTTP",
		raw(""):                                                                                         "closed the connection",
	} {
		why, logged := firstOutcome(t, Target{url + "/s3cret", "s3cret"})
		if all := why + logged; !strings.Contains(why, want) || strings.Contains(all, "s3cret") || strings.Contains(all, "127.0.0.1") {
			t.Errorf("want %q and no secret, got %s", want, all)
		}
	}
	if why := describe(&net.OpError{Op: "dial", Err: &net.DNSError{Name: "s3cret.example"}}); why != "the host's name cannot be resolved" {
		t.Error(why)
	}
}
