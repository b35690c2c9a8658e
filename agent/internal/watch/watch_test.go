package watch

import (
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestJustThoseWhoLastReadAFactAreDue(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var tracker Tracker
		var facts [4]Fact
		var watchers [5]Watcher
		reads, due := map[int][]int{}, map[int]bool{}
		fact, watcher := rapid.IntRange(0, len(facts)-1), rapid.IntRange(0, len(watchers)-1)
		t.Repeat(map[string]func(*rapid.T){
			"watch": func(t *rapid.T) {
				w := watcher.Draw(t, "watcher")
				watchers[w].Owner, reads[w] = w, rapid.SliceOf(fact).Draw(t, "facts")
				delete(due, w)
				tracker.Watch(&watchers[w], func() {
					for _, f := range reads[w] {
						tracker.Read(&facts[f])
					}
				})
			},
			"stop": func(t *rapid.T) {
				w := watcher.Draw(t, "watcher")
				watchers[w].Stop()
				delete(reads, w)
				delete(due, w)
			},
			"change": func(t *rapid.T) {
				f := fact.Draw(t, "fact")
				tracker.Change(&facts[f])
				for w := range reads {
					if slices.Contains(reads[w], f) {
						due[w] = true
					}
				}
			},
			"due": func(t *rapid.T) {
				var got []int
				for _, owner := range tracker.Due() {
					got = append(got, owner.(int))
				}
				slices.Sort(got)
				if want := slices.Sorted(maps.Keys(due)); !slices.Equal(got, want) {
					t.Fatalf("%v are due, want %v", got, want)
				}
				clear(due)
			},
		})
	})
}

func TestOnlyAnAnswerThatDiffersMakesItsWatchersDue(t *testing.T) {
	truth, asked := map[string]int{"a": 1, "b": 2}, 0
	cache := Cache[string, int]{Tracker: new(Tracker), Same: Equal[int], Ask: func(q string, _ int) int { asked++; return truth[q] }}
	cache.Tracker.Watch(&Watcher{Owner: "reader of a"}, func() { cache.Get("a") })
	cache.Get("b")

	truth["b"] = 3
	cache.RecheckAll()
	if due := cache.Tracker.Due(); due != nil || asked != 3 {
		t.Errorf("%v are due after %d questions", due, asked)
	}
	truth["a"] = 4
	cache.Recheck("a")
	if due := cache.Tracker.Due(); len(due) != 1 || cache.Get("a") != 4 || cache.Get("b") != 3 {
		t.Errorf("%v are due, and the answers are %d and %d", due, cache.Get("a"), cache.Get("b"))
	}
}

func TestAnswersThatNobodyDependsOnDoNotPileUp(t *testing.T) {
	cache := Cache[int, int]{Tracker: new(Tracker), Same: Equal[int], Ask: func(q, _ int) int { return q }}
	cache.Tracker.Watch(new(Watcher), func() { cache.Get(-1) })
	for i := range 10 * leastSweep {
		cache.Get(i)
	}
	if held := cache.Questions(); len(held) > leastSweep || !slices.Contains(held, -1) {
		t.Errorf("it holds %d questions", len(held))
	}
}
