//go:build interop && linux

package interop

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// Debian's Python modules are there only for its own interpreter.
const python = "/usr/bin/python3"

// scapy drives the program in peer/, whose README describes its commands and
// events. It always runs in z, and fails the test if it ever sees a violation.
type scapy struct {
	t       *testing.T
	process *rig.Process
	stdin   io.Writer
	lastID  int
	// excused names a rule that the agent is known to break in this test.
	excused string

	mu      sync.Mutex
	partial []byte
	events  []event
}

// event holds the members of the peer's events that the tests look at.
type event struct {
	line string

	Event, Reason, Rule string
	ID                  int
	Session             *int
	Sessions            []event
	State               string
	Previous            json.RawMessage // a state, or a diagnostic
	RemoteState         string          `json:"remote_state"`
	Diag                int
	RemoteDiag          int    `json:"remote_diag"`
	LocalDiscriminator  uint32 `json:"local_discriminator"`
	RemoteDiscriminator uint32 `json:"remote_discriminator"`
	Tx                  int    `json:"tx_us"`
	Rx                  int    `json:"rx_us"`
	Multiplier          int

	Source, Destination string
	SourcePort          int `json:"source_port"`
	DestinationPort     int `json:"destination_port"`

	ReplyMode     int      `json:"reply_mode"`
	ReturnCode    int      `json:"return_code"`
	ReturnSubcode int      `json:"return_subcode"`
	AnswerCode    int      `json:"answer_code"`
	FECs          []string `json:"fecs"`
	TLVTypes      []int    `json:"tlv_types"`
	ErroredTypes  []int    `json:"errored_types"`
	Discriminator uint32

	Labels        json.RawMessage
	Stranded      bool
	Path          []string
	ReversePath   []string `json:"reverse_path"`
	ReplyPath     []string `json:"reply_path"`
	ReplyPathCode int      `json:"reply_path_code"`

	Interval   int `json:"interval_us"`
	Multipoint int
	Responder  string
	Jitter     int `json:"jitter_ms"`
	Hop        int
	Interface  string
	Mappings   []mapping
}

// mapping is a Downstream Mapping, as the peer has read it.
type mapping struct {
	Address, Interface, Multipath string
	Labels                        []int
}

func (e event) String() string { return e.line }

// fields are the members of a command.
type fields map[string]any

// startIngress runs the peer as the ingress of an LSP from z to a.
func (p *pair) startIngress(t *testing.T, l lsp, options ...string) *scapy {
	t.Helper()
	if l.destination != "" {
		options = append(options, "--destination", l.destination)
	}
	return p.startScapy(t, "ingress", l, append([]string{"--fec", l.peerFEC(p.z, p.a)}, options...))
}

// startEgress runs the peer as the egress of an LSP from a to z.
func (p *pair) startEgress(t *testing.T, l lsp, options ...string) *scapy {
	t.Helper()
	return p.startScapy(t, "egress", l, append([]string{"--fec", l.peerFEC(p.a, p.z)}, options...))
}

var findScapy = sync.OnceValue(func() error { return execute(python, "-c", "import scapy") })

func (p *pair) startScapy(t *testing.T, role string, l lsp, options []string) *scapy {
	t.Helper()
	if err := findScapy(); err != nil {
		rig.Lacking(t, "install the package python3-scapy: %v", err)
	}
	program, err := filepath.Abs("peer/main.py")
	rig.Check(t, err)
	_, mac := p.a.Interface("eth0")
	cmd := p.z.Command(python, append([]string{
		program, role, "--interface", "eth0", "--peer-mac", mac.String(), "--address", p.z.loopback(l.family),
		"--labels", l.peerLabels(), "--multiplier", strconv.Itoa(multiplier), "--lifetime", "600",
	}, options...)...)

	s := &scapy{t: t}
	s.stdin, err = cmd.StdinPipe()
	rig.Check(t, err)
	cmd.Stdout = s
	t.Cleanup(s.review) // It runs once the process is gone.
	s.process = p.z.Start(cmd)
	s.await(0, "ready", nil)
	// Python needs far more of the processor than the agent does. On a busy
	// machine it could otherwise miss a whole detection time.
	if err := syscall.Setpriority(syscall.PRIO_PROCESS, s.process.PID(), -15); err != nil {
		t.Log("the peer keeps its ordinary priority:", err)
	}
	return s
}

// Write takes the peer's output.
func (s *scapy) Write(b []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.partial = append(s.partial, b...)
	for {
		line, rest, whole := bytes.Cut(s.partial, []byte("\n"))
		if !whole {
			return len(b), nil
		}
		e := event{line: string(line)}
		if err := json.Unmarshal(line, &e); err != nil {
			s.t.Errorf("the peer wrote %s: %v", line, err)
		}
		s.events, s.partial = append(s.events, e), rest
	}
}

func (s *scapy) review() {
	for _, e := range s.all(0, "violation") {
		if e.Rule != s.excused {
			s.t.Errorf("the peer saw a rule broken: %v", e)
		}
	}
	if s.t.Failed() {
		events := slices.DeleteFunc(s.events, func(e event) bool { return e.Event == "status" || e.Event == "done" })
		for _, e := range events[max(0, len(events)-20):] {
			s.t.Log(e)
		}
	}
}

// now returns a mark that all later events come after.
func (s *scapy) now() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.events)
}

// all returns the events of a kind since a mark.
func (s *scapy) all(since int, kind string) []event {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.events[since:]), func(e event) bool { return e.Event != kind })
}

// await returns the first event of a kind since a mark that matches. A nil match
// takes any.
func (s *scapy) await(since int, kind string, match func(event) bool) (found event) {
	s.t.Helper()
	s.process.Await(func() error {
		if refused := s.all(since, "error"); len(refused) > 0 {
			s.t.Fatalf("the peer refused a command: %v", refused[0])
		}
		for _, found = range s.all(since, kind) {
			if match == nil || match(found) {
				return nil
			}
		}
		return fmt.Errorf("the peer has no %s event of the sort awaited", kind)
	})
	return found
}

// ask sends a command, and returns the event of a kind that answers it.
func (s *scapy) ask(command string, f fields, answer string) event {
	s.t.Helper()
	s.lastID++
	since, message := s.now(), fields{"cmd": command, "id": s.lastID}
	maps.Copy(message, f)
	rig.Check(s.t, json.NewEncoder(s.stdin).Encode(message))
	return s.await(since, answer, func(e event) bool { return e.ID == s.lastID })
}

// do runs a command, and returns a mark from before it.
func (s *scapy) do(command string, f fields) (since int) {
	s.t.Helper()
	since = s.now()
	s.ask(command, f, "done")
	return since
}

// awaitUp waits until the peer has just n sessions, all Up.
func (s *scapy) awaitUp(n int) (sessions []event) {
	s.t.Helper()
	s.process.Await(func() error {
		status := s.ask("status", nil, "status")
		if sessions = status.Sessions; len(sessions) != n || slices.ContainsFunc(sessions, func(e event) bool { return e.State != "up" }) {
			return fmt.Errorf("the peer does not have %d sessions up: %v", n, status)
		}
		return nil
	})
	return sessions
}

// awaitFall returns the first change from Up since a mark.
func (s *scapy) awaitFall(since int) event {
	s.t.Helper()
	return s.await(since, "state", func(e event) bool { return string(e.Previous) == `"up"` })
}

// awaitTimers waits until the peer has been told of these timers, in milliseconds.
func (s *scapy) awaitTimers(since, tx, rx, multiplier int) {
	s.t.Helper()
	s.await(since, "timers", func(e event) bool { return e.Tx == tx*1000 && e.Rx == rx*1000 && e.Multiplier == multiplier })
}

// BFD's diagnostics, and LSP Ping's reply modes and return codes, from the RFCs.
const (
	diagExpired      = 1
	diagNeighborDown = 3
	diagAdminDown    = 7

	modeNoReply = 1
	modeUDP     = 2

	codeMalformed       = 1
	codeNotUnderstood   = 2
	codeEgress          = 3
	codeNoMapping       = 4
	codeMismatch        = 5
	codeUnknownUpstream = 6
	codeSwitched        = 8
	codeWrongLabel      = 10
	codeNoLabelEntry    = 11
	codeMulticast       = 192
	codeNotFound        = 193
)
