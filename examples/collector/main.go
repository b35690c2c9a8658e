// Collector prints a controller's history of session changes and incidents, and
// then follows it. It uses only what docs/events.md describes.
//
//	pathpulse enrol read-only collector --state-dir /var/lib/pathpulse --out collector-tls
//	go run ./examples/collector -nats tls://localhost:4222 -tls-dir collector-tls
package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/bus"
)

func main() {
	url := flag.String("nats", nats.DefaultURL, "`URL` of the controller's NATS server")
	tlsDir := flag.String("tls-dir", "", "`DIR` with ca.crt, tls.crt and tls.key; none for an insecure controller")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := follow(ctx, *url, *tlsDir, os.Stdout)
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

// follow prints the stored messages until ctx ends.
func follow(ctx context.Context, url, tlsDir string, out io.Writer) error {
	options := []nats.Option{nats.MaxReconnects(-1)}
	if tlsDir != "" {
		options = append(options, nats.RootCAs(filepath.Join(tlsDir, "ca.crt")),
			nats.ClientCert(filepath.Join(tlsDir, "tls.crt"), filepath.Join(tlsDir, "tls.key")))
	}
	conn, err := nats.Connect(url, options...)
	if err != nil {
		return err
	}
	defer conn.Close()
	js, err := jetstream.New(conn)
	if err != nil {
		return err
	}
	// An ordered consumer needs no acknowledgements, and resumes after a reconnect.
	consumer, err := js.OrderedConsumer(ctx, bus.Stream, jetstream.OrderedConsumerConfig{})
	if err != nil {
		return err
	}
	p := printer{out: out, last: make(map[string]position)}
	consuming, err := consumer.Consume(func(m jetstream.Msg) {
		if err := p.message(m.Subject(), m.Data()); err != nil {
			p.line("skipped %s: %v", m.Subject(), err)
		}
	})
	if err != nil {
		return err
	}
	defer consuming.Stop()
	<-ctx.Done()
	return nil
}

// position is how far an agent's events have been read.
type position struct {
	bootID string
	seq    uint64
}

type printer struct {
	out  io.Writer
	last map[string]position
}

// line prints one line. Names may hold any text, so it spells out the characters that
// would start another line, reorder this one, or make a terminal act.
func (p printer) line(format string, args ...any) {
	var line strings.Builder
	for _, r := range fmt.Sprintf(format, args...) {
		if unicode.IsGraphic(r) {
			line.WriteRune(r)
		} else {
			line.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
	}
	fmt.Fprintln(p.out, line.String())
}

func (p printer) message(subject string, data []byte) error {
	if strings.HasPrefix(subject, "pathpulse.v1.incident.") {
		var incident bus.Incident
		if err := json.Unmarshal(data, &incident); err != nil {
			return err
		}
		p.incident(incident)
		return nil
	}
	events, err := bus.Decode(subject, data)
	for _, e := range events {
		if p.advance(e) {
			p.event(e)
		}
	}
	return err
}

// incident prints the severity of each change, since that follows what happens to traffic.
func (p printer) incident(in bus.Incident) {
	facts := []string{in.Status}
	if in.Severity != "" {
		facts = append(facts, in.Severity)
	}
	if in.Traffic != "" {
		facts = append(facts, "traffic "+in.Traffic)
	}
	if in.TimeDown > 0 {
		facts = append(facts, fmt.Sprint("down for ", time.Duration(in.TimeDown)*time.Millisecond))
	}
	p.line("incident %s %s: %s", in.ID, strings.Join(facts, ", "), in.Summary)
}

// advance reports whether an event is new, and says what came between it and the
// one before.
func (p printer) advance(e bus.Event) bool {
	switch last, known := p.last[e.Node]; {
	case !known:
	case e.BootID != last.bootID:
		p.line("%s: restarted", e.Node)
	case e.Seq <= last.seq:
		return false
	case e.Seq > last.seq+1:
		p.line("%s: lost %d events", e.Node, e.Seq-last.seq-1)
	}
	p.last[e.Node] = position{e.BootID, e.Seq}
	return true
}

func (p printer) event(e bus.Event) {
	switch e.Type {
	case bus.Changed:
		p.session(e.Node, *e.Session)
	case bus.Snapshot:
		for _, s := range e.Sessions {
			p.session(e.Node, s)
		}
	case bus.Removed:
		p.line("%s: %s %q removed", e.Node, e.Kind, e.Name)
	case bus.Stopping:
		p.line("%s: stopping", e.Node)
	default: // Later releases may add types.
	}
}

func (p printer) session(node string, s bus.Session) {
	state := string(s.State)
	if s.Reason != "" {
		state += " (" + string(s.Reason) + ")"
	}
	p.line("%s: %s %q %s", node, s.Kind, s.Name, state)
}
