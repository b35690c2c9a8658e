package compile

import (
	"math"
	"time"

	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// defaultProfile serves the paths that name none.
const defaultProfile = "default"

// session is what both ends of a session are configured with alike.
type session struct {
	interval   time.Duration
	multiplier uint8
	keyChain   string // empty for no authentication
	meticulous bool
}

type profile struct {
	session
	verifySeconds uint32
}

// planProfiles checks the profiles that changed, and those whose keys did.
func (p *planner) planProfiles() {
	check := map[string]bool{}
	for r, entry := range p.changed(profileList) {
		p.touch(r)
		if entry != nil {
			check[r.name] = true
		}
	}
	if len(p.chains) > 0 { // So far it holds only those that changed.
		for entry := range p.network.Child(profileList).Entries() {
			if _, changed := p.chains[entry.Child("authentication").Child("key-chain").Value()]; changed {
				check[entry.Child("name").Value()] = true
			}
		}
	}
	for _, name := range sortedKeys(check) {
		_, err := p.profile(name)
		p.ok(err)
	}
}

// profileOf returns the profile that an entry names, or else the default, with its name.
func (p *planner) profileOf(r ref, named *string) (_ *profile, name string, err error) {
	if name = defaultProfile; named != nil {
		if name = *named; p.entry(ref{profileList, name}) == nil {
			return nil, name, r.refuse("profile", "%s", undefined("profile", name))
		}
	}
	profile, err := p.profile(name)
	return profile, name, err
}

// profile returns a profile of the new intent. One that is not defined has the
// defaults of the model.
func (p *planner) profile(name string) (*profile, error) {
	if known := p.profiles[name]; known != nil {
		return known, nil
	}
	r := ref{profileList, name}
	var in model.PathpulseNetwork_Network_Profiles
	if entry := p.entry(r); entry != nil {
		if err := yangtree.Decode(entry, &in); err != nil {
			return nil, err
		}
	}
	out, err := readTimers(r, &in)
	if err != nil {
		return nil, err
	}
	if auth := in.Authentication; auth != nil {
		out.keyChain, out.meticulous = auth.GetKeyChain(), auth.GetMeticulous()
		if err := p.checkAuthentication(r, out.session); err != nil {
			return nil, err
		}
	}
	p.profiles[name] = out
	return out, nil
}

func readTimers(r ref, in *model.PathpulseNetwork_Network_Profiles) (*profile, error) {
	const longestInterval = math.MaxUint32 * time.Microsecond
	interval, err := time.ParseDuration(in.GetInterval())
	switch {
	case err != nil || interval > longestInterval:
		return nil, r.refuse("interval", "%s is longer than BFD can carry, which is 4294s", in.GetInterval())
	case interval < time.Millisecond:
		return nil, r.refuse("interval", "%s is shorter than the least, which is 1ms", in.GetInterval())
	case interval%time.Microsecond != 0:
		return nil, r.refuse("interval", "%s is not a whole number of microseconds", in.GetInterval())
	}
	verify, err := time.ParseDuration(in.GetVerifyInterval())
	if err != nil || verify%time.Second != 0 || verify/time.Second > math.MaxUint32 {
		return nil, r.refuse("verify-interval", "%s is not a whole number of seconds that fits 32 bits", in.GetVerifyInterval())
	}
	return &profile{session{interval: interval, multiplier: in.GetMultiplier()}, uint32(verify / time.Second)}, nil
}

func (p *planner) checkAuthentication(r ref, s session) error {
	chain, err := p.keyChain(s.keyChain)
	switch {
	case err != nil:
		return err
	case chain == nil:
		return r.refuse("authentication/key-chain", "%s", undefined("key chain", s.keyChain))
	case s.meticulous && chain.cleartext:
		return r.refuse("authentication/meticulous",
			"key chain %q has a cleartext key, which carries no sequence number; use md5 or sha-1", s.keyChain)
	}
	return nil
}
