// Package selfcheck names the faults of pathpulse itself. The parts of the controller
// report them, and each becomes one incident of the kind monitor.
package selfcheck

import (
	"iter"
	"maps"
	"reflect"
	"slices"
)

// Topic is the part of pathpulse that a fault is in, named as in the pathpulse-network module.
type Topic string

// The topics.
const (
	Bus                Topic = "bus"
	Store              Topic = "store"
	Disk               Topic = "disk"
	Webhook            Topic = "webhook"
	Certificate        Topic = "certificate"
	DuplicateAgent     Topic = "duplicate-agent"
	RivalController    Topic = "rival-controller"
	Overload           Topic = "overload"
	Config             Topic = "config"
	IntentFile         Topic = "intent-file"
	Restore            Topic = "restore"
	Revoked            Topic = "revoked"
	Topology           Topic = "topology"
	UnknownRevocations Topic = "unknown-revocations"
)

// Key tells one fault from another, for as long as it lasts.
type Key struct {
	Topic   Topic  `json:"topic"`
	Subject string `json:"subject,omitzero"`
}

// Fault is one thing that is wrong with pathpulse.
type Fault struct {
	// Subject says which webhook or node it is about, where a topic can have several faults.
	Subject string
	// Cause is a sentence without its full stop. Each change of it goes to the webhooks.
	Cause string
	// Suspects are nodes.
	Suspects []string
	// Evidence is taken up whenever the cause changes.
	Evidence []string
	// Unknown says that it cannot be told now. An open incident stays as it is, and none opens.
	Unknown bool
	// Silences are the nodes whose agents cannot be heard because of it. Their silence opens
	// no incident of its own.
	Silences []string
	// Misdescribed are the links that are not as the intent says, even while the fault is Unknown.
	// A session that cannot come up on one opens no incident of its own.
	Misdescribed []string
}

// Board has the latest faults of each topic that has been reported on.
type Board map[Topic][]Fault

// Set replaces the faults of a topic, and reports whether that is news.
func (b Board) Set(topic Topic, faults []Fault) bool {
	old, reported := b[topic]
	b[topic] = slices.Clone(faults)
	return !reported || !slices.EqualFunc(old, faults, func(a, b Fault) bool { return reflect.DeepEqual(a, b) })
}

// Standing yields the faults that are known to last, in a fixed order.
func (b Board) Standing() iter.Seq2[Key, Fault] {
	return func(yield func(Key, Fault) bool) {
		for _, topic := range slices.Sorted(maps.Keys(b)) {
			for _, f := range b[topic] {
				if !f.Unknown && !yield(Key{topic, f.Subject}, f) {
					return
				}
			}
		}
	}
}

// Mended reports whether a fault is known to be over.
func (b Board) Mended(key Key) bool {
	faults, reported := b[key.Topic]
	return reported && !slices.ContainsFunc(faults, func(f Fault) bool { return f.Subject == key.Subject })
}

// Silenced returns the nodes whose silence some fault explains.
func (b Board) Silenced() map[string]bool {
	nodes := map[string]bool{}
	for _, faults := range b {
		for _, f := range faults {
			for _, node := range f.Silences {
				nodes[node] = true
			}
		}
	}
	return nodes
}
