package compile

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// defaultProfile serves the paths that name none.
const defaultProfile = "default"

// Session is what both ends of a session are configured with alike.
type Session struct {
	Interval   time.Duration
	Multiplier uint8
	KeyChain   string // empty for no authentication
	Meticulous bool
	// PDUSize is zero for no padding. Loss says where loss is to be counted, and Between works out how.
	PDUSize              uint16
	Loss                 model.E_PathpulseNetwork_Measure
	stability, countLoss bool
}

// Detection returns how long a cut takes to be noticed (RFC 5880 §6.8.4).
func (s Session) Detection() time.Duration { return s.Interval * time.Duration(s.Multiplier) }

// IntervalLeaf returns the interval as routers have it, in microseconds.
func (s Session) IntervalLeaf() *uint32 { return new(uint32(s.Interval.Microseconds())) }

// Authentication converts to any struct that is generated for an authentication container.
type Authentication = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_IngressSession_Authentication

// Authentication returns the container for a router's entry, or nil.
func (s Session) Authentication() *Authentication {
	if s.KeyChain == "" {
		return nil
	}
	return &Authentication{KeyChain: new(chainName(s.KeyChain)), Meticulous: new(s.Meticulous)}
}

// Profile is the timers and keys of the entries that name it.
type Profile struct {
	// Ref belongs among the Sources of those entries.
	Ref Ref
	Session
	VerifySeconds uint32
	Probing       Probing
	Measuring     intended.Measuring
}

// planProfiles checks the profiles that changed, and those whose keys did.
func (p *Plan) planProfiles() {
	check := map[string]bool{}
	for r, entry := range p.Changed(profileList) {
		p.Touch(r)
		if entry != nil {
			check[r.Name] = true
		}
	}
	if len(p.chains) > 0 { // So far it holds only those that changed.
		for entry := range p.intent.Child(profileList).Entries() {
			if _, changed := p.chains[entry.Child("authentication").Child("key-chain").Value()]; changed {
				check[entry.Child("name").Value()] = true
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(check)) {
		_, err := p.profile(name)
		p.OK(err)
	}
}

// Profile returns the profile that an entry names, or else the default.
func (p *Plan) Profile(r Ref, named *string) (*Profile, error) {
	if named == nil {
		return p.profile(defaultProfile)
	}
	if p.Entry(Ref{profileList, *named}) == nil {
		return nil, r.Refuse("profile", "%s", Undefined("profile", *named))
	}
	return p.profile(*named)
}

// profile returns a profile of the new intent. One that is not defined has the
// defaults of the model.
func (p *Plan) profile(name string) (*Profile, error) {
	if known := p.profiles[name]; known != nil {
		return known, nil
	}
	r := Ref{profileList, name}
	var in model.PathpulseNetwork_Network_Profiles
	if entry := p.Entry(r); entry != nil {
		if err := yangtree.Decode(entry, &in); err != nil {
			return nil, err
		}
	}
	out, err := readTimers(r, &in)
	if err != nil {
		return nil, err
	}
	out.PDUSize, out.Loss = in.GetPduSize(), in.GetLoss().GetMeasure()
	if out.Probing, err = readProbing(r, &in); err != nil {
		return nil, err
	}
	if out.Measuring, err = readThresholds(r, &in, out.Interval); err != nil {
		return nil, err
	}
	if auth := in.Authentication; auth != nil {
		out.KeyChain, out.Meticulous = auth.GetKeyChain(), auth.GetMeticulous()
		if err := p.checkAuthentication(r, out.Session); err != nil {
			return nil, err
		}
	}
	p.profiles[name] = out
	return out, nil
}

func readTimers(r Ref, in *model.PathpulseNetwork_Network_Profiles) (*Profile, error) {
	const longestInterval = math.MaxUint32 * time.Microsecond
	interval, err := time.ParseDuration(in.GetInterval())
	switch {
	case err != nil || interval > longestInterval:
		return nil, r.Refuse("interval", "%s is longer than BFD can carry, which is 4294s", in.GetInterval())
	case interval < rules.MinInterval:
		return nil, r.Refuse("interval", "%s is shorter than the least, which is %v", in.GetInterval(), rules.MinInterval)
	case interval%time.Microsecond != 0:
		return nil, r.Refuse("interval", "%s is not a whole number of microseconds", in.GetInterval())
	}
	verify, err := time.ParseDuration(in.GetVerifyInterval())
	if err != nil || verify%time.Second != 0 || verify/time.Second > math.MaxUint32 {
		return nil, r.Refuse("verify-interval", "%s is not a whole number of seconds that fits 32 bits", in.GetVerifyInterval())
	}
	return &Profile{Ref: r, Session: Session{Interval: interval, Multiplier: in.GetMultiplier()}, VerifySeconds: uint32(verify / time.Second)}, nil
}

func (p *Plan) checkAuthentication(r Ref, s Session) error {
	chain, err := p.keyChain(s.KeyChain)
	switch {
	case err != nil:
		return err
	case chain == nil:
		return r.Refuse("authentication/key-chain", "%s", Undefined("key chain", s.KeyChain))
	case s.Meticulous && chain.notMeticulous != nil:
		return r.Refuse("authentication/meticulous", "key chain %q: %v", s.KeyChain, chain.notMeticulous)
	}
	return nil
}
