//go:build interop && linux

package interop

import (
	"fmt"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

func TestWebPageShowsSitesByChannels(t *testing.T) {
	rig.Once(t)
	n := rig.NewNode(t, "noc")
	url := awaitWebURL(startWebController(t, n))
	b := openBrowser(t, n, url)
	b.preload(readFile(t, "testdata/sites.js"))
	// show checks at a phone's width and then at a desk's that nothing has to be scrolled sideways.
	show := func(channels, sites int, count string) {
		t.Helper()
		for _, width := range []int64{390, 1280} {
			b.do(chromedp.EmulateViewport(width, 1800), chromedp.Navigate(fmt.Sprintf("%s?channels=%d&sites=%d&width=%d#trees", url, channels, sites, width)))
			b.shows("#tail-count", count)
			equal(t, "what is too wide", inBrowser(b, chromedp.Evaluate[[]string]("tooWide()")), []string{})
			b.screenshot(fmt.Sprintf("sites-%dx%d-%d", channels, sites, width))
		}
	}

	show(20, 12, "38 of 240 tails up: 12 sites, 20 channels")
	b.has("#grid .cell.bad", 202)
	b.shows("#grid thead", "<img src=x>")
	b.has("main img", 0)

	show(1, 5000, "4,900 of 5,000 tails up: 5,000 sites, 1 channel")
	equal(t, "the rows", b.texts("#grid tbody tr"), []string{"site-1 +990/100down", "site-101 +4,8994,900/4,900up"})
	b.has(".tree .node", 6)
	b.tabTo("#tail-search")
	b.press("site-4321")
	b.shows("#grid tbody", "site-43211/1up")
	b.has(".tree tbody tr", 1)

	show(200, 25, "2,990 of 5,000 tails up: 25 sites, 200 channels")
	equal(t, "the columns", b.texts("#grid th.channel"), []string{"channel-8", "<img src=x> +198"})
	b.has("#grid tbody tr", 25)
	b.shows("#grid tr:has(.cell.warn)", "site-25200/200one-way")
	b.has(".tree", 2)
	// A wrong label has routers for suspects, and marks no link.
	b.has(`.tree[data-key="channel-8"] .link.suspect`, 1)
	b.has(`.tree[data-key="channel-8"] .node.suspect`, 2)
	b.tabTo("#grid th.channel button")
	b.press(kb.Enter)
	b.shows("#tail-count", "5 of 25 tails up: 25 sites, 1 channel")
	b.has(".tree", 1)
	b.press("1")
	b.shows(`.incident [data-key="Sites"]`, "site-1 200 channels")
}
