package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// probeReport is the result of a ping or a trace. It writes lines of text as
// that comes in, and is itself the JSON output.
type probeReport struct {
	Name string `json:"name,omitzero"`
	*probe.Start
	// OK says that the right egress answered: every tail of a tree, and on every path.
	OK      bool            `json:"ok"`
	Answers []*probe.Answer `json:"answers"`
	Paths   []*probe.Path   `json:"paths,omitzero"`
	Summary []*tally        `json:"summary,omitzero"`

	trace bool
	text  io.Writer
}

// tally sums up a ping, or on a tree one tail's part in it. Times are in microseconds.
type tally struct {
	Tail netip.Addr `json:"tail,omitzero"`
	Node string     `json:"node,omitzero"`
	Sent int        `json:"sent"`
	// Received counts the replies of the right egress, and Errors all others.
	Received int   `json:"received"`
	Errors   int   `json:"errors"`
	Min      int64 `json:"rtt-min,omitzero"`
	Mean     int64 `json:"rtt-avg,omitzero"`
	Max      int64 `json:"rtt-max,omitzero"`
	total    int64
}

func (r *probeReport) say(format string, args ...any) {
	fmt.Fprintln(r.text, render.Printable(fmt.Sprintf(format, args...)))
}

func (r *probeReport) add(e probe.Event) {
	switch {
	case e.Start != nil:
		r.Start, r.Answers = e.Start, []*probe.Answer{}
		verb, target := "PING", r.FEC
		if r.trace {
			verb = "TRACE"
		}
		if r.Name != "" {
			target = r.Name + " (" + r.FEC + ")"
		}
		via := cmp.Or(strings.Trim(fmt.Sprint(r.NextHops), "[]"), "a point-to-point interface")
		r.say("%s %s from %v: labels %s via %s, %d bytes", verb, target, r.Source, r.Labels, via, r.Size)
	case e.Path != nil:
		r.Paths = append(r.Paths, e.Path)
		r.say("Path %d, taken by %s such as %s:", len(r.Paths), render.Counted(e.Path.Flows, "flow"), e.Path.Steering)
		for _, hop := range e.Path.Hops {
			r.say("%s", hopLine(hop))
		}
	case e.Answer != nil && r.trace && r.Tree: // A router may have many branches, so each has a line.
		r.Answers = append(r.Answers, e.Answer)
		router := *e.Answer
		router.Downstreams = nil
		r.say("%s", hopLine(&router))
		for _, d := range e.Answer.Downstreams {
			r.say("      %s", downstreamText(d))
		}
	case e.Answer != nil && r.trace:
		r.Answers = append(r.Answers, e.Answer)
		r.say("%s", hopLine(e.Answer))
	case e.Answer != nil:
		r.Answers = append(r.Answers, e.Answer)
		r.say("%s", pingLine(e.Answer))
	}
}

func who(node string, addr netip.Addr) string {
	if node == "" {
		return addr.String()
	}
	return fmt.Sprintf("%s (%v)", node, addr)
}

func milliseconds(us int64) string { return fmt.Sprintf("%.3f", float64(us)/1000) }

func pingLine(a *probe.Answer) string {
	switch {
	case a.Error != "":
		return fmt.Sprintf("cannot send: seq=%d %s", a.Sequence, a.Error)
	case a.Lost && a.From.IsValid():
		return fmt.Sprintf("no reply from %s: seq=%d", who(a.Node, a.From), a.Sequence)
	case a.Lost:
		return fmt.Sprintf("no reply: seq=%d", a.Sequence)
	}
	return fmt.Sprintf("reply from %s: seq=%d time=%s ms %s (code %d)", who(a.Node, a.From), a.Sequence, milliseconds(a.RTT), a.Meaning, a.ReturnCode)
}

func hopLine(a *probe.Answer) string {
	switch {
	case a.Error != "":
		return fmt.Sprintf("%2d  cannot send: %s", a.TTL, a.Error)
	case a.Lost && a.From.IsValid():
		return " *  no reply from " + who(a.Node, a.From)
	case a.Lost:
		return fmt.Sprintf("%2d  *", a.TTL)
	}
	parts := []string{fmt.Sprintf("%2d  %s  %s ms  %s (code %d)", a.TTL, who(a.Node, a.From), milliseconds(a.RTT), a.Meaning, a.ReturnCode)}
	if a.Labels != "" {
		parts = append(parts, "in "+a.Labels)
	}
	for _, d := range a.Downstreams {
		parts = append(parts, downstreamText(d))
	}
	return strings.Join(parts, "  ")
}

func downstreamText(d probe.Downstream) string {
	return fmt.Sprintf("out %s to %v mtu %d", d.Labels, d.Address, d.MTU)
}

// conclude sums up, and returns an error unless all is well.
func (r *probeReport) conclude() (err error) {
	egress := func(a *probe.Answer) bool { return a.Egress }
	switch {
	case !r.trace:
		err = r.summarise()
	case slices.ContainsFunc(r.Paths, func(p *probe.Path) bool { return !p.Whole }):
		err = errors.New("not every path reaches the egress")
	case len(r.Paths) > 0:
	case !slices.ContainsFunc(r.Answers, egress):
		err = errors.New("the trace does not reach the egress")
	case r.Tree && slices.ContainsFunc(r.Answers, func(a *probe.Answer) bool { return a.Lost }):
		err = errors.New("the trace does not reach every tail")
	}
	r.OK = err == nil
	switch {
	case err == nil || !r.unanswered():
		return err
	case r.Start != nil && len(r.NoAgent) > 0:
		return fmt.Errorf("%w; no reply came at all, and the intent has no agent on %s, so if the path is up, check that LSP Ping is turned on there", err, render.FirstFew(r.NoAgent))
	}
	return fmt.Errorf("%w; no reply came at all, so if the path is up, check that the first router's firewall admits UDP from port %d", err, lspping.Port)
}

// unanswered reports whether requests went out, and not one reply came.
func (r *probeReport) unanswered() bool {
	answers := slices.Clone(r.Answers)
	for _, path := range r.Paths {
		answers = append(answers, path.Hops...)
	}
	return len(answers) > 0 && !slices.ContainsFunc(answers, func(a *probe.Answer) bool { return !a.Lost || a.Error != "" })
}

func (r *probeReport) summarise() (err error) {
	r.count()
	r.say("--- %s ping statistics ---", cmp.Or(r.Name, r.FEC))
	if len(r.Summary) == 0 {
		return errors.New("nothing has answered")
	}
	for _, t := range r.Summary {
		line, name := fmt.Sprintf("%d sent, %d received", t.Sent, t.Received), "the egress"
		if t.Tail.IsValid() {
			name = who(t.Node, t.Tail)
			line = name + ": " + line
		}
		if t.Errors > 0 {
			line += ", " + render.Counted(t.Errors, "error")
		}
		if line += fmt.Sprintf(", %d%% loss", 100*max(0, t.Sent-t.Received)/t.Sent); t.Received > 0 {
			line += fmt.Sprintf(", rtt min/avg/max = %s/%s/%s ms", milliseconds(t.Min), milliseconds(t.Mean), milliseconds(t.Max))
		} else {
			err = cmp.Or(err, fmt.Errorf("%s has not confirmed the FEC", name))
		}
		r.say("%s", line)
	}
	return err
}

func (r *probeReport) count() {
	byTail := map[netip.Addr]*tally{}
	for _, a := range r.Answers {
		t := new(tally)
		if r.Tree {
			t.Tail, t.Node = a.From, a.Node
		}
		if r.Tree && !a.From.IsValid() {
			continue
		}
		if byTail[t.Tail] == nil {
			byTail[t.Tail], r.Summary = t, append(r.Summary, t)
		}
		t = byTail[t.Tail]
		switch t.Sent = r.Answers[len(r.Answers)-1].Sequence; {
		case a.Egress:
			t.Received++
			t.total += a.RTT
			t.Min, t.Mean, t.Max = min(cmp.Or(t.Min, a.RTT), a.RTT), t.total/int64(t.Received), max(t.Max, a.RTT)
		case !a.Lost || a.Error != "":
			t.Errors++
		}
	}
}
