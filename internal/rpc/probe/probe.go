// Package probe is LSP ping and traceroute as a client asks for them and as their
// results come back. Commands, controllers and agents all use it.
package probe

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"time"
)

// Request asks for one ping or trace.
type Request struct {
	Trace bool `json:"trace,omitzero"`
	// Name is that of a configured LSP or tree. Without it, LSP holds an
	// ingress-session of the router model, and From tells a controller whose.
	Name string          `json:"name,omitzero"`
	LSP  json.RawMessage `json:"lsp,omitzero"`
	From string          `json:"from,omitzero"`
	// Sources are routable addresses of that node, for an LSP that has none.
	Sources []netip.Addr `json:"sources,omitzero"`

	// Size is that of the IP packet beneath the labels, or zero for the least.
	Size    int           `json:"size,omitzero"`
	Timeout time.Duration `json:"timeout"`
	// Count and Interval are for a ping.
	Count    int           `json:"count,omitzero"`
	Interval time.Duration `json:"interval,omitzero"`
	// MaxTTL, Multipath and ByEntropy are for a trace.
	MaxTTL    int  `json:"max-ttl,omitzero"`
	Multipath bool `json:"multipath,omitzero"`
	ByEntropy bool `json:"by-entropy,omitzero"`
}

// Check refuses a request that is out of bounds.
func (r *Request) Check() error {
	switch {
	case r.Size < 0 || r.Size > 9216:
		return fmt.Errorf("size %d is not from 0 to 9216", r.Size)
	case r.Timeout < 10*time.Millisecond || r.Timeout > time.Minute:
		return fmt.Errorf("timeout %v is not from 10ms to 1m", r.Timeout)
	case r.Trace && (r.MaxTTL < 1 || r.MaxTTL > 255):
		return fmt.Errorf("max-ttl %d is not from 1 to 255", r.MaxTTL)
	case !r.Trace && (r.Count < 1 || r.Count > 100_000):
		return fmt.Errorf("count %d is not from 1 to 100000", r.Count)
	case !r.Trace && (r.Interval < 10*time.Millisecond || r.Interval > time.Hour):
		return fmt.Errorf("interval %v is not from 10ms to 1h", r.Interval)
	}
	return nil
}

// Event is one piece of the result. Just one member is set, and Start comes first.
type Event struct {
	Start  *Start  `json:"start,omitzero"`
	Answer *Answer `json:"answer,omitzero"`
	Path   *Path   `json:"path,omitzero"`
}

// Answers returns those in the event.
func (e *Event) Answers() []*Answer {
	if e.Path != nil {
		return e.Path.Hops
	}
	if e.Answer != nil {
		return []*Answer{e.Answer}
	}
	return nil
}

// Start says what is probed.
type Start struct {
	FEC      string       `json:"fec"`
	Labels   string       `json:"labels"`
	NextHops []netip.Addr `json:"next-hops"`
	Source   netip.Addr   `json:"source"`
	Size     int          `json:"size"`
	Tree     bool         `json:"tree,omitzero"`
	// NoAgent has the routers that are asked, if the intent gives none of them an agent. A controller adds it.
	NoAgent []string `json:"no-agent,omitzero"`
}

// Answer is what came of one request, from one router.
type Answer struct {
	// Sequence counts a ping's requests, and TTL the hops of a trace.
	Sequence int `json:"sequence,omitzero"`
	TTL      int `json:"ttl,omitzero"`
	// Lost says that no reply came, and Error that the request did not even leave.
	Lost  bool   `json:"lost,omitzero"`
	Error string `json:"error,omitzero"`

	// From is who answered, or the tail that did not. A controller adds its name.
	From netip.Addr `json:"from,omitzero"`
	Node string     `json:"node,omitzero"`

	ReturnCode    uint8  `json:"return-code,omitzero"`
	ReturnSubcode uint8  `json:"return-subcode,omitzero"`
	Meaning       string `json:"meaning,omitzero"`
	// Egress says that the router is the right end of the LSP.
	Egress bool `json:"egress,omitzero"`
	// RTT is in microseconds.
	RTT int64 `json:"rtt,omitzero"`

	// Interface and Labels are how the request reached it.
	Interface   netip.Addr   `json:"interface,omitzero"`
	Labels      string       `json:"labels,omitzero"`
	Downstreams []Downstream `json:"downstreams,omitzero"`
}

// Downstream is a way that a transit router says it has.
type Downstream struct {
	Address netip.Addr `json:"address"`
	Labels  string     `json:"labels"`
	MTU     uint16     `json:"mtu,omitzero"`
}

// Path is one of several equal-cost paths.
type Path struct {
	// Steering is a destination or an entropy label that takes it. Flows is how
	// many of those tried do.
	Steering string    `json:"steering"`
	Flows    int       `json:"flows"`
	Whole    bool      `json:"whole"`
	Hops     []*Answer `json:"hops"`
}
