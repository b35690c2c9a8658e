// Package network has the terms in which every part of pathpulse speaks of a network: its
// topology, the ids of monitored paths, and the routes that those paths take.
package network

import "slices"

// Hop is a link in one direction.
type Hop struct {
	Link string `json:"link"`
	From string `json:"from"`
	To   string `json:"to"`
}

// Reverse returns the same link in the other direction.
func (h Hop) Reverse() Hop { return Hop{Link: h.Link, From: h.To, To: h.From} }

// Reversed returns the way back along the same links.
func Reversed(hops []Hop) []Hop {
	var back []Hop
	for _, hop := range slices.Backward(hops) {
		back = append(back, hop.Reverse())
	}
	return back
}

// LinkNames returns the link of each hop.
func LinkNames(hops []Hop) []string {
	var names []string
	for _, hop := range hops {
		names = append(names, hop.Link)
	}
	return names
}

// Crosses reports whether some hops take a link, in either direction.
func Crosses(hops []Hop, link string) bool {
	return slices.ContainsFunc(hops, func(h Hop) bool { return h.Link == link })
}
