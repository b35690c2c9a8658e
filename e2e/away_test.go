//go:build linux

package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/e2e/internal/rig"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// absence is a controller that comes and goes, and the two routers of twoRouters. Each agent has
// a small disk.
type absence struct {
	t          *testing.T
	noc        *rig.Node
	controller *rig.Process
	routers    map[string]*absentRouter
	wire       *rig.Wire

	mu    sync.Mutex
	pages []bus.Incident // of those with paths
}

type absentRouter struct {
	*rig.Node
	disk  smallDisk
	args  []string
	agent *rig.Process
}

func newAbsence(t *testing.T) *absence {
	rig.Once(t)
	t.Parallel()
	s := &absence{t: t, noc: rig.NewNode(t, "noc"), routers: map[string]*absentRouter{}}
	a, b := rig.NewNode(t, "a"), rig.NewNode(t, "b")
	s.wire = rig.NewWire(a, "eth0", b, "eth0")
	var l net.Listener
	rig.Check(t, s.noc.Do(func() (err error) { l, err = net.Listen("tcp", "127.0.0.1:8080"); return err }))
	server := &http.Server{Handler: s, ReadHeaderTimeout: time.Minute}
	go func() { _ = server.Serve(l) }() // It ends with the test.
	t.Cleanup(func() { server.Close() })
	s.startController()

	for i, n := range []*rig.Node{a, b} {
		rig.Connect(s.noc, "to-"+n.Name, n, "mgmt")
		s.noc.AddAddress("to-"+n.Name, fmt.Sprintf("203.0.113.%d/31", 2*i))
		n.AddAddress("mgmt", fmt.Sprintf("203.0.113.%d/31", 2*i+1))
		n.AddAddress("eth0", fmt.Sprintf("198.51.100.%d/31", i))
		n.AddAddress("lo", fmt.Sprintf("192.0.2.%d/32", i+1))
		n.AddRoute(fmt.Sprintf("192.0.2.%d/32", 2-i), fmt.Sprintf("198.51.100.%d", 1-i))
		tls := filepath.Join(n.Dir, "tls")
		_, err := s.noc.Run(s.noc.Command(executable, "enrol", "agent", n.Name, "--state-dir", "state", "--out", tls))
		rig.Check(t, err)
		r := &absentRouter{Node: n, disk: newSmallDisk(t, n), args: []string{
			"agent", "--name", n.Name, "--state-dir", "disk/state", "--listen", ":9339", "--tls-dir", tls, "--nats", fmt.Sprintf("tls://203.0.113.%d:4222", 2*i),
		}}
		s.routers[n.Name] = r
		r.start()
	}
	s.awaitSessions("up")
	s.controller.Await(s.controllerShows(`"up"`, "lsps"))
	return s
}

func (s *absence) ServeHTTP(_ http.ResponseWriter, r *http.Request) {
	var in bus.Incident
	if json.NewDecoder(r.Body).Decode(&in) == nil && len(in.LSPs) > 0 {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.pages = append(s.pages, in)
	}
}

func (s *absence) posted() []bus.Incident {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.pages)
}

func (s *absence) startController() {
	s.controller = s.noc.Start(s.noc.Command(executable, "controller", "--state-dir", "state", "--listen", ":9339", "--web", "off",
		"--http", "127.0.0.1:9100", "--intent", s.noc.WriteFile("intent.yaml", twoRouters)))
	s.controller.Await(readyz(s.noc, "200"))
}

func (s *absence) controllerShows(want string, what ...string) func() error {
	return func() error {
		args := slices.Concat([]string{"show"}, what, []string{"-o", "json", "--server", "127.0.0.1:9339", "--tls-dir", "state/admin"})
		out, err := s.noc.Run(s.noc.Command(executable, args...))
		if err == nil && !strings.Contains(out, want) {
			err = fmt.Errorf("%q is not in %s", want, out)
		}
		return err
	}
}

func (r *absentRouter) start() { r.agent = r.Start(r.Command(executable, r.args...)) }

// awaitSessions waits until the last change that each agent has logged is to this state.
func (s *absence) awaitSessions(state string) {
	s.t.Helper()
	for _, r := range s.routers {
		r.agent.Await(func() error {
			log := r.agent.Output()
			for _, kind := range []string{"link", "lsp"} {
				up, down := strings.LastIndex(log, `session up" kind=`+kind), strings.LastIndex(log, `session down" kind=`+kind)
				if state == "up" && up <= down || state == "down" && down <= up {
					return fmt.Errorf("the %s session of %s is not %s", kind, r.Name, state)
				}
			}
			return nil
		})
	}
}

// events returns those that the history has of a node.
func (s *absence) events(node string) (events []bus.Event) {
	id, err := pki.Load(filepath.Join(s.noc.Dir, "state/admin"))
	rig.Check(s.t, err)
	var conn *nats.Conn
	rig.Check(s.t, s.noc.Do(func() (err error) {
		conn, err = nats.Connect("tls://127.0.0.1:4222", nats.Secure(id.ClientTLS(pki.Is(pki.Controller, ""))), nats.Timeout(patience))
		return err
	}))
	defer conn.Close()
	js, err := jetstream.New(conn, jetstream.WithDefaultTimeout(patience))
	rig.Check(s.t, err)
	stream, err := js.Stream(s.t.Context(), bus.Stream)
	rig.Check(s.t, err)
	for seq := range stream.CachedInfo().State.LastSeq {
		m, err := stream.GetMsg(s.t.Context(), seq+1)
		rig.Check(s.t, err)
		if strings.HasPrefix(m.Subject, "pathpulse.v1.event."+node+".") {
			decoded, err := bus.Decode(m.Subject, m.Data)
			rig.Check(s.t, err)
			events = append(events, decoded...)
		}
	}
	return events
}

func TestACutThatCameAndWentUnseenIsPostedOnceThoughAnAgentRestarted(t *testing.T) {
	s := newAbsence(t)
	s.controller.Kill()
	cut := time.Now()
	s.wire.Cut()
	s.awaitSessions("down")
	fallen := time.Now()
	s.wire.Heal()
	s.awaitSessions("up")
	risen := time.Now()

	a := s.routers["a"]
	a.agent.Stop()
	a.start()
	s.awaitSessions("up")
	s.startController()
	s.controller.Await(func() error {
		if len(s.posted()) == 0 {
			return errors.New("nothing is posted")
		}
		return nil
	})
	in := s.posted()[0]
	const slack = 500 * time.Millisecond
	if in.Status != "closed" || in.Kind != "link" || !slices.Equal(in.Suspects, []string{"ab"}) ||
		in.Opened.Before(cut) || in.Opened.After(fallen.Add(slack)) || in.Closed.Before(fallen.Add(-slack)) || in.Closed.After(risen.Add(slack)) {
		t.Errorf("the link was cut at %v, down by %v and up by %v, and the webhook has %+v", cut, fallen, risen, in)
	}
	s.controller.Await(s.controllerShows(in.ID, "incidents", "--all"))

	boots, falls := 0, 0
	var last bus.Event
	for _, e := range s.events("a") {
		if e.BootID != last.BootID {
			boots++
			last = bus.Event{}
		}
		if e.Seq != last.Seq+1 || e.Gap != "" {
			t.Errorf("%+v follows %+v", e, last)
		}
		if last = e; boots == 1 && e.Session != nil && e.Session.DownCount > 0 {
			falls++
		}
	}
	if boots != 2 || falls == 0 {
		t.Errorf("the history has %d boots of a, and %d events from its fall on", boots, falls)
	}
	if posted := s.posted(); len(posted) != 1 {
		t.Errorf("the webhook has %+v", posted)
	}
}

func TestEventsThatAFullDiskOrACrashLosesAreRecordedAsGaps(t *testing.T) {
	s := newAbsence(t)
	s.controller.Kill()
	a, b := s.routers["a"], s.routers["b"]
	a.disk.fill()
	for range 3 { // Its spool's file has the rest of a page.
		b.agent.Stop()
		b.start()
		s.awaitSessions("up")
	}
	a.agent.Stop()
	b.agent.Kill()
	a.disk.free()
	a.start()
	b.start()
	s.startController()
	for node, want := range map[string]bus.Gap{"a": bus.Unwritable, "b": bus.Crashed} {
		s.controller.Await(func() error {
			var gaps []bus.Gap
			for _, e := range s.events(node) {
				if e.Gap != "" {
					gaps = append(gaps, e.Gap)
				}
			}
			if !slices.Equal(gaps, []bus.Gap{want}) {
				return fmt.Errorf("the history has the gaps %q of %s, want %q", gaps, node, want)
			}
			return nil
		})
	}
}
