package sbfd

import (
	"cmp"
	"net/netip"
	"sync"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/watch"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// reflector finds the ways back to those whom the engine answers, and follows them as routes change.
type reflector struct {
	env     *kind.Env
	config  *Reflector
	release func()
	ways    map[engine.Origin]*watch.Watcher

	// mu guards what the engine's loop has said of origins, and is held only for moments. While
	// there is any news, a goroutine is working through it.
	mu   sync.Mutex
	news map[engine.Origin]bool
}

func newReflector(env *kind.Env) *reflector {
	return &reflector{env: env, ways: map[engine.Origin]*watch.Watcher{}}
}

func (r *reflector) apply(config *Reflector) {
	if config == r.config {
		return
	}
	r.config = config
	if config == nil {
		r.env.Sessions.Engine.SetReflector(nil, nil)
		r.freePort()
		return
	}
	r.env.Sessions.Engine.SetReflector(&config.Reflector, r.note)
	r.holdPort()
	for origin := range r.ways {
		r.follow(origin)
	}
}

// holdPort keeps the kernel from telling initiators that the port is unreachable.
func (r *reflector) holdPort() {
	if r.release != nil {
		return
	}
	var err error
	if r.release, err = r.env.Host.HoldPort(bfd.PortSeamless); err != nil {
		r.env.Log.Warn("the S-BFD reflector answers, but cannot hold its port", "port", bfd.PortSeamless, "error", err,
			"remedy", "if another reflector has it, give the two different discriminators")
	}
}

func (r *reflector) freePort() {
	if r.release != nil {
		r.release()
		r.release = nil
	}
}

// note is called by the engine's loop, without the lock.
func (r *reflector) note(origin engine.Origin, needed bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.news == nil {
		r.news = map[engine.Origin]bool{}
		go r.takeNews()
	}
	r.news[origin] = needed
}

// takeNews takes the lock for one origin at a time, so that a flood does not hold up the report of a fall.
func (r *reflector) takeNews() {
	for origin, needed, ok := r.nextNews(); ok; origin, needed, ok = r.nextNews() {
		r.env.Lock.Lock()
		if way := r.ways[origin]; way != nil && !needed {
			way.Stop()
			delete(r.ways, origin)
		} else if needed {
			r.follow(origin)
		}
		r.env.Lock.Unlock()
	}
}

func (r *reflector) nextNews() (origin engine.Origin, needed, ok bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for origin, needed = range r.news {
		delete(r.news, origin)
		return origin, needed, true
	}
	r.news = nil
	return origin, false, false
}

// follow tells the engine an origin's way back, now and whenever that may have changed.
func (r *reflector) follow(origin engine.Origin) {
	if r.config == nil || r.env.Sessions.Stopping() {
		return
	}
	way := r.ways[origin]
	if way == nil {
		way = &watch.Watcher{Owner: routing.Follower(func() { r.follow(origin) })}
		r.ways[origin] = way
	}
	r.env.Routes.Tracker().Watch(way, func() { r.env.Sessions.Engine.SetWayBack(origin, r.wayBack(origin)) })
}

// wayBack routes answers in the VRF that the requests arrive in (RFC 7881 §6.1). It leads nowhere if
// there is no route, or if the requests cannot be honest (§7).
func (r *reflector) wayBack(o engine.Origin) frame.Wrapping {
	routes := r.env.Routes
	vrf := routes.VRFOf(o.Ifindex)
	ifindex := routing.Scope(o.From, o.Ifindex, vrf)
	chosen, err := routes.Source(o.From, ifindex)
	switch routed := o.To.IsValid(); {
	case err != nil, r.config.VRF != "" && r.config.VRF != cmp.Or(vrf.Name, "default"):
		return frame.Wrapping{}
	case routed && !routes.IsLocal(o.To): // A broadcast would have every reflector answer.
		return frame.Wrapping{}
	case !routed && routes.HasAddress(vrf, o.From): // What comes off a link is never from the router itself.
		return frame.Wrapping{}
	}
	source := cmp.Or(o.To, routes.SourceAmong(vrf, o.From, r.config.Sources...), chosen)
	back := frame.Routed(netip.AddrPortFrom(source, bfd.PortSeamless), netip.AddrPortFrom(o.From, bfd.FirstSourcePort), ifindex)
	flow := back.Flow()
	if routes.FollowRules(&back) != nil {
		return frame.Wrapping{}
	}
	if back.Routed() && r.env.Sessions.Engine.UsesKernel() {
		back.Shortcut = routes.Shortcut(flow)
	}
	return back
}
