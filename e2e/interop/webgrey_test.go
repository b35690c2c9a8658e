//go:build interop && linux

package interop

import (
	"fmt"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
)

// showsALossyLink takes the page of a demo lab that is healthy.
func showsALossyLink(t *testing.T, b browser, lab func(...string) string) {
	lab("impair", "p2-p3", "--from", "p3", "--loss", "20")
	origin := inBrowser(b, chromedp.Evaluate[string]("location.origin"))
	showsAnHourOfFigures(t, b, origin) // Meanwhile the lab loses enough packets.

	b.do(chromedp.Navigate(origin))
	b.shows(".incident.open .kind", "loss")
	b.shows(`.incident.open [data-key="Measured"]`, "p3 → p2")
	b.shows(`.incident.open [data-key="Impaired"]`, "pe5-pe3")
	b.shows("#map .link.impaired text.figure", "% lost to p2")
	b.has("#map .shade", 1)
	b.has(`#map .shade[data-from="p3"]`, 1)
	b.screenshot("lossy")

	b.choose(`.incident.open [data-key="Suspect"] .chip`)
	b.shows(`#inspector [data-key="Loss"]`, "to p3 0% now")
	b.shows(`#inspector [data-key="Delay"]`, "round trip")
	b.await(`#inspector .plot[data-key^="Loss"] title`, "loss from p3 alone", func(texts []string) bool {
		return len(texts) == 1 && strings.HasPrefix(texts[0], "to p3, at most 0%\nto p2, at most ") && !strings.HasSuffix(texts[0], " 0%")
	})
	b.has("#inspector .plot", 2)
	b.screenshot("lossy-link")
}

// showsAnHourOfFigures gives a page that is open already what a lab would need an hour for.
func showsAnHourOfFigures(t *testing.T, b browser, origin string) {
	b.preload(readFile(t, "testdata/grey.js"))
	b.do(chromedp.Navigate(origin + "/?grey"))
	b.shows("#verdict.warn", "3 open incidents")
	b.has("#map .link.impaired", 3)
	b.has("#map .shade", 4)
	b.has("#map .glow", 0)
	for _, figure := range []string{"31% lost to b", "0.4% lost to a", "+20.1 ms to b", "MTU 1400 to d"} {
		b.shows("#map text.figure", figure)
	}
	equal(t, "the arrows that point at their senders", inBrowser(b, chromedp.Evaluate[[]string]("backwardArrows()")), []string{})
	b.screenshot("grey")

	b.choose(`.incident[data-key="G1"] > button`)
	b.has("#map .link.lit", 2)
	b.screenshot("grey-incident")
	b.choose(`.incident[data-key="G1"] .chip[title="east, up but impaired"]`)
	b.shows(`#inspector [data-key="Impaired by"]`, "G1, loss")
	b.shows(`#inspector [data-key="Loss"]`, "to <img src=x> 31% now, 3,720 of 72,000 in all")
	b.shows(`#inspector [data-key="Delay"]`, "21.5 ms round trip, varying by 120 µs")
	b.shows(`#inspector [data-key="Delay"]`, "to a +20.1 ms from its baseline")
	b.shows(`#inspector [data-key="Size"]`, "passes 1400 bytes, not 1500")
	b.shows(`#inspector .plot[data-key^="Loss"] .value`, "50%")
	line := inBrowser(b, chromedp.Evaluate[string](`document.querySelector(".plot > svg > .series").getAttribute("d")`))
	equal(t, "the pieces of a line with one gap", strings.Count(line, "M"), 2)
	equal(t, "elements made from names", b.texts("main img"), []string{})
	b.screenshot("grey-path")

	b.choose(`.incident[data-key="G3"] .chip[title^="tv → d,"]`)
	b.shows(`#inspector [data-key="Loss"]`, "to d 0% now")
	b.focus("#inspector select")
	b.press(kb.ArrowUp)
	b.shows(`#inspector [data-key="Loss"]`, "to b 31% now")
	b.choose(`#inspector .chip[title^="tv → d,"]`)
	b.shows(`#inspector [data-key="Loss"]`, "to d 0% now")
	b.shows("#inspector option:checked", "d")
	b.screenshot("grey-tree")
	b.press("2")
	b.has(".tree .link.impaired", 2)
}

// focus is quicker than tabTo.
func (b browser) focus(selector string) {
	b.t.Helper()
	b.has(selector, 1)
	inBrowser(b, chromedp.Evaluate[bool](fmt.Sprintf("document.querySelector(%q).focus(), true", selector)))
}

func (b browser) choose(selector string) {
	b.t.Helper()
	b.focus(selector)
	b.press(kb.Enter)
}
