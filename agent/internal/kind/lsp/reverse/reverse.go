// Package reverse is an ingress's side of RFC 9612: it asks the egress for a reverse path,
// checks that the path still holds, and moves on to the next where it does not.
//
// Like fsm, it has no I/O, clock or lock. It completes the echo requests that its caller
// sends, and is given the replies.
package reverse

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// Config is what the operator chooses.
type Config struct {
	// Paths are those to ask for, best first.
	Paths []lspping.Path
	// RoutedFallback does without them if the egress does not know how.
	RoutedFallback bool
}

// Session is what the machine needs to know of its session, at the time of a call.
type Session struct {
	Discriminator bfd.Discriminator
	State         bfd.State
	// Labelled is set if the egress's last packet came along an LSP.
	Labelled bool
	// NextSequence is the number that its next echo request will have.
	NextSequence uint32
	Codes        lspping.CodePoints
}

func (s *Session) up() bool { return s.State == bfd.Up }

// Machine is the state of one ingress.
type Machine struct {
	config Config
	// status is the egress's answer. It is empty before any path was asked for.
	status bus.ReverseStatus
	// choice is the path that is asked for, from the request numbered since on.
	choice int
	// misses counts the paths in a row that were not found.
	misses int
	since  uint32
	// asked is the number of the last request that named the path, and trial that of the
	// last one that tried the preferred path.
	asked, trial uint32
	// seen is set once the egress's packets have come along the path.
	seen bool
	// withdrawing is set until the egress has heard that there is no path any more.
	withdrawing bool
	// recheck makes the next request check the path.
	recheck bool
	// noReplyPath is set for an egress that does not know the Reply Path TLV.
	noReplyPath bool
}

// New returns the machine of a new session.
func New(config Config) Machine { return Machine{config: config} }

// Configure follows a commit, and reports whether the egress must be told.
func (m *Machine) Configure(config Config, s Session) bool {
	if reflect.DeepEqual(m.config, config) {
		return false
	}
	m.startOver(config, s)
	return true
}

// startOver asks for the first path, or withdraws the one in use if there is none.
func (m *Machine) startOver(config Config, s Session) {
	*m = Machine{config: config, since: s.NextSequence, withdrawing: len(config.Paths) == 0}
	if !m.withdrawing {
		m.status = bus.ReverseRequested
	}
}

// Place counts from 1 to the path that is asked for. It is zero if there is none.
func (m *Machine) Place() int {
	if len(m.config.Paths) == 0 {
		return 0
	}
	return m.choice + 1
}

// Resume asks again for the path at an earlier run's Place, or withdraws it if the config has none.
func (m *Machine) Resume(place int) {
	if len(m.config.Paths) == 0 {
		m.withdrawing = place > 0
		return
	}
	m.status = bus.ReverseRequested
	if place > 0 && place <= len(m.config.Paths) {
		m.choice = place - 1
	}
}

// Unsettled reports whether there is something to ask, even of a session that is Up.
func (m *Machine) Unsettled() bool {
	return m.withdrawing || m.recheck || m.status == bus.ReverseRequested || m.status == bus.ReverseNotFound
}

// Unsupported reports whether the egress understands none of the paths.
func (m *Machine) Unsupported() bool { return m.status == bus.ReverseUnsupported }

func (m *Machine) accepted() bool {
	return m.status == bus.ReverseInUse || m.status == bus.ReverseMismatch
}

// Fell follows a failure, which a change of the path's FEC could be behind (RFC 9612 §3.3).
// An earlier refusal no longer counts.
func (m *Machine) Fell() {
	m.recheck = m.accepted()
	m.misses = 0
	if !m.accepted() && m.status != "" {
		m.status = bus.ReverseRequested
	}
}

// ArrivalChanged follows a change in how the egress's packets come. It reports whether to
// ask the egress why.
func (m *Machine) ArrivalChanged(s Session) (ask bool) {
	if m.accepted() && s.Labelled {
		m.seen = true
		return false
	}
	nowFound := m.status == bus.ReverseNotFound && s.Labelled && len(m.config.Paths) == 1
	if m.accepted() || nowFound {
		m.recheck = true
		return true
	}
	return false
}

// Complete adds to a request that has its sequence number. Each that has a discriminator
// must name the path again, or the egress would drop it (RFC 9612 §3.1).
func (m *Machine) Complete(request *lspping.Message, s Session) {
	paths := m.config.Paths
	switch {
	case m.withdrawing && s.up():
		request.Discriminator, request.Reverse = s.Discriminator, lspping.SubTLVs{}
		return
	case len(paths) == 0, m.Unsupported() && (s.up() || m.config.RoutedFallback):
		m.recheck = false
		return
	case m.status == "":
		m.status = bus.ReverseRequested
	case (m.status == bus.ReverseNotFound || m.Unsupported()) && len(paths) > 1:
		m.choice = (m.choice + 1) % len(paths)
		m.since = request.Sequence
		m.seen = false
	}

	path := paths[m.choice].SubTLVs(s.Codes)
	request.ReplyMode = lspping.ReplyUDP
	if !s.up() || !m.accepted() {
		request.Discriminator, request.Reverse = s.Discriminator, path
		m.asked = request.Sequence
	}
	if !m.noReplyPath && m.accepted() && (m.recheck || s.up()) {
		request.ReplyMode, request.ReplyPath = lspping.ReplySpecifiedPath, &lspping.ReplyPath{Path: path}
	}
	m.recheck = false
}

// WantsTrial reports whether another path than the preferred is in use, and that one can be tried.
func (m *Machine) WantsTrial() bool { return m.accepted() && m.choice > 0 && !m.noReplyPath }

// CompleteTrial makes a request ask for its reply along the preferred path. The egress
// stays on the one that it has.
func (m *Machine) CompleteTrial(request *lspping.Message, s Session) {
	m.trial = request.Sequence
	request.ReplyMode = lspping.ReplySpecifiedPath
	request.ReplyPath = &lspping.ReplyPath{Path: m.config.Paths[0].SubTLVs(s.Codes)}
	if !s.up() { // It is a bootstrap too (RFC 5884 §6.1).
		request.Discriminator, request.Reverse = s.Discriminator, m.config.Paths[m.choice].SubTLVs(s.Codes)
	}
}

// IsTrialReply reports whether a reply answers the last trial, and so is for TrialReply.
func (m *Machine) IsTrialReply(reply *lspping.Message) bool {
	return m.trial != 0 && reply.Sequence == m.trial
}

// TrialReply goes back to the preferred path if the reply has come along it. It reports
// whether it did, and so the egress must be told.
func (m *Machine) TrialReply(reply *lspping.Message, s Session) bool {
	m.trial = 0
	if reply.Code != lspping.Egress || reply.ReplyPath == nil || reply.ReplyPath.Code != lspping.PathUsed {
		return false
	}
	m.startOver(m.config, s)
	return true
}

// Outcome is what follows from a reply.
type Outcome struct {
	// Again is set if another request should follow at once.
	Again bool
	// NoVerdict is set if the reply says nothing about the session's own FEC.
	NoVerdict bool
	// FellBack is the path that the egress has just taken in place of the preferred one.
	// RFC 9612 §3.3 wants the operator told.
	FellBack *lspping.Path
	// CameAs is the FEC of the LSP that the reply says it came along, if that is the one asked
	// for. The caller validates it against the reply's labels (RFC 7110 §5.4), and calls
	// Mismatch if that fails.
	CameAs lspping.FEC
}

// Reply follows the reply to any request but a trial.
func (m *Machine) Reply(reply *lspping.Message, s Session) Outcome {
	if int32(reply.Sequence-m.since) < 0 { // It is about an earlier choice.
		return Outcome{Again: s.up() && m.Unsettled()}
	}
	m.withdrawing = false
	if m.status == "" {
		return Outcome{}
	}
	tlvRefused := slices.ContainsFunc(reply.Errored, func(e lspping.TLV) bool { return e.Type == lspping.TLVReversePath })
	switch code := reply.Code; {
	case reply.ReplyMode == lspping.ReplySpecifiedPath && (code == lspping.Malformed || code == lspping.NotUnderstood): // RFC 7110 §5.4
		isNews := !m.noReplyPath
		m.noReplyPath = true
		return Outcome{Again: isNews, NoVerdict: true}
	case tlvRefused, code == lspping.MulticastReverse, code == lspping.NotUnderstood && len(reply.Errored) == 0:
		return m.notUnderstood(s)
	case code == lspping.ReverseNotFound, code == lspping.Egress && reply.ReplyPath != nil && reply.ReplyPath.Code != lspping.PathUsed:
		m.misses++
		m.status = bus.ReverseNotFound
		return Outcome{Again: m.misses < len(m.config.Paths)}
	case code == lspping.Egress && (!m.Unsupported() || reply.Sequence == m.asked):
		return m.accept(reply, s)
	}
	return Outcome{}
}

func (m *Machine) notUnderstood(s Session) Outcome {
	m.misses++
	if m.misses < len(m.config.Paths) { // It may understand the next.
		m.status = bus.ReverseNotFound
		return Outcome{Again: true}
	}
	isNews := !m.Unsupported()
	m.status = bus.ReverseUnsupported
	return Outcome{Again: isNews && (s.up() || m.config.RoutedFallback)}
}

func (m *Machine) accept(reply *lspping.Message, s Session) (out Outcome) {
	path := &m.config.Paths[m.choice]
	if !m.accepted() && m.choice > 0 {
		out.FellBack = path
	}
	m.status = bus.ReverseInUse
	m.misses = 0
	m.seen = m.seen || s.Labelled
	if reply.ReplyPath == nil || len(path.FECs) == 0 {
		return out
	}
	came, _ := reply.ReplyPath.Path.Path(s.Codes) // One that cannot be read names no FEC.
	if len(came.FECs) == 0 {
		return out
	}
	asked, fec := path.FECs[len(path.FECs)-1], came.FECs[len(came.FECs)-1]
	if slices.Contains(lspping.Spellings(asked), fec) || lspping.TunnelOf(fec) == asked {
		out.CameAs = fec
	} else {
		m.Mismatch()
	}
	return out
}

// Mismatch says that replies on the path arrive as another FEC.
func (m *Machine) Mismatch() { m.status = bus.ReverseMismatch }

// KeepsDown reports whether the session is kept down for want of its path.
func (m *Machine) KeepsDown(s Session) bool {
	noneFound := m.status == bus.ReverseNotFound && m.misses >= len(m.config.Paths)
	return noneFound && s.State == bfd.Down || m.Unsupported() && !m.config.RoutedFallback
}

// Describe returns what is shown of the reverse path.
func (m *Machine) Describe(s Session) bus.Reverse {
	if len(m.config.Paths) == 0 {
		return bus.Reverse{}
	}
	path := &m.config.Paths[m.choice]
	out := bus.Reverse{Path: path.String(), Status: cmp.Or(m.status, bus.ReverseRequested)}
	offPath := m.accepted() && !s.Labelled && len(path.Segments) == 0
	switch {
	case m.Unsupported():
		out.Detail = "the egress does not understand the BFD Reverse Path TLV, or what is in it"
	case m.status == bus.ReverseNotFound:
		out.Detail = "the egress has no reverse path " + out.Path
		if !s.Labelled && s.up() {
			out.Status = bus.ReverseRouted
			out.Detail += ", and answers by IP routing"
		}
	case m.status == bus.ReverseMismatch:
		out.Detail = "replies on the reverse path arrive as another FEC"
	case offPath && m.seen:
		out.Status, out.Detail = bus.ReverseRouted, "the egress has left the reverse path, and answers by IP routing"
	case offPath:
		out.Status = bus.ReverseRequested
	case m.accepted() && m.choice > 0:
		out.Detail = fmt.Sprintf("the egress lacked the preferred path, %v", &m.config.Paths[0])
	}
	return out
}
