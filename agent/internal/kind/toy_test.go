package kind_test

import (
	"bytes"
	"context"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openconfig/goyang/pkg/yang"

	"github.com/pathpulse/pathpulse/agent/internal/capacity"
	"github.com/pathpulse/pathpulse/agent/internal/control"
	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/frametest"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/kind"
	"github.com/pathpulse/pathpulse/agent/internal/kind/all"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/session"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/agent/internal/watch"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// This file adds a kind of session from outside, with only what the agent's packages export:
// its YANG, its spec, its translation, and its behaviour.

const toyYANG = `module toy {
  namespace "urn:example:toy"; prefix toy;
  container routing { container control-plane-protocols {
    list control-plane-protocol {
      key "type name";
      leaf type { type string; }
      leaf name { type string; }
      container bfd { list toy {
        key name;
        leaf name { type string; }
        leaf source { type string; }
        leaf peer { type string; }
      } }
    }
  } }
}`

// These stand for what ygot generates.
type (
	root struct {
		Routing *struct {
			Protocols *struct {
				Protocol map[[2]string]*struct {
					Type *string `path:"type" module:"toy"`
					Name *string `path:"name" module:"toy"`
					Bfd  *struct {
						Toy map[string]*toyEntry `path:"toy" module:"toy"`
					} `path:"bfd" module:"toy"`
				} `path:"control-plane-protocol" module:"toy"`
			} `path:"control-plane-protocols" module:"toy"`
		} `path:"routing" module:"toy"`
	}
	toyEntry struct {
		Name   *string `path:"name" module:"toy"`
		Source *string `path:"source" module:"toy"`
		Peer   *string `path:"peer" module:"toy"`
	}
)

func (*root) IsYANGGoStruct()     {}
func (*toyEntry) IsYANGGoStruct() {}

const toyEnd bus.Kind = "toy"

var toyList = &translate.List{Name: "toy", Keys: []string{"name"}}

type toyConfig struct{ sessions map[string]*toySpec }

type toySpec struct {
	spec.Params
	source, peer netip.Addr
}

type toyKind struct{}

func (toyKind) Translate(t *translate.Run) {
	c := translate.Section[toyConfig](t)
	translate.Sessions(t, toyList, &c.sessions, func(instance string, at yangtree.Path, _ *yangtree.Node, m *toyEntry) (*toySpec, error) {
		s := &toySpec{source: translate.Address(*m.Source), peer: translate.Address(*m.Peer)}
		s.Params = spec.Params{Instance: instance, DesiredMinTx: time.Second, RequiredMinRx: time.Second, Multiplier: 3}
		return s, translate.Unicast(at, "peer", s.peer)
	})
}

func (toyKind) Views() map[bus.Kind]translate.View { return map[bus.Kind]translate.View{toyEnd: {}} }

func (toyKind) NewManager(env *kind.Env) kind.Manager {
	return &toyManager{env: env, config: new(toyConfig), sessions: map[string]*toySession{}}
}

type toyManager struct {
	env      *kind.Env
	config   *toyConfig
	sessions map[string]*toySession
}

func (m *toyManager) Apply(config *spec.Config) {
	old := m.config
	m.config = spec.Section[toyConfig](config)
	for _, name := range spec.Changed(old.sessions, m.config.sessions) {
		if s := m.sessions[name]; s != nil {
			s.Close()
			delete(m.sessions, name)
		}
		if wanted := m.config.sessions[name]; wanted != nil {
			s := &toySession{config: wanted}
			s.Params = &wanted.Params
			s.Start(m.env.Sessions, s, session.Identity{Role: fsm.Active, Kind: toyEnd, Name: name})
			m.sessions[name] = s
		}
	}
}

type toySession struct {
	session.Session
	config *toySpec
}

func (s *toySession) Resolve() (engine.Spec, error) {
	c := s.config
	return engine.Spec{
		Send:   frame.Routed(netip.AddrPortFrom(c.source, s.Port()), netip.AddrPortFrom(c.peer, bfd.PortMultihop), 0),
		Accept: engine.Accept{Key: engine.MultihopKey(0, c.source, c.peer), Via: engine.ViaMultihop},
	}, nil
}

func (*toySession) React(engine.Report) {}

func (s *toySession) Describe(out *status.Status) { out.RemoteAddress = s.config.peer }

func TestAKindIsAddedFromOutside(t *testing.T) {
	kinds := append(all.Kinds(), toyKind{}) // This is the line that registers it.
	toySchema := loadToySchema(t)
	synctest.Test(t, func(t *testing.T) {
		translator, state := translate.New(kinds), translate.NewState("pe1", kinds)
		plane := runPlane(t, kinds, state)
		commit := func(toys string) error {
			text := "routing: {control-plane-protocols: {control-plane-protocol: [{type: bfdv1, name: a, bfd: {toy: [" + toys + "]}}]}}"
			file, err := toySchema.ParseFile("toy.yaml", []byte(text))
			if err != nil {
				t.Fatal(err)
			}
			config, err := translator.Config(file.Root)
			if err == nil {
				plane.Apply(config)
				time.Sleep(5 * time.Second) // It is virtual.
			}
			return err
		}
		const east, west = "{name: east, source: 192.0.2.1, peer: 192.0.2.2}", "{name: west, source: 192.0.2.2, peer: 192.0.2.1}"

		if err := commit("{name: bad, source: 192.0.2.1, peer: 224.0.0.1}"); err == nil || !strings.Contains(err.Error(), "not a unicast address") {
			t.Errorf("a bad peer: got %v", err)
		}
		if err := commit(east + "," + west); err != nil {
			t.Fatal(err)
		}
		at := translate.InstancePath("a").Child("summary")
		shown, err := state.Tree(at, translate.Sources{Sessions: plane.Samples})
		if up := shown.At(at).Child("number-of-sessions-up").Value(); err != nil || up != "2" {
			t.Errorf("the summary has %q sessions up (%v), want 2", up, err)
		}

		if err := commit(east); err != nil {
			t.Fatal(err)
		}
		left := plane.Samples(func(*status.Status) bool { return true })
		if len(left) != 1 || left[0].Kind != toyEnd || left[0].Reason != bus.PeerAdminDown || left[0].RemoteAddress.String() != "192.0.2.2" {
			t.Errorf("after its peer was deleted: %+v", left)
		}
	})
}

func loadToySchema(t *testing.T) *yangtree.Schema {
	modules := yang.NewModules()
	if err := modules.Parse(toyYANG, "toy.yang"); err != nil {
		t.Fatal(err)
	}
	if errs := modules.Process(); len(errs) > 0 {
		t.Fatal(errs)
	}
	return yangtree.NewSchema(yangtree.Source{
		Root: new(root), Entry: yang.ToEntry(modules.Modules["toy"]), Top: []string{"routing"},
		Modules: []yangtree.Module{{Name: "toy", Namespace: "urn:example:toy"}},
	})
}

// runPlane runs an agent, until the test ends, that receives all that it sends.
func runPlane(t *testing.T, kinds []kind.Kind, state *translate.State) *control.Plane {
	var port *frametest.Port
	port = frametest.NewPort(func(out frame.Out) error {
		port.Deliver(frame.In{Data: bytes.Clone(out.Data), Routed: true, Ifindex: 1})
		return nil
	})
	drops, store := new(drop.Counters), datastore.New(schema.Router(), nil, nil)
	plane := control.New(control.Options{
		Kinds: kinds, Engine: engine.New(port, drops), Network: new(bareRouter), Host: bareRouter{}, Drops: drops,
		Echo: frametest.NewPort(func(frame.Out) error { return nil }), Restarting: func() bool { return false }, Log: slog.New(slog.DiscardHandler),
		Observe: func(before, after *status.Status) {
			if err := state.Observe(store, before, after); err != nil {
				t.Error(err)
			}
		},
	})
	var running sync.WaitGroup
	engineCtx, stopEngine := context.WithCancel(context.Background())
	running.Go(func() { plane.Engine.Run(engineCtx) })
	running.Go(func() {
		plane.Run(t.Context())
		stopEngine()
	})
	t.Cleanup(running.Wait)
	return plane
}

// bareRouter has no VRFs, labels or rules, and never changes.
type bareRouter struct{ routing.Network }

func (bareRouter) Follow(context.Context, func())            {}
func (bareRouter) Tracker() *watch.Tracker                   { return new(watch.Tracker) }
func (bareRouter) Labels() *frame.LabelTable                 { return nil }
func (bareRouter) VRFs() map[int32]int32                     { return nil }
func (bareRouter) Detour(frame.Flow) (frame.Shortcut, error) { return frame.Shortcut{}, nil }
func (bareRouter) Machine() capacity.Machine                 { return capacity.Machine{CPUs: 8} }
func (bareRouter) SoftIRQ() float64                          { return 0 }
