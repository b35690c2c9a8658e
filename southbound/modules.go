package southbound

import (
	"context"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
)

const (
	yangLibrary10 = "urn:ietf:params:netconf:capability:yang-library:1.0"
	yangLibrary11 = "urn:ietf:params:netconf:capability:yang-library:1.1"

	// mplsModule augments ietf-bfd and ietf-routing, so a router that has it has those.
	mplsModule     = "ietf-bfd-mpls"
	bfdTypesModule = "ietf-bfd-types"
	keyChainModule = "ietf-key-chain"
)

// modules is what a router says that it implements.
type modules struct {
	// features has an item for each module, by name.
	features map[string][]string
	// complete says that the router has no other module. One that names none, or keeps
	// its library from us, may have any.
	complete bool
}

// need is a module, or one of its features.
type need struct{ module, feature string }

func (n need) String() string {
	if n.feature == "" {
		return "the YANG module " + n.module
	}
	return "the feature " + n.feature + " of " + n.module
}

// elementNeeds has the elements of our config that are not in every router's schema.
var elementNeeds = map[string]need{
	groupEntry:           {module: mplsModule},
	egressEntry:          {module: mplsModule},
	chainEntry:           {module: keyChainModule},
	"authentication":     {bfdTypesModule, "authentication"},
	"hexadecimal-string": {keyChainModule, "hex-key-string"},
	"send-lifetime":      {keyChainModule, "independent-send-accept-lifetime"},
	"accept-lifetime":    {keyChainModule, "independent-send-accept-lifetime"},
}

// helloModules reads the modules among the capabilities of a hello (RFC 6020 §5.6.4).
func helloModules(capabilities []string) modules {
	m := modules{features: map[string][]string{}}
	for _, capability := range capabilities {
		uri, query, _ := strings.Cut(capability, "?")
		parameters, _ := url.ParseQuery(query) // It keeps those that are well formed.
		name := parameters.Get("module")
		if standard, ok := strings.CutPrefix(uri, ietfSpace); ok && name == "" {
			name = "ietf-" + standard
		}
		if name != "" {
			m.features[name] = append(m.features[name], strings.Split(parameters.Get("features"), ",")...)
		}
	}
	m.complete = len(m.features) > 0
	return m
}

// readLibrary adds the modules of the router's YANG library, which is the only place for those
// in YANG 1.1 (RFC 7950 §5.6.4).
func (s *session) readLibrary(ctx context.Context) error {
	var selection *xmltree.Element
	switch {
	case s.has(yangLibrary11): // RFC 8525
		module := xmltree.New("module", xmltree.New("name"), xmltree.New("feature"))
		selection = xmltree.New("yang-library", xmltree.New("module-set", module))
	case s.has(yangLibrary10): // RFC 7895
		// netconfd 2.13 reads freed memory, and may crash, if it is asked for only some leaves of each module.
		selection = xmltree.New("modules-state", xmltree.New("module"))
	default:
		return nil
	}
	data, err := s.call(ctx, "get", subtreeFilter(selection.In(ietfSpace+"yang-library")))
	if err != nil && !isRefusal(err) {
		return err
	}
	listed := named(data.Child("modules-state"), "module")
	for _, set := range named(data.Child("yang-library"), "module-set") {
		listed = append(listed, named(set, "module")...)
	}
	s.modules.complete = len(listed) > 0
	for _, module := range listed {
		if module.Child("conformance-type").Value() == "import" && module.Child("feature") == nil {
			continue
		}
		name := module.Child("name").Value()
		features := s.modules.features[name]
		for _, feature := range named(module, "feature") {
			features = append(features, feature.Value())
		}
		s.modules.features[name] = features
	}
	return nil
}

// lacks reports whether the router is known to be without something.
func (m modules) lacks(n need) bool {
	features, listed := m.features[n.module]
	if n.feature == "" {
		return m.complete && !listed
	}
	return listed && !slices.Contains(features, n.feature)
}

// check refuses changes that the router has no schema for.
func (m modules) check(changes []change) error {
	lacking := map[string]bool{}
	for _, c := range changes {
		for _, n := range needsOf(c.value) {
			if m.lacks(n) {
				lacking[n.String()] = true
			}
		}
	}
	if len(lacking) == 0 {
		return nil
	}
	all := strings.Join(slices.Sorted(maps.Keys(lacking)), " and ")
	return &Refusal{Err: fmt.Errorf("the router lacks %s, so nothing is configured; upgrade it, or take what needs that out of the intent", all)}
}

// needsOf returns what a router must have to take an element, which may be nil.
func needsOf(e *xmltree.Element) (needs []need) {
	if e == nil {
		return nil
	}
	if n, optional := elementNeeds[e.Name]; optional {
		needs = append(needs, n)
	}
	if e.Name == "crypto-algorithm" && identity(e) == "cleartext" {
		needs = append(needs, need{keyChainModule, "cleartext"})
	}
	for _, child := range e.Children {
		needs = append(needs, needsOf(child)...)
	}
	return needs
}

// String returns the same text for as long as the router has the same of what we use.
func (m modules) String() string {
	var text strings.Builder
	for _, name := range []string{mplsModule, bfdTypesModule, keyChainModule} {
		fmt.Fprintln(&text, m.lacks(need{module: name}), slices.Sorted(slices.Values(m.features[name])))
	}
	return text.String()
}
