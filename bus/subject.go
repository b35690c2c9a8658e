package bus

import (
	"fmt"
	"strings"
)

// Stream is the JetStream stream that holds the history of events and
// incidents.
const Stream = "PATHPULSE_EVENTS"

const (
	subjectRoot     = "pathpulse.v1."
	eventPrefix     = subjectRoot + "event."     // NODE.TYPE
	heartbeatPrefix = subjectRoot + "heartbeat." // NODE
	resyncPrefix    = subjectRoot + "resync."    // NODE
	incidentPrefix  = subjectRoot + "incident."  // ID

	// Revocation lists go to all agents, or to the one that asked.
	crlSubject       = subjectRoot + "crl"
	crlPrefix        = subjectRoot + "crl."         // NODE
	crlRequestPrefix = subjectRoot + "crl-request." // NODE

	// Replies go to inboxes of their own, so that permissions can keep them
	// from other clients.
	agentInboxPrefix = "_PATHPULSE.agent." // NODE
	controllerInbox  = "_PATHPULSE.controller"
)

func (e *Event) subject() string {
	if e.Type == Heartbeat {
		return heartbeatPrefix + token(e.Node)
	}
	return eventPrefix + token(e.Node) + "." + token(string(e.Type.topic()))
}

// topic is the last token of a subject. Removals share one with the other changes,
// so that one message can carry both.
func (t Type) topic() Type {
	if t == Removed {
		return Changed
	}
	return t
}

// token makes one subject token of any name, by percent-encoding all but
// letters, digits, '-' and '_'. Different names give different tokens.
func token(name string) string {
	if !strings.ContainsFunc(name, needsEscape) {
		return name
	}
	var b strings.Builder
	for _, c := range []byte(name) {
		if !needsEscape(rune(c)) {
			b.WriteByte(c)
		} else {
			fmt.Fprintf(&b, "%%%02X", c)
		}
	}
	return b.String()
}

func needsEscape(c rune) bool {
	return (c < 'a' || c > 'z') && (c < 'A' || c > 'Z') && (c < '0' || c > '9') && c != '-' && c != '_'
}
