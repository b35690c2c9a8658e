package budget_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/budget"
	"github.com/pathpulse/pathpulse/internal/testkit/metricstest"
)

const share = budget.GroupMemory * 2 / 3

var (
	hog        = pki.Peer{Name: "hog", Role: pki.ReadOnly}
	collector  = pki.Peer{Name: "collector", Role: pki.ReadOnly}
	admin      = pki.Peer{Name: "noc", Role: pki.Admin}
	controller = pki.Peer{Name: "controller", Role: pki.Controller}
)

func granted(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func refused(t *testing.T, err error, words ...string) {
	t.Helper()
	if _, ok := errors.AsType[*budget.Refusal](err); !ok {
		t.Fatalf("got %v, want a refusal", err)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Errorf("%q lacks %q", err, word)
		}
	}
}

func TestAUserGetsTwoThirdsOfWhatItsGroupLeaves(t *testing.T) {
	b := budget.New()
	first := b.Claim(hog)
	granted(t, first.Take(share))
	refused(t, b.Claim(hog).Take(1), `read-only "hog"`, "limit of 48.0 MiB")
	granted(t, b.Claim(collector).Take(share/3))
	refused(t, b.Claim(collector).Take(1), `read-only "collector"`, "limit of 16.0 MiB")
	first.Release()
	granted(t, b.Claim(collector).Take(share*2/3))
}

func TestNoGroupTakesFromAnother(t *testing.T) {
	b := budget.New()
	for _, user := range []pki.Peer{hog, admin, controller} {
		granted(t, b.Claim(user).Take(share))
		granted(t, b.Claim(user).Stretch(budget.Oversize))
	}
}

func TestManyUsersStayWithinTheirGroupsMemory(t *testing.T) {
	b := budget.New()
	for i := range 1000 {
		claim := b.Claim(pki.Peer{Name: strings.Repeat("x", i), Role: pki.ReadOnly})
		for granted := true; granted; {
			granted = claim.Try(64 << 10)
		}
	}
	if held := b.Held(); held > budget.GroupMemory || held < budget.GroupMemory-budget.MiB {
		t.Errorf("%d bytes are held", held)
	}
}

func TestOneClaimOfAGroupMayBeOversize(t *testing.T) {
	b := budget.New()
	large := b.Claim(hog)
	granted(t, large.Take(share))
	granted(t, large.Stretch(1))
	refused(t, large.Stretch(budget.Oversize-share), "limit of 512.0 MiB")
	granted(t, b.Claim(hog).Take(share/2)) // It has left the user's share.
	refused(t, b.Claim(collector).Stretch(share), `"collector"`)

	large.Settle(budget.MiB)
	next := b.Claim(collector)
	granted(t, next.Stretch(share))
	next.Release()
	large.Release()
	if held := b.Held(); held != share/2 {
		t.Errorf("%d bytes are held", held)
	}
}

func TestLargeCommitsTakeTurnsHoweverLargeTheShareIs(t *testing.T) {
	b := budget.New()
	b.Grow(budget.ForState, 500*budget.MiB)
	first := b.Claim(admin)
	granted(t, first.StretchAlone(40*budget.MiB))
	refused(t, b.Claim(admin).StretchAlone(40*budget.MiB), "try later")
	granted(t, b.Claim(admin).StretchAlone(30*budget.MiB))
	first.Release()
	granted(t, b.Claim(admin).StretchAlone(40*budget.MiB))
}

func TestMemoryGrowsByTheLargestNeedOfEachReason(t *testing.T) {
	b := budget.New()
	b.Grow(budget.ForState, 30*budget.MiB)
	b.Grow(budget.ForState, 15*budget.MiB)
	b.Grow(budget.ForRouters, 3*budget.MiB)
	granted(t, b.Claim(hog).Take(share+22*budget.MiB))
	refused(t, b.Claim(hog).Take(1))
}

func TestAUserLeavesATurnForOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := budget.New()
		gets := func(user pki.Peer) bool {
			ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
			defer cancel()
			_, err := b.Build(ctx, user)
			return err == nil
		}
		for i, step := range []struct {
			user pki.Peer
			want bool
		}{{hog, true}, {hog, true}, {hog, false}, {collector, true}, {collector, false}, {admin, true}} {
			if gets(step.user) != step.want {
				t.Errorf("step %d: want %v", i, step.want)
			}
		}
	})
}

func TestUseAndRefusalsAreMetrics(t *testing.T) {
	b := budget.New()
	granted(t, b.Claim(admin).Take(1000))
	pages := b.Pool("open pages", budget.Sizes{budget.Readers: 2})
	release, err := pages.Take(hog)
	granted(t, err)
	_, err = pages.Take(hog)
	refused(t, err, `read-only "hog" has its limit of 1 open pages`)
	release()
	_, err = pages.Take(hog)
	granted(t, err)

	text := metricstest.Scrape(t, b)
	text.Has(t, `pathpulse_clients_memory_bytes{group="admins"} 1000`, `pathpulse_clients_refusals_total{group="readers",resource="open-pages"} 1`)
	text.MatchesManual(t, "../../../docs/metrics.md", "pathpulse_clients_")
}
