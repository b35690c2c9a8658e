package southbound

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// demanding needs every optional feature that our config can.
var demanding = must(schema.Router().ParseFile("config.yaml", []byte(`
key-chains: {key-chain: [{name: "controller:k", key: [{key-id: 1, crypto-algorithm: cleartext, key-string: {hexadecimal-string: "0a:0b"},
  lifetime: {send-lifetime: {start-date-time: "2030-01-02T00:00:00Z"}, accept-lifetime: {start-date-time: "2030-01-01T00:00:00Z"}}}]}]}
routing: {control-plane-protocols: {control-plane-protocol: [{type: bfdv1, name: controller, bfd: {mpls: {ingress-session: [
  {name: west, fec: {ldp: 192.0.2.1/32}, authentication: {key-chain: "controller:k"}}]}}}]}}`))).Root

// allModules has each module with its features.
var allModules = []string{
	"ietf-routing", "ietf-bfd", "ietf-bfd-mpls", "ietf-bfd-types authentication",
	"ietf-key-chain cleartext hex-key-string independent-send-accept-lifetime",
}

// without leaves out a module or a feature.
func without(name string) (left [][]string) {
	for _, module := range allModules {
		if words := strings.Fields(module); words[0] != name {
			left = append(left, slices.DeleteFunc(words, func(word string) bool { return word == name }))
		}
	}
	return left
}

func inHello(t *testing.T, listed [][]string) *scripted {
	capabilities := []string{base11, candidate}
	for _, m := range listed {
		capabilities = append(capabilities, fmt.Sprintf("urn:ietf:params:xml:ns:yang:%s?module=%[1]s&revision=2022-09-22&features=%s", m[0], strings.Join(m[1:], ",")))
	}
	return newScripted(t, capabilities...)
}

func libraryReply(layout string, listed [][]string) string {
	var entries strings.Builder
	for _, m := range listed {
		entries.WriteString("<module><name>" + m[0] + "</name>")
		for _, feature := range m[1:] {
			entries.WriteString("<feature>" + feature + "</feature>")
		}
		entries.WriteString("</module>")
	}
	return "<data>" + strings.Replace(layout, "MODULES", entries.String(), 1) + "</data>"
}

const (
	library10 = "<modules-state>MODULES<module><name>ietf-bfd-mpls</name><conformance-type>import</conformance-type></module></modules-state>"
	library11 = "<yang-library><module-set>MODULES<import-only-module><name>ietf-bfd-mpls</name></import-only-module></module-set></yang-library>"
)

func inLibrary(capability, layout string) func(*testing.T, [][]string) *scripted {
	return func(t *testing.T, listed [][]string) *scripted {
		s := newScripted(t, base11, candidate, capability+"?revision=2019-01-04&content-id=7", "urn:vendor?module=vendor")
		s.reply("get", libraryReply(layout, listed))
		return s
	}
}

func TestARouterThatLacksAModuleOrAFeatureIsNotLocked(t *testing.T) {
	t.Parallel()
	for where, serve := range map[string]func(*testing.T, [][]string) *scripted{
		"hello": inHello, "RFC 7895": inLibrary(yangLibrary10, library10), "RFC 8525": inLibrary(yangLibrary11, library11),
	} {
		for _, lacking := range []string{"ietf-bfd-mpls", "ietf-key-chain", "authentication", "cleartext", "hex-key-string", "independent-send-accept-lifetime"} {
			s := serve(t, without(lacking))
			err := bring(t, s.dial(t), demanding)
			refusal, _ := errors.AsType[*Refusal](err)
			if requests, _ := s.take(); strings.Contains(requests, "lock") || refusal == nil || refusal.Busy || !strings.Contains(err.Error(), " "+lacking) {
				t.Errorf("%s without %s: %s: %v", where, lacking, requests, err)
			}
		}
		s := serve(t, without("nothing"))
		err := bring(t, s.dial(t), demanding)
		if requests, _ := s.take(); err != nil || !strings.Contains(requests, "commit") {
			t.Errorf("%s with all: %s: %v", where, requests, err)
		}
	}
}

func TestOnlyWhatTheIntentUsesIsNeeded(t *testing.T) {
	plain := must(oneLSP("a").Put(chainsPath[:1], nil))
	for lacking, want := range map[string]*yangtree.Node{"ietf-key-chain": plain, "hex-key-string": oneLSP("a"), "ietf-bfd-mpls": nil} {
		if err := bring(t, inHello(t, without(lacking)).dial(t), want); err != nil {
			t.Errorf("without %s: %v", lacking, err)
		}
	}
	bare := modules{complete: true}
	if filter := configFilter(bare); len(filter.Children) > 0 {
		t.Errorf("a router without the modules is asked for %s", filter.Bytes())
	}
}

// netconfd 2.13 may crash on a filter that selects only some leaves of each module.
func TestModulesStateIsAskedForWholeEntries(t *testing.T) {
	s := inLibrary(yangLibrary10, library10)(t, without("nothing"))
	if err := bring(t, s.dial(t), demanding); err != nil {
		t.Fatal(err)
	}
	selections := s.selections("modules-state")
	if len(selections) == 0 {
		t.Fatal("the router was not asked for modules-state")
	}
	for _, selection := range selections {
		module := selection.Child("module")
		if module == nil || len(module.Children) > 0 {
			t.Errorf("the filter is %s, want an empty module element in it", selection.Bytes())
		}
	}
}

func TestARouterThatHidesItsLibraryIsTried(t *testing.T) {
	s := inLibrary(yangLibrary11, library11)(t, nil)
	s.reply("get", "<rpc-error><error-tag>access-denied</error-tag></rpc-error>")
	if err := bring(t, s.dial(t), demanding); err != nil {
		t.Error(err)
	}
}

func TestAnUpgradeChangesTheStampAndLetsThePushThrough(t *testing.T) {
	s := inLibrary(yangLibrary11, library11)(t, without("ietf-bfd-mpls"))
	stamp := func() uint64 {
		_, stamp, err := s.dial(t).Poll(t.Context(), demanding)
		return must(stamp, err)
	}
	f, before := s.dial(t), stamp()
	if bring(t, f, demanding) == nil {
		t.Fatal("it was configured without the module")
	}
	s.reply("get", libraryReply(library11, without("nothing")))
	if err := bring(t, f, demanding); err != nil || stamp() == before {
		t.Errorf("after the upgrade: %v; the stamp was %d and is %d", err, before, stamp())
	}
}

func TestRefusalsAreToldFromOtherFailures(t *testing.T) {
	t.Parallel()
	refuse := func(request, tag string) func(*scripted) {
		return func(s *scripted) { s.reply(request, "<rpc-error><error-tag>"+tag+"</error-tag></rpc-error>") }
	}
	for name, c := range map[string]struct {
		spoil func(*scripted)
		want  string
	}{
		"a wrong password":   {func(s *scripted) { s.login.Password = "wrong" }, "lasting"},
		"another host key":   {func(s *scripted) { s.login.HostKey = newScripted(t).login.HostKey }, "lasting"},
		"no right to read":   {refuse("get-config", "access-denied"), "lasting"},
		"a value":            {refuse("edit-config candidate", "invalid-value"), "lasting"},
		"someone's lock":     {refuse("lock running", "lock-denied"), "busy"},
		"a server that died": {func(s *scripted) { s.addr = hangingUp(t) }, "no refusal"},
	} {
		s := newScripted(t, base11, candidate)
		c.spoil(s)
		err := bring(t, s.dial(t), oneLSP("a"))
		got := "no refusal"
		if refusal, refused := errors.AsType[*Refusal](err); refused {
			got = map[bool]string{true: "busy", false: "lasting"}[refusal.Busy]
		}
		if err == nil || got != c.want {
			t.Errorf("%s is %s: %v", name, got, err)
		}
	}
}

// hangingUp returns the address of a server that closes each connection.
func hangingUp(t *testing.T) string {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			conn.Close()
		}
	}()
	return listener.Addr().String()
}
