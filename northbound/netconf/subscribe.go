package netconf

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/pathpulse/pathpulse/internal/nats/history"
	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
)

const (
	notificationSpace = "urn:ietf:params:xml:ns:netconf:notification:1.0"
	streamsSpace      = "urn:ietf:params:xml:ns:netmod:notification"
	streamName        = "NETCONF"
)

// subscription is one of RFC 5277. Its times are zero if they were not given.
type subscription struct {
	*session
	filter      *xmltree.Element
	start, stop time.Time
	// resume is the time from which records have yet to be sent.
	resume  time.Time
	changes changes
	alarms  alarms
}

// subscribe implements <create-subscription>.
func (s *session) subscribe(ctx context.Context, request *xmltree.Element) ([]*xmltree.Element, error) {
	if s.Events == nil {
		return nil, refuse("operation-not-supported", "this server has no notifications")
	}
	sub := &subscription{session: s}
	if _, replays := s.Events.(replayer); replays {
		sub.changes, sub.alarms = make(changes), s.newAlarms(ctx)
	}
	if err := sub.read(request); err != nil {
		return nil, err
	}
	if s.subscribed.Load() {
		return nil, refuse("operation-failed", "this session has a subscription already")
	}
	memory, err := s.memory.keep(queueCost) // The filter stays.
	if err != nil {
		return nil, err
	}
	following, cancel := context.WithCancel(ctx)
	next, err := s.Events.History(following, sub.start)
	if err != nil {
		cancel()
		memory.Release()
		return nil, err
	}
	s.subscribed.Store(true)
	s.afterReply = func() {
		s.background.Go(func() {
			defer memory.Release()
			defer cancel()
			if err := sub.run(ctx, next, cancel); err != nil {
				s.end(fmt.Errorf("notifications: %w", err)) // Never a silent gap.
			}
		})
	}
	return nil, nil
}

// read takes a request's parameters (RFC 5277 §2.1.1).
func (s *subscription) read(request *xmltree.Element) error {
	var badStart, badStop, badFilter error
	s.start, badStart = timeOf(request, "startTime")
	s.stop, badStop = timeOf(request, "stopTime")
	s.filter, badFilter = filterOf(request)
	_, badStream := oneOf(request, "stream", streamName)
	_, replays := s.Events.(replayer)
	switch err := errors.Join(badStream, badStart, badStop, badFilter); {
	case err != nil:
		return err
	case s.start.IsZero() && !s.stop.IsZero():
		return missing(request, "startTime")
	case !s.start.IsZero() && !replays:
		return refuse("operation-failed", "an agent keeps no notifications to replay: subscribe at the controller")
	case s.start.After(time.Now()):
		return refuse("bad-element", "startTime is in the future").with("bad-element", "startTime")
	case !s.stop.IsZero() && s.stop.Before(s.start):
		return refuse("bad-element", "stopTime is before startTime").with("bad-element", "stopTime")
	}
	return nil
}

func timeOf(request *xmltree.Element, name string) (time.Time, error) {
	given := request.Child(name)
	if given == nil {
		return time.Time{}, nil
	}
	t, err := time.Parse(time.RFC3339, given.Value())
	if err != nil {
		return t, refuse("bad-element", "%s %.80q is not a time with a zone, such as 2030-01-31T12:00:00Z", name, given.Value()).with("bad-element", name)
	}
	if t.IsZero() {
		t = t.Add(1) // Zero means that none was given.
	}
	return t, nil
}

// run sends notifications until the stop time. Interrupt makes next fail.
func (s *subscription) run(ctx context.Context, next func() (history.Record, error), interrupt func()) error {
	var over bool
	var err error
	if s.resume = s.start; !s.start.IsZero() {
		if over, err = s.forward(next, true); err == nil {
			err = s.notify(time.Now(), xmltree.New("replayComplete").In(streamsSpace))
		}
	}
	if err == nil && !over {
		err = s.follow(ctx, next, interrupt)
	}
	if err != nil {
		return err
	}
	s.subscribed.Store(false)
	return s.notify(time.Now(), xmltree.New("notificationComplete").In(streamsSpace))
}

// follow sends records as they come. A subscriber that is behind at the stop time
// is still owed those from before it, and so they are read afresh.
func (s *subscription) follow(ctx context.Context, next func() (history.Record, error), interrupt func()) error {
	if s.stop.IsZero() {
		_, err := s.forward(next, false)
		return err
	}
	timer := time.AfterFunc(time.Until(s.stop), interrupt)
	if _, err := s.forward(next, false); timer.Stop() || err == nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	next, err := s.Events.History(ctx, s.resume)
	if err == nil {
		_, err = s.forward(next, true)
	}
	return err
}

// forward sends records until one is past the stop time, which it reports. With
// storedOnly, it also ends where those that were already stored do.
func (s *subscription) forward(next func() (history.Record, error), storedOnly bool) (over bool, err error) {
	for {
		switch record, err := next(); {
		case err != nil:
			return false, err
		case record == history.Record{}:
			if storedOnly {
				return false, nil
			}
		case !s.stop.IsZero() && record.Stored.After(s.stop):
			return true, nil
		default:
			if err := s.deliver(record); err != nil {
				return false, err
			}
			s.resume = record.Stored.Add(time.Nanosecond)
		}
	}
}

func (s *subscription) deliver(record history.Record) error {
	for _, content := range append(s.changes.contents(record), s.alarms.contents(record)...) {
		if s.filter != nil && xmltree.Filter(xmltree.New("", content), s.filter) == nil {
			continue
		}
		if err := s.notify(record.Stored, content); err != nil {
			return err
		}
	}
	return nil
}

func (s *session) notify(at time.Time, content *xmltree.Element) error {
	s.count(func(c *counters) { c.notifications++ })
	return s.send(xmltree.New("notification", timestamp("eventTime", at), content).In(notificationSpace))
}

// streams returns /netconf/streams (RFC 5277 §3.2.5).
func (s *server) streams(ctx context.Context) *xmltree.Element {
	if s.Events == nil {
		return nil
	}
	log, replays := s.Events.(replayer)
	stream := xmltree.New("stream", xmltree.KeyLeaf("name", streamName),
		xmltree.Leaf("description", "Changes of BFD sessions, and on a controller of incidents and alarms"), xmltree.Leaf("replaySupport", strconv.FormatBool(replays)))
	if replays {
		if created, aged, err := log.HistoryAge(ctx); err == nil {
			stream.Add(timestamp("replayLogCreationTime", created), timestamp("replayLogAgedTime", aged))
		}
	}
	return xmltree.New("netconf", xmltree.New("streams", stream)).In(streamsSpace)
}
