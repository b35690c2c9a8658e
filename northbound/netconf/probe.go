package netconf

import (
	"context"
	"errors"
	"strconv"
	"time"

	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/text/duration"
	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
)

// maxPings is lower than the command's, since the reply comes all at once.
const maxPings = 100

// probe implements <ping> and <traceroute>.
func (s *session) probe(ctx context.Context, request *xmltree.Element) ([]*xmltree.Element, error) {
	if s.Probe == nil {
		return nil, refuse("operation-not-supported", "this server does not ping or trace")
	}
	r, err := probeRequest(request)
	if err != nil {
		return nil, err
	}
	s.Log.Info("probing", "user", s.login.Name, "name", r.Name, "trace", r.Trace)
	out := xmltree.New("")
	err = s.Probe(ctx, r, func(e probe.Event) error {
		switch {
		case e.Start != nil:
			out.Add(optional("fec", e.Start.FEC), optional("labels", e.Start.Labels))
			out.Add(leaves("next-hop", e.Start.NextHops)...).Add(optional("source", e.Start.Source))
		case e.Answer != nil:
			out.Add(answer(e.Answer))
		case e.Path != nil:
			path := xmltree.New("path", optional("steering", e.Path.Steering), number("flows", e.Path.Flows), xmltree.Leaf("whole", strconv.FormatBool(e.Path.Whole)))
			for _, hop := range e.Path.Hops {
				path.Add(answer(hop))
			}
			out.Add(path)
		}
		return nil
	})
	if err != nil {
		return nil, errors.New(status.Convert(err).Message())
	}
	return out.In(operationsModule.Namespace).Children, nil
}

func probeRequest(request *xmltree.Element) (*probe.Request, error) {
	var errs []error
	whole := func(name string, byDefault uint32) int {
		if request.Child(name) == nil {
			return int(byDefault)
		}
		n, err := positive(request, name, 0)
		errs = append(errs, err)
		return int(n)
	}
	timeOf := func(name string, byDefault time.Duration) time.Duration {
		given := request.Child(name)
		if given == nil {
			return byDefault
		}
		d, err := duration.Parse(given.Value())
		if err != nil {
			errs = append(errs, refuse("invalid-value", "%s %.80q %v", name, given.Value(), err))
		}
		return d
	}
	if request.Child("name").Value() == "" {
		return nil, missing(request, "name")
	}
	r := &probe.Request{
		Trace: request.Name == "traceroute", Name: request.Child("name").Text, Size: whole("size", 0), Timeout: timeOf("timeout", 2*time.Second),
		Count: whole("count", 5), Interval: timeOf("interval", time.Second), MaxTTL: whole("max-ttl", 30),
		Multipath: request.Child("multipath") != nil, ByEntropy: request.Child("by-entropy") != nil,
	}
	if r.Count > maxPings {
		errs = append(errs, refuse("invalid-value", "count %d is not from 1 to %d", r.Count, maxPings))
	}
	if err := r.Check(); err != nil {
		errs = append(errs, refuse("invalid-value", "%v", err))
	}
	return r, errors.Join(errs...)
}

func answer(a *probe.Answer) *xmltree.Element {
	e := xmltree.New("answer", optional("sequence", a.Sequence), optional("ttl", a.TTL), flag("lost", a.Lost), optional("error", a.Error),
		optional("from", a.From), optional("node", a.Node))
	if !a.Lost && a.Error == "" {
		e.Add(number("return-code", a.ReturnCode), number("return-subcode", a.ReturnSubcode))
	}
	e.Add(optional("meaning", a.Meaning), flag("egress", a.Egress), optional("rtt", a.RTT), optional("interface", a.Interface), optional("labels", a.Labels))
	for _, d := range a.Downstreams {
		e.Add(xmltree.New("downstream", optional("address", d.Address), optional("labels", d.Labels), optional("mtu", d.MTU)))
	}
	return e
}
