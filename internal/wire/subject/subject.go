// Package subject names the NATS subjects that docs/events.md describes.
package subject

import (
	"fmt"
	"strings"
)

// Root is the start of the subjects that anyone may read. Those that end in a dot take
// further tokens.
const (
	Root         = "pathpulse.v1."
	Event        = Root + "event."        // NODE.TYPE
	Heartbeat    = Root + "heartbeat."    // NODE
	Measurements = Root + "measurements." // NODE
	Resync       = Root + "resync."       // NODE
	Incident     = Root + "incident."     // ID
)

// Revocation lists go to all agents, or to the one that asked.
const (
	CRL        = Root + "crl"
	CRLFor     = Root + "crl."         // NODE
	CRLRequest = Root + "crl-request." // NODE
)

// Replies go to inboxes of their own, so that permissions can keep them from other clients.
const (
	AgentInbox      = "_PATHPULSE.agent." // NODE
	ControllerInbox = "_PATHPULSE.controller"
)

// Token makes one subject token of any name, by percent-encoding all but
// letters, digits, '-' and '_'. Different names give different tokens.
func Token(name string) string {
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
