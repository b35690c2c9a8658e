package monitor_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/bus"
)

// transcript prints what the world does, what the agents report and what is published, while it is on.
type transcript struct {
	m        *moving
	on       bool
	narrator narrator
	// said has the last line about each session and each agent's heartbeats, so that only changes show.
	said map[string]string
}

func newTranscript(m *moving) *transcript { return &transcript{m: m, said: map[string]string{}} }

func (t *transcript) follow(on bool) {
	t.tellPublications()
	t.on, t.m.Log, t.m.heard = on, nil, nil
	if on {
		t.m.Log, t.m.heard = t.say, t.tellEvent
	}
}

func (t *transcript) say(format string, args ...any) {
	if t.on {
		t.tellPublications()
		fmt.Printf("%-9s %s\n", clockTime(t.m.Now()), fmt.Sprintf(format, args...))
	}
}

func (t *transcript) tellPublications() {
	if *onlyFault < 0 {
		return
	}
	t.narrator.follow(t.m.s.published)
	for _, line := range t.narrator.take() {
		if t.on {
			fmt.Printf("%.400s\n", line)
		}
	}
}

func (t *transcript) tellEvent(e *bus.Event, current bool) {
	topic, news := string(e.Type), ""
	switch e.Type {
	case bus.Heartbeat:
		dark := slices.DeleteFunc(slices.Sorted(maps.Keys(e.Carrier)), func(name string) bool { return e.Carrier[name] })
		news = fmt.Sprintf("of boot %s, no carrier on %v", e.BootID, dark)
	case bus.Changed:
		topic, news = describeSession(e.Session)
	case bus.Removed:
		news = fmt.Sprint(e.Kind, " ", e.Name)
	case bus.RoutesChanged:
		news = describeRoutes(e.Forwarding)
	default:
		news = fmt.Sprint("number ", e.Seq)
	}
	if !current {
		news += " (not current)"
	}
	key := e.Node + " " + topic
	before, known := t.said[key]
	t.said[key] = news
	ordinary := e.Type == bus.Heartbeat && !known && current && strings.HasSuffix(news, "[]")
	if news == before || ordinary || e.Session != nil && e.Session.State == bus.Init {
		return
	}
	if e.Age > 0 {
		news += fmt.Sprintf(" (%d ms old)", e.Age)
	}
	t.say("  %s: %s %s", e.Node, topic, news)
}

func describeSession(s *bus.Session) (topic, news string) {
	name := s.Name
	if s.Kind == bus.LSPEgress {
		name = fmt.Sprint(s.Binding, " #", s.RemoteDiscriminator)
	}
	words := []string{string(s.State), string(s.Reason), s.Interface}
	if s.ArrivalTTL > 0 {
		words = append(words, fmt.Sprint("ttl ", s.ArrivalTTL))
	}
	return fmt.Sprint(s.Kind, " ", name), strings.Join(strings.Fields(strings.Join(words, " ")), " ")
}

func describeRoutes(f *bus.Forwarding) string {
	if f.First {
		return "whole"
	}
	var routes []string
	for _, route := range f.Routes {
		var nextHops []string
		for _, next := range route.NextHops {
			nextHops = append(nextHops, fmt.Sprint(next.Interface, next.Labels))
		}
		routes = append(routes, fmt.Sprint(route.Prefix.Addr(), " ", nextHops))
	}
	return strings.Join(routes, ", ")
}
