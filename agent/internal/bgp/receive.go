package bgp

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/apiutil"
	packet "github.com/osrg/gobgp/v4/pkg/packet/bgp"
	gobgp "github.com/osrg/gobgp/v4/pkg/server"
)

const (
	stateIdle        = "idle"
	stateEstablished = "established"
)

var errAbsent = errors.New("the route has no BFD Discriminator attribute")

// watch feeds s.events until ctx ends.
func (s *server) watch(ctx context.Context) error {
	post := func(event func()) {
		select {
		case s.events <- event:
		case <-ctx.Done():
		}
	}
	return s.bgp.WatchEvent(ctx, gobgp.WatchEventMessageCallbacks{
		OnPathUpdate: func(paths []*apiutil.Path, _ time.Time) {
			post(func() { s.update(paths) })
		},
		OnPeerUpdate: func(e *apiutil.WatchEventMessage_PeerEvent, _ time.Time) {
			peer := e.Peer.State
			state := strings.ToLower(strings.TrimPrefix(peer.SessionState.String(), "BGP_FSM_"))
			post(func() { s.stateChanged(peer.NeighborAddress, state, peer.DisconnectMessage) })
		},
	}, gobgp.WatchUpdate(false, "", ""), gobgp.WatchPeer())
}

func (s *server) stateChanged(neighbor netip.Addr, state, reason string) {
	if _, ok := s.neighbors[neighbor]; !ok {
		return
	}
	wasUp, up := s.states[neighbor] == stateEstablished, state == stateEstablished
	s.states[neighbor] = state
	s.setState(neighbor, state)
	switch {
	case up && !wasUp:
		s.opts.Log.Info("BGP session is up", "neighbor", neighbor)
	case wasUp && !up:
		s.opts.Log.Warn("BGP session is down", "neighbor", neighbor, "reason", reason)
		s.heads.removeNeighbor(neighbor)
	}
}

// update takes in the routes of one UPDATE message.
func (s *server) update(paths []*apiutil.Path) {
	counted := false
	for _, path := range paths {
		nlri, ok := path.Nlri.(*packet.IPAddrPrefix)
		if !ok || path.Family != familyOf(nlri.Prefix) || s.states[path.PeerAddress] != stateEstablished {
			continue // not unicast, or left over from a session that we ended
		}
		prefix := nlri.Prefix.Masked()
		head, err := headOf(path)
		if err == nil {
			s.heads.set(prefix, path.PeerAddress, head)
			continue
		}
		// A discarded attribute leaves a route without one (RFC 7606 §2), and such
		// a route ends the tail's session (RFC 9026 §3.1.6.2).
		s.heads.remove(prefix, path.PeerAddress)
		if !counted && !errors.Is(err, errAbsent) && !errors.Is(err, errOtherMode) {
			counted = true
			s.warning.Do(func() {
				s.opts.Log.Warn("discarded a malformed BFD Discriminator attribute",
					"neighbor", path.PeerAddress, "prefix", prefix, "error", err)
			})
			s.opts.Malformed()
		}
	}
}

func headOf(path *apiutil.Path) (Attribute, error) {
	if path.Withdrawal {
		return Attribute{}, errAbsent
	}
	for _, attr := range path.Attrs {
		if raw, ok := attr.(*packet.PathAttributeUnknown); ok && raw.Type == attributeType {
			if raw.Flags&optionalTransitive != optionalTransitive {
				return Attribute{}, errors.New("it is not flagged optional and transitive")
			}
			return parseAttribute(raw.Value)
		}
	}
	return Attribute{}, errAbsent
}

// dropLooped forgets each head whose route has been replaced by one that looped
// back to us, as when a route reflector comes to prefer ours. GoBGP reports no
// event for that, so we have to look.
func (s *server) dropLooped() {
	type table struct {
		neighbor netip.Addr
		family   packet.Family
	}
	held := map[table][]*apiutil.LookupPrefix{}
	for prefix, neighbors := range s.heads.routes {
		for neighbor := range neighbors {
			t := table{neighbor, familyOf(prefix)}
			held[t] = append(held[t], &apiutil.LookupPrefix{Prefix: prefix.String()})
		}
	}
	for t, prefixes := range held {
		request := apiutil.ListPathRequest{
			TableType: api.TableType_TABLE_TYPE_ADJ_IN, Name: t.neighbor.String(), Family: t.family, Prefixes: prefixes,
		}
		err := s.bgp.ListPath(request, func(nlri packet.NLRI, paths []*apiutil.Path) {
			if route, ok := nlri.(*packet.IPAddrPrefix); ok && slices.ContainsFunc(paths, s.looped) {
				s.heads.remove(route.Prefix.Masked(), t.neighbor)
			}
		})
		if err != nil {
			s.opts.Log.Warn("cannot read a BGP neighbor's routes", "neighbor", t.neighbor, "error", err)
		}
	}
}

// looped reports whether a route has been through our AS (RFC 4271 §9.1.2) or
// began at this router (RFC 4456 §8).
func (s *server) looped(path *apiutil.Path) bool {
	ours := func(segment packet.AsPathParamInterface) bool { return slices.Contains(segment.GetAS(), s.id.as) }
	return slices.ContainsFunc(path.Attrs, func(attr packet.PathAttributeInterface) bool {
		switch attr := attr.(type) {
		case *packet.PathAttributeAsPath:
			return slices.ContainsFunc(attr.Value, ours)
		case *packet.PathAttributeOriginatorId:
			return path.PeerASN == s.id.as && attr.Value == s.id.routerID
		}
		return false
	})
}
