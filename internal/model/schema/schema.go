// Package schema has the schemas that pathpulse serves: a router's, its OpenConfig
// view, and a network's.
package schema

import (
	"sync"

	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	ietf = "IETF"
	ours = "The pathpulse maintainers"
	// revision is that of all our modules.
	revision = "2026-12-20"
)

func module(name, organization, revision string, features ...string) yangtree.Module {
	m := yangtree.Module{Name: name, Organization: organization, Revision: revision, Features: features}
	if m.Namespace = "urn:ietf:params:xml:ns:yang:" + name; organization == ours {
		m.Namespace = "urn:pathpulse:yang:" + name
	}
	return m
}

// deviated marks a module that pathpulse-deviations has something to say about.
func deviated(m yangtree.Module) yangtree.Module {
	m.Deviations = []string{"pathpulse-deviations"}
	return m
}

// common returns the modules that both schemas import.
func common() []yangtree.Module {
	return []yangtree.Module{
		module("ietf-inet-types", ietf, "2025-12-22"),
		module("ietf-netconf-acm", ietf, "2018-02-14"),
		module("ietf-yang-types", ietf, "2025-12-22"),
	}
}

// Router returns the schema of an agent.
func Router() *yangtree.Schema { return router() }

// Network returns the schema of a controller.
func Network() *yangtree.Schema { return network() }

var network = sync.OnceValue(func() *yangtree.Schema {
	alarms := module("ietf-alarms", ietf, "2022-06-06", "alarm-summary", "root-cause-analysis")
	alarms.Deviations = []string{"pathpulse-alarms"}
	return yangtree.NewSchema(yangtree.Source{
		Root: new(model.Root), Entry: model.SchemaTree["Root"], Top: []string{"alarms", "network", "sessions"},
		Modules: []yangtree.Module{
			alarms,
			module("pathpulse-alarms", ours, revision),
			module("pathpulse-fec", ours, revision),
			module("pathpulse-network", ours, revision),
			module("pathpulse-sessions", ours, revision),
			module("pathpulse-types", ours, revision),
			module("pathpulse-vccv", ours, revision),
		},
		Imports:      append(common(), module("iana-bfd-types", "IANA", "2026-07-02")),
		Unsupported:  notOnControllers,
		Units:        timeUnits,
		Identifiers:  identifiers,
		Spellings:    spellings,
		AllWhenEmpty: []string{"a/cc-types", "a/cv-types", "z/cc-types", "z/cv-types"},
	})
})

var router = sync.OnceValue(func() *yangtree.Schema {
	return yangtree.NewSchema(yangtree.Source{
		Root: new(model.Root), Entry: model.SchemaTree["Root"], Top: []string{"agent", "interfaces", "key-chains", "routing", "sessions"},
		Modules: []yangtree.Module{
			module("iana-bfd-types", "IANA", "2026-07-02"),
			module("iana-if-type", "IANA", "2026-03-17"),
			module("ietf-bfd", ietf, "2022-09-22"),
			deviated(module("ietf-bfd-ip-mh", ietf, "2022-09-22")),
			deviated(module("ietf-bfd-ip-sh", ietf, "2022-09-22")),
			deviated(module("ietf-bfd-lag", ietf, "2022-09-22")),
			module("ietf-bfd-large", ietf, "2025-04-04", "padding"),
			deviated(module("ietf-bfd-mpls", ietf, "2022-09-22")),
			deviated(module("ietf-bfd-stability", ietf, "2026-06-29", "stability")),
			module("ietf-bfd-types", ietf, "2022-09-22", "authentication", "demand-mode", "single-minimum-interval"),
			deviated(module("ietf-interfaces", ietf, "2018-02-20", "arbitrary-names", "pre-provisioning")),
			deviated(module("ietf-key-chain", ietf, "2017-06-15", "accept-tolerance", "cleartext", "hex-key-string", "independent-send-accept-lifetime")),
			deviated(module("ietf-routing", ietf, "2018-03-13")),
			deviated(module("pathpulse-bfd", ours, revision)),
			module("pathpulse-deviations", ours, revision),
			module("pathpulse-fec", ours, revision),
			module("pathpulse-sessions", ours, revision),
			module("pathpulse-types", ours, revision),
			module("pathpulse-vccv", ours, revision),
		},
		Imports:      common(),
		Unsupported:  notOnRouters,
		Fixed:        map[string]string{"demand-enabled": "false"},
		When:         map[string]yangtree.Condition{"control-plane-protocol/bfd": {Leaf: "type", Value: "bfdv1"}},
		Units:        timeUnits,
		Identifiers:  identifiers,
		Spellings:    spellings,
		AllWhenEmpty: []string{"egress-limits/allow-from", "multipoint-tail/head", "stamp-reflector/allow-from"},
		// The first two are from ietf-ip, and YAML may lack their prefix.
		Unmanaged: map[string][]string{"interfaces/interface": {"ipv4", "ipv6", "link-up-down-trap-enable"}},
	})
})

// identifiers holds RSVP's, which is any 16 octets in an IPv6 session (RFC 3209 §4.6.1.2).
var identifiers = []string{"extended-tunnel-id"}

// timeUnits follows the "units" statements on config, in all of the schemas.
var timeUnits = map[string]string{
	"bootstrap-interval":          "seconds",
	"delay-interval":              "milliseconds",
	"desired-min-tx-interval":     "microseconds",
	"desired-minimum-tx-interval": "microseconds",
	"duration":                    "seconds",
	"hold-time":                   "seconds",
	"min-interval":                "microseconds",
	"multipath/interval":          "seconds",
	"record-lifetime":             "seconds",
	"required-min-rx-interval":    "microseconds",
	"required-minimum-receive":    "microseconds",
	"size-interval":               "seconds",
	"tail-timeout":                "seconds",
	"verify-interval":             "seconds",
	"verify-jitter":               "milliseconds",
}

const (
	noRouting    = "the agent does not route"
	noLAG        = "the agent runs no sessions on the members of a LAG"
	noInterfaces = "the agent does not manage interfaces"
)

// notOnRouters follows pathpulse-deviations.
var notOnRouters = map[string]string{
	"/network":                             "that is intent for a controller, and an agent takes a router's config",
	"/interfaces-state":                    noInterfaces,
	"interface/admin-status":               noInterfaces,
	"interface/higher-layer-if":            noInterfaces,
	"interface/if-index":                   noInterfaces,
	"interface/last-change":                noInterfaces,
	"interface/link-up-down-trap-enable":   noInterfaces,
	"interface/lower-layer-if":             noInterfaces,
	"interface/oper-status":                noInterfaces,
	"interface/phys-address":               noInterfaces,
	"interface/speed":                      noInterfaces,
	"interface/statistics":                 noInterfaces,
	"/routing-state":                       noRouting,
	"routing/interfaces":                   noRouting,
	"routing/ribs":                         noRouting,
	"routing/router-id":                    noRouting,
	"control-plane-protocol/static-routes": noRouting,
	"bfd/lag":                              noLAG,
	"/lag-notification":                    noLAG,
	"key-chains/aes-key-wrap":              "give keys in the clear, over TLS",
	"key-chain/last-modified-timestamp":    "the agent does not record it",
}

const (
	noShelves   = "to silence alarms, put a link or a node into maintenance"
	noOperators = "alarms follow their incidents, and take no operator's actions"
	noHistory   = "an alarm has no history; see the timeline of its incident"
	seeIncident = "see the alarm's incident, under /network/incidents"
)

// notOnControllers follows pathpulse-alarms.
var notOnControllers = map[string]string{
	"/routing":                    "that is a router's config, and a controller takes intent, which starts with \"network\"",
	"/alarm-inventory-changed":    "the inventory is fixed",
	"alarms/control":              "every change is notified; " + noShelves,
	"alarms/alarm-profile":        "an alarm's severity follows from its incident",
	"alarms/shelved-alarms":       noShelves,
	"summary/shelves-active":      noShelves,
	"alarm-type/resource":         "the resource of every alarm is an incident",
	"alarm-list/purge-alarms":     noOperators,
	"alarm-list/compress-alarms":  noHistory,
	"alarm/alt-resource":          seeIncident,
	"alarm/impacted-resource":     seeIncident,
	"alarm/related-alarm":         seeIncident,
	"alarm/status-change":         noHistory,
	"alarm/operator-state-change": noOperators,
	"alarm/operator-action":       noOperators,
	"alarm/set-operator-state":    noOperators,
}
