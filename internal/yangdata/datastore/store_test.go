package datastore

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func intent(fields string) *yangtree.Node {
	return must(schema.Network().ParseFile("f", []byte("network: {"+fields+"}"))).Root
}

func replace(fields string) []yangtree.Edit {
	return []yangtree.Edit{{Op: yangtree.Replace, Value: intent(fields)}}
}

type backend struct {
	commits []Commit
	refusal error
	during  func()
}

func (b *backend) Commit(_ context.Context, c Commit) error {
	b.commits = append(b.commits, c)
	if b.during != nil {
		b.during()
	}
	return b.refusal
}

func (b *backend) State(context.Context, yangtree.Path) (*yangtree.Node, error) {
	return schema.Network().ParseJSON(nil, []byte(`{"network": {"state": {"revision": 7}}}`))
}

func TestACommitIsAllOrNothing(t *testing.T) {
	b, start := new(backend), intent("nodes: [{name: a}]")
	store := New(schema.Network(), start, b)
	if err := store.Edit(t.Context(), "u", replace("nodes: [{name: a}]")); err != nil || len(b.commits) > 0 {
		t.Errorf("an equal config gave %v and %d commits", err, len(b.commits))
	}
	if err := store.Edit(t.Context(), "u", replace("nodes: [{name: b}], lsps: [{name: l}]")); err == nil || len(b.commits) > 0 {
		t.Errorf("an invalid config gave %v and %d commits", err, len(b.commits))
	}
	b.refusal = errors.New("no")
	if err := store.Edit(t.Context(), "u", replace("")); !errors.Is(err, b.refusal) || store.Config() != start {
		t.Errorf("a refused config gave %v and left %s", err, store.Config().JSON(false))
	}

	b.refusal = nil
	at := yangtree.MustPath("/network/nodes[name=a]")
	if err := store.Edit(t.Context(), "u", replace("nodes: [{name: a}, {name: b}]")); err != nil || store.Config().At(at) != start.At(at) {
		t.Errorf("an unchanged entry was not kept: %v", err)
	}
}

// A backend may publish its new revision before its Commit returns.
func TestAReadPromptedByACommitSeesIt(t *testing.T) {
	b, read := new(backend), make(chan *yangtree.Node, 1)
	store := New(schema.Network(), nil, b)
	b.during = func() {
		go func() { read <- must(store.Read(t.Context(), nil, yangtree.ConfigOnly)) }()
		for range 1000 {
			runtime.Gosched()
		}
	}
	if err := store.Edit(t.Context(), "u", replace("nodes: [{name: a}]")); err != nil {
		t.Fatal(err)
	}
	if got := <-read; got.At(yangtree.MustPath("/network/nodes[name=a]")) == nil {
		t.Errorf("read %s", got.JSON(false))
	}
}

func TestSecretsAreNeitherReadNorWatched(t *testing.T) {
	store := New(schema.Network(), nil, new(backend))
	w := store.Watch(nil)
	defer w.Close()
	if err := store.Edit(t.Context(), "u", replace("key-chains: [{name: k, keys: [{id: 1, secret: hunter2}]}]")); err != nil {
		t.Fatal(err)
	}
	if got := string(must(store.Read(t.Context(), nil, yangtree.All)).JSON(false)); got != `{"network":{"key-chains":[{"name":"k","keys":[{"id":1}]}],"state":{"revision":7}}}` {
		t.Errorf("read %s", got)
	}
	if got := string(must(yangtree.MarshalEdits(must(w.Next(t.Context())).Edits))); strings.Contains(got, "hunter2") || !strings.Contains(got, `"id":1`) {
		t.Errorf("watched %s", got)
	}
}

func TestAWatchGetsEveryChangeOrIsToldThatItDidNot(t *testing.T) {
	store, at := New(schema.Network(), nil, new(backend)), yangtree.MustPath("/network/state/revision")
	prompt, stalled, elsewhere := store.Watch(at[:1]), store.Watch(at), store.Watch(yangtree.MustPath("/sessions"))
	for i := range MaxBacklog + 1 {
		store.Notify(at, nil, must(schema.Network().ParseValues(at, fmt.Sprint(i))))
		if got := must(prompt.Next(t.Context())).Edits[0].Value.Value(); got != fmt.Sprint(i) {
			t.Fatalf("change %d is %s", i, got)
		}
	}
	if _, err := stalled.Next(t.Context()); !errors.Is(err, ErrOverflow) || elsewhere.next != nil {
		t.Errorf("got %v; the wrong watch has %v", err, elsewhere.next)
	}
	prompt.Close()
	if elsewhere.Close(); store.Watched() {
		t.Error("it is still watched")
	}
}

func TestACallerThatGaveUpCommitsNothing(t *testing.T) {
	b := new(backend)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := New(schema.Network(), nil, b).Edit(ctx, "u", replace("nodes: [{name: a}]")); !errors.Is(err, context.Canceled) || len(b.commits) > 0 {
		t.Errorf("got %v and %d commits", err, len(b.commits))
	}
}

func TestAWatchOfConcurrentCommitsAddsUpToTheConfig(t *testing.T) {
	const writers, commits = 4, 25
	store := New(schema.Network(), nil, new(backend))
	w := store.Watch(nil)
	defer w.Close()
	var group sync.WaitGroup
	defer group.Wait()
	for writer := range writers {
		group.Go(func() {
			for i := range commits {
				if err := store.Edit(t.Context(), "u", replace(fmt.Sprintf("nodes: [{name: n%d-%d}]", writer, i))); err != nil {
					t.Error(err)
				}
			}
		})
	}
	view := schema.Network().Empty()
	for range writers * commits {
		view = must(yangtree.Apply(view, must(w.Next(t.Context())).Edits))
	}
	if !yangtree.Equal(view, store.Config()) {
		t.Errorf("the watcher has %s, and the store %s", view.JSON(false), store.Config().JSON(false))
	}
}
