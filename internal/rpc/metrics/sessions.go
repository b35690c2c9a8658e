package metrics

import (
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var sessionList = yangtree.MustPath("/sessions/session")

// Sessions returns the families that agents and controllers both have, with
// names that start with the prefix. Only those that perSession adds grow with
// the number of sessions.
func Sessions(prefix string, perSession bool) []Family {
	families := []Family{{
		Name: prefix + "sessions", Help: "Session ends, by kind and state.",
		Labels: []string{"kind", "state"}, Read: countSessions,
	}, {
		Name: prefix + "sessions_not_up", Help: "Session ends that give a reason for not being up.",
		Labels: []string{"reason"}, Read: Census[model.E_PathpulseSessions_DownReason]("/sessions/session/reason"),
	}, {
		Name: prefix + "sessions_by_packet_path", Help: "Session ends, by what sends and takes their packets.",
		Labels: []string{"path"}, Read: Census[model.E_PathpulseSessions_PacketPath]("/sessions/session/packet-path"),
	}, {
		Name: prefix + "fec_verifications", Help: "Ingresses and heads, by LSP Ping's last verdict on their FEC.",
		Labels: []string{"result"}, Read: Census[model.E_PathpulseSessions_VerificationResult]("/sessions/session/verification/result"),
	}}
	if !perSession {
		return families
	}
	return append(families,
		eachSession(Family{Name: prefix + "session_up", Help: "1 if the session end is up, and else 0."}, isUp),
		SessionCounter(prefix+"session_down_transitions_total", "Times that the session end fell from up to down.", "/down-count"),
		eachSession(Family{Name: prefix + "session_detection_time_seconds", Help: "The silence after which the session end goes down."},
			sessionLeaf("/timers/detection-time", Microseconds)),
		// It is no counter, since it falls for a packet that was only late.
		SessionGauge(prefix+"session_lost_packets", "Packets towards the session end that have not arrived.", "/lost-packets", Ones),
	)
}

// SessionCounter returns a family with a series for each session that has the
// leaf, whose path starts at the session's entry.
func SessionCounter(name, help, leaf string) Family {
	return eachSession(Family{Name: name, Help: help, Counter: true}, sessionLeaf(leaf, Ones))
}

// SessionGauge is SessionCounter for a leaf that may also fall.
func SessionGauge(name, help, leaf string, unit float64) Family {
	return eachSession(Family{Name: name, Help: help}, sessionLeaf(leaf, unit))
}

func countSessions(root *yangtree.Node, emit Emit) {
	counts := make(map[[2]string]float64)
	for _, kind := range Names[model.E_PathpulseSessions_SessionKind]() {
		for _, state := range Names[model.E_PathpulseSessions_SessionState]() {
			counts[[2]string{kind, state}] = 0
		}
	}
	for s := range root.At(sessionList).Entries() {
		counts[[2]string{s.Child("kind").Value(), enumLabel(s.Child("state"))}]++
	}
	for labels, count := range counts {
		emit(count, labels[:]...)
	}
}

// sessionValue finds a number in a session's entry, if it has one.
type sessionValue func(session *yangtree.Node) (float64, bool)

func eachSession(f Family, value sessionValue) Family {
	f.Labels = []string{"node", "kind", "name"}
	f.Read = func(root *yangtree.Node, emit Emit) {
		for s := range root.At(sessionList).Entries() {
			if v, ok := value(s); ok {
				emit(v, s.Child("node").Value(), s.Child("kind").Value(), s.Child("name").Value())
			}
		}
	}
	return f
}

func sessionLeaf(path string, unit float64) sessionValue {
	at := yangtree.MustPath(path)
	return func(session *yangtree.Node) (float64, bool) {
		leaf := session.At(at)
		return Number(leaf) / unit, leaf != nil
	}
}

func isUp(session *yangtree.Node) (float64, bool) {
	if session.Child("state").Value() == "up" {
		return 1, true
	}
	return 0, true
}
