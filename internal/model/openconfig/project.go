package openconfig

import (
	"cmp"
	"strconv"
	"time"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var states = map[string]string{"up": "UP", "down": "DOWN", "init": "INIT", "adminDown": "ADMIN_DOWN"}

// OpenConfig has no name for a mis-connectivity defect.
var diagnostics = map[string]string{
	"none":                           "NO_DIAGNOSTIC",
	"control-expiry":                 "DETECTION_TIMEOUT",
	"echo-failed":                    "ECHO_FAILED",
	"neighbor-down":                  "NEIGHBOR_DOWN",
	"forwarding-reset":               "FORWARDING_RESET",
	"path-down":                      "PATH_DOWN",
	"concatenated-path-down":         "CONCATENATED_PATH_DOWN",
	"admin-down":                     "ADMIN_DOWN",
	"reverse-concatenated-path-down": "REVERSE_CONCATENATED_PATH_DOWN",
}

// projection is an OpenConfig tree in the making. It stops at its first error.
type projection struct {
	root     *yangtree.Node
	counters bool
	err      error
}

// advance turns the projection of one IETF root into that of another. A change of
// state costs only as much as the sessions that it touches.
func (p *projection) advance(before, after *yangtree.Node) {
	touched := map[string]bool{}
	for old, session := range changedSessions(before, after) {
		if at, ok := peerPath(old); ok {
			p.put(at, nil)
		}
		if old == nil || session == nil || settingsOf(old) != settingsOf(session) {
			touched[interfaceOf(cmp.Or(session, old))] = true
		}
	}
	// Peers are added only now, since a discriminator may have changed hands.
	for _, session := range changedSessions(before, after) {
		p.addPeer(session)
	}
	if len(touched) > 0 {
		p.renewInterfaces(after, touched)
	}
}

// renewInterfaces shows for each named interface what all its sessions agree on.
func (p *projection) renewInterfaces(ietf *yangtree.Node, names map[string]bool) {
	config, state := map[string]settings{}, map[string]settings{}
	for _, session := range changedSessions(nil, ietf) {
		name := interfaceOf(session)
		if !names[name] {
			continue
		}
		set := settingsOf(session)
		running := set.withDefaults()
		if others, ok := config[name]; ok {
			set, running = set.common(others), running.common(state[name])
		}
		config[name], state[name] = set, running
	}
	for name := range names {
		if _, ok := config[name]; !ok {
			p.put(interfacePath(name), nil)
			continue
		}
		p.setInterface(name, "config", config[name])
		p.setInterface(name, "state", state[name])
	}
}

func (p *projection) setInterface(name, container string, s settings) {
	at := interfacePath(name)
	p.set(at.Child("interface-ref").Child(container).Child("interface"), name)
	p.set(at.Child(container).Child("id"), name)
	for i, leaf := range leaves {
		p.set(at.Child(container).Child(leaf.name), s[i])
	}
}

// peerPath returns where a session's state goes, if it has any yet.
func peerPath(session *yangtree.Node) (yangtree.Path, bool) {
	discriminator := session.Child("local-discriminator").Value()
	if discriminator == "" || discriminator == "0" {
		return nil, false
	}
	return interfacePath(interfaceOf(session)).Child("peers").Child("peer", "local-discriminator", discriminator), true
}

func (p *projection) addPeer(session *yangtree.Node) {
	at, ok := peerPath(session)
	if !ok {
		return
	}
	at = at.Child("state")
	running, statistics := session.Child("session-running"), session.Child("session-statistics")
	for name, value := range map[string]string{
		"local-address":                 session.Child("source-addr").Value(),
		"remote-address":                session.Child("dest-addr").Value(),
		"local-discriminator":           session.Child("local-discriminator").Value(),
		"remote-discriminator":          session.Child("remote-discriminator").Value(),
		"session-state":                 states[running.Child("local-state").Value()],
		"remote-session-state":          states[running.Child("remote-state").Value()],
		"local-diagnostic-code":         diagnostics[running.Child("local-diagnostic").Value()],
		"remote-diagnostic-code":        diagnostics[running.Child("remote-diagnostic").Value()],
		"remote-authentication-enabled": running.Child("remote-authenticated").Value(),
		"failure-transitions":           statistics.Child("down-count").Value(),
		"last-failure-time":             nanoseconds(statistics.Child("last-down-time").Value()),
	} {
		p.set(at.Child(name), value)
	}
	if p.counters {
		p.set(at.Child("async").Child("received-packets"), statistics.Child("receive-packet-count").Value())
		p.set(at.Child("async").Child("transmitted-packets"), statistics.Child("send-packet-count").Value())
	}
}

func nanoseconds(dateAndTime string) string {
	when, err := time.Parse(time.RFC3339Nano, dateAndTime)
	if err != nil {
		return ""
	}
	return strconv.FormatInt(when.UnixNano(), 10)
}

// set gives a leaf its value, or removes it if that is empty.
func (p *projection) set(at yangtree.Path, value string) {
	var leaf *yangtree.Node
	if p.err == nil && value != "" {
		leaf, p.err = schema.OpenConfig().ParseValues(at, value)
	}
	p.put(at, leaf)
}

func (p *projection) put(at yangtree.Path, n *yangtree.Node) {
	if p.err == nil {
		p.root, p.err = p.root.Put(at, n)
	}
}
