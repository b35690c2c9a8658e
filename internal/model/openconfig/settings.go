package openconfig

import (
	"cmp"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// The settings that OpenConfig has for an interface, and RFC 9314 for a session.
const (
	enabled = iota
	localAddress
	txInterval
	rxInterval
	multiplier
	settingCount
)

// leaves has each setting's name in both models, and its default.
var leaves = [settingCount]struct{ name, ietf, byDefault string }{
	enabled:      {"enabled", "admin-down", "true"},
	localAddress: {"local-address", "source-addr", ""},
	txInterval:   {"desired-minimum-tx-interval", "desired-min-tx-interval", "1000000"},
	rxInterval:   {"required-minimum-receive", "required-min-rx-interval", "1000000"},
	multiplier:   {"detection-multiplier", "local-multiplier", "3"},
}

// settings holds values as OpenConfig writes them. One that is not set is empty.
type settings [settingCount]string

var opposite = map[string]string{"true": "false", "false": "true"}

func settingsOf(session *yangtree.Node) (s settings) {
	for i, leaf := range leaves {
		s[i] = session.Child(leaf.ietf).Value()
	}
	s[enabled] = opposite[s[enabled]]
	if both := session.Child("min-interval").Value(); both != "" {
		s[txInterval], s[rxInterval] = both, both
	}
	return s
}

func (s settings) withDefaults() settings {
	for i, leaf := range leaves {
		s[i] = cmp.Or(s[i], leaf.byDefault)
	}
	return s
}

// common returns the values on which both agree.
func (s settings) common(other settings) settings {
	for i := range s {
		if s[i] != other[i] {
			s[i] = ""
		}
	}
	return s
}
