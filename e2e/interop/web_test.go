//go:build interop && linux

package interop

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// awaitWebURL returns the address of the page that a process announces.
func awaitWebURL(p *rig.Process) (url string) {
	p.Await(func() error {
		if url = regexp.MustCompile(`https?://\S+/`).FindString(p.Output()); url == "" {
			return errors.New("no web page is announced")
		}
		return nil
	})
	return url
}

// browseLab starts a lab, and returns its page and a way to run lab commands.
func browseLab(t *testing.T, name string) (browser, func(...string) string) {
	t.Helper()
	n := rig.NewNode(t, "noc")
	up := n.Start(n.Command(rig.Binary(t), "lab", "up", name))
	t.Cleanup(func() { up.Stop() })
	lab := func(args ...string) string {
		t.Helper()
		out, err := n.Run(n.Command(rig.Binary(t), append([]string{"lab"}, args...)...))
		rig.Check(t, err)
		return out
	}
	url := awaitWebURL(up)
	if status := lab("status"); !strings.Contains(status, url) {
		t.Errorf("%s is missing from:\n%s", url, status)
	}
	b := openBrowser(t, n, url)
	b.shows("#verdict", "All paths up")
	return b, lab
}

// The tests that have a browser take turns, since each is a load on the machine.

func TestWebPageFollowsACutAndAHeal(t *testing.T) {
	rig.Once(t)
	b, lab := browseLab(t, "demo")
	b.has("#map .node", 9)
	b.has("#map .link.up", 9)
	b.screenshot("up")

	lab("cut", "p1-p2")
	b.shows("#verdict", "1 open incident")
	b.shows(".incident.open .cause", "p1-p2")
	b.shows(".incident.open .chip", "pe1-pe3")
	b.has("#map .link.suspect", 1)
	b.shows("#map .link.suspect text", "p1-p2")
	b.has(`#map .link.suspect use[href="#bad"]`, 1)
	b.shows("#map .link.lit", "Link pe1-p1")
	b.has("#recent .period.bad", 1)
	b.shows(`#counts [data-key="Links"]`, "8 of 9 up1 down")
	b.shows(`#counts [data-key="Session ends"]`, "10 down")
	b.shows(`.incident.open [data-key="Traffic"]`, "Being lost")
	b.screenshot("cut")

	// By keyboard: the incident, one of its paths, the map, and a session.
	b.tabTo(".incident.open > button")
	b.press(kb.Enter)
	b.shows("#map-caption", "open incident")
	b.tabTo(`.incident.open .chip[title^="pe1-pe3,"]`)
	b.press(kb.Enter)
	b.shows("#inspector .badge", "down")
	b.has("#map .link.lit", 3)
	b.screenshot("path")
	b.press(kb.Escape)
	b.has("#inspector[hidden]", 1)
	b.press("1")
	b.tabTo("#map .node")
	b.press(kb.Enter)
	b.shows("#inspector", "Routerp1")
	b.shows(`#inspector [data-key="In transit"]`, "pe1-pe3")
	b.press(kb.ArrowLeft)
	b.has(`#map :focus[aria-pressed="false"]`, 1)
	b.press(kb.Escape)
	b.search()
	b.screenshot("sessions")
	b.press("PE1-pe3 egress")
	b.shows("#matches", "1 of 42")
	b.shows("#rows .badge", "down")
	b.press(kb.ArrowDown)
	b.shows("#session", "pe1-pe3 at pe3")
	b.press(kb.Enter)
	b.shows("#overview-view:not([hidden]) #inspector:focus", "pe1-pe3")
	b.press(kb.Escape)

	lab("heal")
	b.shows("#verdict", "All paths up")
	b.has("#map .link.up", 9)
	b.has("#map .glow", 0)
	b.shows(".incident.closed", "p1-p2")
	b.press("4")
	b.shows("#chart .lane:has(.period.past)", "p1-p2")
	b.has("#log .empty", 0)
	b.screenshot("timeline")
	b.press("1")

	lab("stop", "pe1")
	b.shows(`#map .node:has(use[href="#stale"])`, "Router pe1, agent silent")
	b.shows("#map .link.stale", "Link pe1-p1")
	b.screenshot("silent")
	lab("start", "pe1")

	lab("stop", "controller")
	b.shows("#notice", "Disconnected")
	b.shows("#verdict", "State unknown")
	b.screenshot("disconnected")
	lab("start", "controller")
	b.has("#notice:empty", 1)
	b.shows(".incident.closed", "p1-p2")

	b.shows("#verdict", "All paths up")
	showsALossyLink(t, b, lab)
}

func TestWebPageShowsWhereATreeIsBroken(t *testing.T) {
	rig.Once(t)
	b, lab := browseLab(t, "tree")
	lab("cut", "core-west")
	b.shows("#map .link.suspect", "core-west")
	b.shows("#map .link.lit", "Link west-w3")
	b.screenshot("tree-map")
	b.press("2")
	b.shows(`.tree[data-key="tv"] .bar`, "5 of 8 tails up")
	b.shows(`.tree[data-key="tv"] .link.suspect`, "core-west, broken")
	b.shows(`.tree[data-key="tv"] tr:has(.badge.bad)`, "w3")
	b.screenshot("trees")

	showsRarerFaults(t, b)
	showsAReroute(b)
}

// showsRarerFaults checks equal-cost paths, circuits, parallel links and a dead
// router. A lab or even a browser for each would take too long, so it gives their
// rows to a page that is open already.
func showsRarerFaults(t *testing.T, b browser) {
	b.press("1")
	b.preload(readFile(t, "testdata/faults.js"))
	b.do(chromedp.Reload())

	b.shows(".incident .chip", "spread@1026")
	b.has("#map .link.lit", 2)
	b.shows(`#map .node:has(use[href="#warn"])`, "Router a, circuit down")
	b.shows(`#map .node:has(use[href="#bad"])`, "Router c, suspect, agent silent")
	b.has("#map .link.suspect text", 3)
	equal(t, "what overlaps on the map", inBrowser(b, chromedp.Evaluate[[]string]("overlaps()")), []string{})

	b.search()
	b.press(kb.ArrowDown + kb.Enter)
	b.shows("#inspector .members li:has(.badge.bad)", "spread@1026ab2bc")
	b.shows("#inspector .members li:has(.badge.ok)", "spreadab4bc")
	b.shows("#map-caption", "2 paths of spread")
	b.screenshot("faults")
	b.tabTo(`.incident .chip[title^="blue,"]`)
	b.press(kb.Enter)
	b.shows("#inspector", "a (blue0) ↔ b")
	b.shows(`#inspector [data-key="Rides on"]`, "direct")
}

// showsAReroute goes on from showsRarerFaults, whose stand-in for the stream it uses.
func showsAReroute(b browser) {
	b.do(chromedp.Navigate(inBrowser(b, chromedp.Evaluate[string]("location.origin")) + "/?rerouted"))
	b.shows("#verdict.warn", "1 open incident")
	b.shows(`.incident [data-key="Traffic"]`, "Rerouted")
	b.shows(`.incident [data-key="Unprotected"] .chip`, "a")
	b.shows(`#map .node:has(use[href="#warn"])`, "Router a, no redundancy")
	b.has("#map .link", 6)
	b.has("#map .glow", 0)
	b.has("#map .link.suspect", 1) // No incident suspects cd, though its session is down.
	b.shows("#map .link.suspect text", "ab · unused")
	b.has("#map .link.up", 1) // The LSP proves neither of its branches.
	b.has("#map .link.unproven", 1)
	b.shows("#map .link.carrier", "Link bd")

	b.tabTo(`.incident [data-key="Suspect"] .chip`)
	b.press(kb.Enter)
	b.shows(`#inspector [data-key="Watched by"]`, "BFD")
	b.shows(`#inspector [data-key="Carries"]`, "No monitored path")
	b.tabTo(`.incident [data-key="Rerouted"] .chip`)
	b.press(kb.Enter)
	b.shows(`#inspector [data-key="Branches"]`, "cb1cb2")
	b.shows(`#inspector [data-key="Moved from"] .chip`, "ab")
	b.has("#map .link.lit", 3)
	b.screenshot("rerouted")
}

func startWebController(t testing.TB, n *rig.Node, args ...string) *rig.Process {
	t.Helper()
	return n.Start(n.Command(rig.Binary(t), append([]string{
		"controller", "--state-dir", t.TempDir(), "--listen", "127.0.0.1:0", "--nats-listen", "127.0.0.1:0", "--insecure",
	}, args...)...))
}

func TestWebPageWithTenThousandSessionsAndHostileNames(t *testing.T) {
	rig.Once(t)
	const (
		script = `<script>document.title = "run"</script>`
		image  = `<img src=x onerror="alert(1)"> a.b *`
		proto  = "__proto__"
	)
	type object = map[string]any
	lsps := []object{{"name": image, "from": script, "to": proto, "hops": []string{image}, "labels": "16"}}
	for i := 1; i < 5000; i++ {
		lsps = append(lsps, object{
			"name": fmt.Sprint("lsp-", i), "from": script, "to": proto, "hops": []string{image}, "labels": fmt.Sprint(16 + i),
			"fec": object{"ldp": fmt.Sprintf("198.18.%d.%d/32", i/256, i%256)},
		})
	}
	intent, err := json.Marshal(object{"network": object{
		"nodes": []object{ // Their agents never start.
			{"name": script, "agent": "127.0.0.1:1", "addresses": []string{"192.0.2.1"}},
			{"name": proto, "agent": "127.0.0.1:2", "addresses": []string{"192.0.2.2"}},
		},
		"links": []object{{
			"name": image, "description": script,
			"a": object{"node": script, "interface": "eth0", "address": "198.51.100.0"},
			"z": object{"node": proto, "interface": "eth0", "address": "198.51.100.1"},
		}},
		"lsps": lsps,
	}})
	rig.Check(t, err)
	n := rig.NewNode(t, "noc")
	controller := startWebController(t, n, "--intent", n.WriteFile("intent.json", string(intent)))
	b := openBrowser(t, n, awaitWebURL(controller))
	noMarkup := func() {
		t.Helper()
		equal(t, "elements made from names", b.texts("main script, main img"), []string{})
	}

	b.shows("#counts", "10,000 stale")
	b.shows("#map .node", script)
	b.shows("#map .node", proto)
	b.has("#map .link.stale", 1)
	b.shows(".incident.open", script)
	b.tabTo("#map .node")
	b.press(kb.ArrowLeft + kb.ArrowRight)
	b.has("#map .link:focus", 1)
	b.press(kb.Enter)
	b.shows("#inspector .name", image)
	b.shows("#inspector dd", script)
	b.screenshot("names")
	noMarkup()

	b.search()
	b.shows("#matches", "10,000 session ends")
	fewRows := func(text string) {
		t.Helper()
		b.await("#rows .row", "under 60 rows, with "+text, func(rows []string) bool {
			return len(rows) < 60 && slices.ContainsFunc(rows, func(row string) bool { return strings.Contains(row, text) })
		})
	}
	fewRows(image)
	noMarkup()
	b.press(kb.ArrowDown + kb.End)
	fewRows("lsp-4999")
	b.shows(`#rows [aria-selected="true"][aria-rowindex="10001"]`, "lsp-4999")
	b.screenshot("large")
	b.search()
	b.press("lsp-4321")
	b.shows("#matches", "2 of 10,000")
	fewRows("lsp-4321")
	b.press(kb.Escape + "a.b *")
	b.shows("#matches", "2 of 10,000")
	fewRows(image)

	// The system's theme is followed, until the button overrides it.
	ground := func() string {
		return inBrowser(b, chromedp.Evaluate[string]("getComputedStyle(document.body).backgroundColor"))
	}
	b.prefer("light")
	light := ground()
	if b.prefer("dark"); ground() == light {
		t.Errorf("the page is %s in both themes", light)
	}
	b.tabTo("#theme")
	b.press(kb.Enter)
	equal(t, "the background when light is chosen", ground(), light)

	// A controller that hangs closes no connection.
	rig.Check(t, syscall.Kill(controller.PID(), syscall.SIGSTOP))
	b.shows("#notice", "Disconnected")
	rig.Check(t, syscall.Kill(controller.PID(), syscall.SIGCONT))
	b.has("#notice:empty", 1)
}

func TestWebPageNeedsALoginBeyondLoopback(t *testing.T) {
	rig.Once(t)
	n, state := rig.NewNode(t, "noc"), t.TempDir()
	n.AddAddress("lo", "192.0.2.1/32")
	url := awaitWebURL(n.Start(n.Command(rig.Binary(t), "controller", "--state-dir", state, "--listen", "127.0.0.1:0",
		"--web", "192.0.2.1:9380", "--intent", n.WriteFile("intent.yaml", "network: {nodes: [{name: pe1}]}"))))
	equal(t, "the URL", url, "https://192.0.2.1:9380/")
	user := func(args ...string) {
		t.Helper()
		cmd := n.Command(rig.Binary(t), append([]string{"user", "--state-dir", state}, args...)...)
		cmd.Stdin = strings.NewReader("correct-horse")
		_, err := n.Run(cmd)
		rig.Check(t, err)
	}
	user("add", "read-only", "wall", "--password-stdin")
	b := openBrowser(t, n, strings.Replace(url, "//", "//wall:correct-horse@", 1))
	b.shows("#map .node", "pe1")
	user("remove", "wall")
	b.shows("#notice", "Disconnected")
}

func TestWebPortIsInsistedOnOnlyIfAskedFor(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	n := rig.NewNode(t, "noc")
	logs := func(p *rig.Process, text string) {
		t.Helper()
		rig.Eventually(t, func() error {
			if !strings.Contains(p.Output(), text) {
				return fmt.Errorf("%q is missing from: %s", text, p.Output())
			}
			return nil
		})
	}
	logs(startWebController(t, n, "--web", "off"), "controller started")
	equal(t, "the default", awaitWebURL(startWebController(t, n)), "http://127.0.0.1:9380/")

	second := startWebController(t, n)
	logs(second, "running without the web page")
	logs(second, "controller started")

	for addr, why := range map[string]string{"127.0.0.1:9380": "address already in use", ":9381": "--insecure is refused"} {
		_, err := n.Run(n.Command(rig.Binary(t), "controller", "--state-dir", t.TempDir(), "--listen", "127.0.0.1:0", "--insecure", "--web", addr))
		refusal(t, err, "web page", why)
	}
}
